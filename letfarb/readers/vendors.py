"""Which header holds which column, for each vendor. Headers are spelt as `table.plain` gives them.

Roles are the chain table's columns, and a few more: ``contract`` is an option's symbol; ``spot_bid`` and
``spot_ask`` give the spot as their mean, as ``closing_spot_bid`` and ``closing_spot_ask`` give the closing spot;
``iv_filled`` marks a volatility that the vendor made up;
``nonstandard`` marks an adjusted contract; ``milliseconds`` is the time of day; ``last_trade`` is when a contract
last traded; and ``call_*`` and ``put_*`` serve files with a call and a put in each row.
"""

from dataclasses import dataclass

from letfarb.errors import InputError, suggest
from letfarb.readers.formats.table import Table, plain

COLUMNS = (
    "date", "symbol", "expiry", "strike", "right", "bid", "ask", "price", "spot", "iv",
    "root", "multiplier", "volume", "open_interest", "closing_spot",
)  # fmt: skip
PER_RIGHT = ("bid", "ask", "price", "iv", "volume", "open_interest")
ROLES = (*COLUMNS, "contract", *(f"{right}_{role}" for right in ("call", "put") for role in PER_RIGHT))


@dataclass(frozen=True)
class Layout:
    """The headers and habits of one vendor's files.

    Attributes
    ----------
    marks
        The headers that a file must all have to be this vendor's.
    columns
        The headers of each role, best first, as in ``role=header|other``.
    month_first
        Its 1/4/2016 is in January, unless the file shows otherwise.
    one_snapshot
        Its rows bear the times of their last quotes, and the latest is that of the whole.
    billionths
        Its prices may be whole numbers of billionths.
    """

    name: str
    marks: str
    columns: str
    strike_unit: float = 1.0
    iv_unit: str | None = None
    month_first: bool = True
    one_snapshot: bool = False
    billionths: bool = False

    @property
    def headers(self) -> dict[str, list[str]]:
        return {role: names.split("|") for role, names in (pair.split("=") for pair in self.columns.split())}


_SIDES = "".join(
    f""" {side}_bid={side}bid {side}_ask={side}ask {side}_price={side}price
    {side}_iv={side}iv|{side}implvol|{side}impliedvol|{side}impliedvolatility {side}_volume={side}volume|{side}vol
    {side}_open_interest={side}openinterest|{side}openint|{side}oi"""
    for side in ("call", "put")
)

GENERIC = Layout(
    "chain table",
    "",
    """date=date|quotedate|tradedate|datadate|asofdate|asof|snapshotdate|sessiondate|timestamp|datetime|windowstart|parentdate
    symbol=underlyingsymbol|underlying|underlyingticker|ticker|symbol|parentsymbol
    expiry=expiry|expiration|expirationdate|expirydate|expiredate|expdate|exdate|expirdate|maturity|exp
    strike=strike|strikeprice|exerciseprice right=right|optiontype|callput|putcall|cpflag|cp|type
    bid=bid|bidprice|bestbid ask=ask|askprice|offer|bestask|bestoffer
    price=price|mark|mid|midprice|optionprice|settle|settlement|close|last|lastprice
    spot=spot|spotprice|underlyingprice|underlyinglast|underlyingclose|stockprice|priceofunderlying|parentunderlyingprice
    iv=iv|impliedvolatility|impliedvol|implvolatility|implvol root=root|optionroot multiplier=multiplier
    volume=volume|tradevolume open_interest=openinterest|oi|openint closing_spot=closingspot
    contract=contractsymbol|optionsymbol|occsymbol|contract|contractid|contractname|option|calls|calloptioncode
    last_trade=lasttradedate|lasttradetime"""
    + _SIDES,
    month_first=False,
)

VENDORS = (
    Layout(
        "OptionMetrics",
        "exdate cpflag strikeprice bestbid bestoffer",
        """date=date symbol=ticker expiry=exdate strike=strikeprice right=cpflag bid=bestbid ask=bestoffer
        iv=implvolatility root=root contract=symbol multiplier=contractsize nonstandard=ssflag volume=volume
        open_interest=openinterest""",
        strike_unit=0.001,
    ),
    Layout(
        "ORATS API",
        "expirdate callbidprice putbidprice",
        """date=tradedate symbol=ticker expiry=expirdate strike=strike spot=spotprice|stockprice
        call_bid=callbidprice call_ask=callaskprice call_iv=callmidiv call_volume=callvolume
        call_open_interest=callopeninterest put_bid=putbidprice put_ask=putaskprice put_iv=putmidiv
        put_volume=putvolume put_open_interest=putopeninterest""",
    ),
    Layout(
        "ORATS bulk",
        "expirdate cbidpx pbidpx",
        """date=tradedate symbol=ticker expiry=expirdate strike=strike spot=spotpx|stkpx contract=copra
        call_bid=cbidpx call_ask=caskpx call_iv=cmidiv call_volume=cvolu call_open_interest=coi
        put_bid=pbidpx put_ask=paskpx put_iv=pmidiv put_volume=pvolu put_open_interest=poi""",
    ),
    Layout(
        "Cboe DataShop",
        "bid1545 ask1545",
        """date=quotedate symbol=underlyingsymbol root=root expiry=expiration strike=strike right=optiontype
        bid=bid1545 ask=ask1545 spot_bid=underlyingbid1545 spot_ask=underlyingask1545
        closing_spot_bid=underlyingbideod closing_spot_ask=underlyingaskeod
        iv=impliedvolatility1545 volume=tradevolume open_interest=openinterest""",
    ),
    Layout(
        "OptionsDX",
        "expiredate cbid pbid",
        """date=quotereadtime|quotedate expiry=expiredate strike=strike spot=underlyinglast call_bid=cbid call_ask=cask
        call_iv=civ call_volume=cvolume put_bid=pbid put_ask=pask put_iv=piv put_volume=pvolume""",
    ),
    Layout(
        "DeltaNeutral",
        "underlyingsymbol underlyingprice datadate",
        """date=datadate symbol=underlyingsymbol spot=underlyingprice contract=optionsymbol|optionroot
        expiry=expiration strike=strike right=type bid=bid ask=ask iv=iv volume=volume
        open_interest=openinterest nonstandard=exchange""",
    ),
    Layout(
        "DeltaNeutral",
        "underlying underlyinglast optionroot quotedate",
        """date=quotedate symbol=underlying spot=underlyinglast contract=optionroot expiry=expiration
        strike=strike right=type bid=bid ask=ask iv=impliedvol volume=volume open_interest=openinterest
        nonstandard=exchange""",
    ),
    Layout(
        "IVolatility",
        "stockpriceclose optionexpiration callput",
        """date=date symbol=symbol spot=stockpriceclose contract=optionsymbol expiry=optionexpiration
        strike=strike right=callput bid=bid ask=ask iv=iv iv_filled=isinterpolated volume=volume
        open_interest=openinterest""",
    ),
    Layout(
        "Alpha Vantage",
        "contractid mark expiration impliedvolatility",
        """date=date symbol=symbol contract=contractid expiry=expiration strike=strike right=type bid=bid
        ask=ask iv=impliedvolatility volume=volume open_interest=openinterest""",
    ),
    Layout(
        "yfinance",
        "contractsymbol lasttradedate impliedvolatility",
        """date=date|quotedate|snapshotdate|timestamp|parentquoteregularmarkettime contract=contractsymbol
        spot=spot|spotprice|underlyingprice|parentquoteregularmarketprice strike=strike bid=bid ask=ask
        iv=impliedvolatility volume=volume open_interest=openinterest last_trade=lasttradedate""",
        month_first=False,
    ),
    Layout(
        "ThetaData",
        "created expiration right",
        "date=created symbol=symbol|root expiry=expiration strike=strike right=right bid=bid ask=ask volume=volume",
    ),
    Layout(
        "DoltHub",
        "actsymbol callput",
        "date=date symbol=actsymbol expiry=expiration strike=strike right=callput bid=bid ask=ask iv=vol",
    ),
    Layout(
        "ThetaData v2",
        "root msofday expiration right",
        """date=date milliseconds=msofday symbol=root expiry=expiration strike=strike right=right bid=bid ask=ask
        volume=volume""",
        strike_unit=0.001,
    ),
    Layout(
        "Databento",
        "bidpx00 askpx00 symbol",
        "date=tsrecv|tsevent contract=symbol bid=bidpx00 ask=askpx00",
        billionths=True,
    ),
    Layout("Cboe download", "calls puts callbid putbid", "expiry=expirationdate strike=strike contract=calls" + _SIDES),
    Layout("thinkorswim", "exp strike callbx putbx", "expiry=exp strike=strike contract=calloptioncode" + _SIDES),
    Layout(
        "Cboe JSON",
        "option bid ask parentcurrentprice",
        """date=parentlasttradetime|parenttimestamp symbol=parentsymbol spot=parentclose|parentcurrentprice
        contract=option bid=bid ask=ask iv=iv volume=volume open_interest=openinterest""",
    ),
    Layout(
        "Schwab",
        "putcall quotetimeinlong strikeprice",
        """date=quotetimeinlong symbol=parentsymbol spot=parentunderlyingprice contract=symbol expiry=expirationdate
        strike=strikeprice right=putcall bid=bid|bidprice ask=ask|askprice iv=volatility volume=totalvolume
        open_interest=openinterest multiplier=multiplier nonstandard=nonstandard|isnonstandard""",
        iv_unit="percent",
        one_snapshot=True,
    ),
    Layout(
        "Polygon",
        "detailsticker detailsstrikeprice",
        """date=lastquotelastupdated|underlyingassetlastupdated|daylastupdated symbol=underlyingassetticker
        spot=underlyingassetprice|underlyingassetvalue contract=detailsticker bid=lastquotebid ask=lastquoteask
        price=dayclose iv=impliedvolatility volume=dayvolume open_interest=openinterest
        multiplier=detailssharespercontract""",
        one_snapshot=True,
    ),
    Layout(
        "Tradier",
        "rootsymbol optiontype biddate",
        """date=biddate symbol=underlying contract=symbol bid=bid ask=ask iv=greeksmidiv volume=volume
        open_interest=openinterest multiplier=contractsize""",
        one_snapshot=True,
    ),
    Layout(
        "Barchart",
        "strike moneyness openint type",
        "expiry=expdate strike=strike right=type bid=bid ask=ask iv=iv volume=volume open_interest=openint",
    ),
)

KNOWN = frozenset(h for layout in (GENERIC, *VENDORS) for names in layout.headers.values() for h in names)


def _sided(header: list[str]) -> list[str]:
    """The plain headers. If calls stand left of the strike and puts right, those on both sides get "call" or "put"."""
    names = [plain(name) for name in header]
    middle = next((names.index(name) for name in ("strike", "strikeprice", "puts") if name in names), 0)
    twice = set(names[:middle]) & set(names[middle:])
    if not twice >= {"bid", "ask"}:
        return names
    calls = [f"call{name}" if name in twice else name for name in names[:middle]]
    puts = [f"put{name}" if name in twice else name for name in names[middle:]]
    return calls + puts


def find_roles(table: Table, headers: dict[str, list[str]]) -> dict[str, int]:
    """The position of each role's first listed header that the table has."""
    present = _sided(table.header)
    roles = {}
    for role, names in headers.items():
        name = next((name for name in names if name in present), None)
        if not name:
            continue
        if present.count(name) > 1:
            shown = table.header[present.index(name)].strip()
            raise InputError(f"{table.name}: two columns are named '{shown}'. Rename or remove one.")
        roles[role] = present.index(name)
    return roles


def recognise(table: Table, mapping: dict[str, str]) -> tuple[Layout, dict[str, int]]:
    """The table's layout and its columns by role. The user's ``mapping`` counts where its header exists."""
    present = set(_sided(table.header))
    layout = next((vendor for vendor in VENDORS if present >= set(vendor.marks.split())), GENERIC)
    for role in mapping:
        if role not in ROLES:
            raise InputError(f"--column {role}=...: the chain table has no column '{role}'. {suggest(role, ROLES)}")
    chosen = {role: [plain(header)] for role, header in mapping.items() if plain(header) in present}
    taken = {names[0] for names in chosen.values()}
    headers = {role: [name for name in names if name not in taken] for role, names in layout.headers.items()}
    if "price" in headers and present & {*headers["bid"]} and present & {*headers["ask"]}:
        headers["price"] = [name for name in headers["price"] if name == "price"]  # a last trade is no quote
    if "underlying" in present and "symbol" in present and layout is GENERIC:
        headers["contract"].append("symbol")
    roles = find_roles(table, headers | chosen)
    if roles.keys() & {"bid", "price"} and "right" in roles:  # a row is one contract, whatever else it quotes
        roles = {role: place for role, place in roles.items() if not role.startswith(("call_", "put_"))}
    return layout, roles
