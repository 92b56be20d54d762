"""One self-contained HTML page, built from text, figures and tables."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from letfarb.output import plain_data
from letfarb.privacy import shown, without_folders
from letfarb.reports.pages.traces import PALETTE, Trace, contours, label, line
from letfarb.version import __version__
from letfarb.words import money

Tile = tuple[str, str, str]  # a label, a value and a line of explanation
_DECIMALS: dict[str | None, int] = {"$": 2, "$0": 0}
_MAX_ROWS, _MAX_SMILES = 2000, 250


def _cell(value: Any, style: str | None) -> tuple[str, float | None]:
    """Its text, and the number to sort it by."""
    value = plain_data(value)
    if isinstance(value, bool):
        return "yes" if value else "no", None
    if isinstance(value, int | float):
        usual = ",.0f" if value == round(value) or abs(value) >= 1000 else ".4g"
        return money(value, _DECIMALS[style]) if style in _DECIMALS else format(value, style or usual), value
    return "" if value is None else str(value), None


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, tuple | list | dict) and not value)


def _smile_days(signals: pd.DataFrame) -> list[dict[str, Any]]:
    """The explorer's data, from the table of signals."""
    days = []
    rounded = signals.sort_values(["date", "strike"], ignore_index=True).round({"iv": 4, "forecast_iv": 4})
    strike, iv, forecast = (rounded[name].to_numpy() for name in ("strike", "iv", "forecast_iv"))
    picked = rounded.loc[rounded["side"] != 0, ["side", "strike", "right", "iv", "mark"]].to_dict("index")
    for (symbol, date), rows in sorted(rounded.groupby(["symbol", "date"]).indices.items()):
        legs = [picked[row] for row in rows if row in picked]
        picks = [
            f"{'buy' if leg['side'] > 0 else 'sell'} {leg['strike']:g} {leg['right']} (mark {leg['mark']:.2f})"
            for leg in legs
        ]
        expiry, spot = rounded.at[rows[0], "expiry"], rounded.at[rows[0], "spot"]
        caption = (
            f"{date:%Y-%m-%d}, {symbol} expiry {expiry:%Y-%m-%d}, spot {spot:.2f}: {', '.join(picks) or 'no pick'}"
        )
        days.append(
            {"caption": caption, "strike": strike[rows], "iv": iv[rows], "forecast": forecast[rows], "legs": legs}
        )
    return days


def render(template: str, path: Path, /, **values: Any) -> None:
    loader = jinja2.PackageLoader("letfarb.reports.pages")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    with path.open("w", encoding="utf-8", errors="backslashreplace") as file:
        file.writelines(environment.get_template(template).generate(**values, version=__version__))


class Page:
    """Add blocks from top to bottom, then `write`. All text is escaped."""

    def __init__(
        self, kind: str, title: str, lead: str, *, tone: str = "", links: Mapping[str, str] | None = None
    ) -> None:
        self._head = {"kind": kind, "title": title, "lead": lead, "tone": tone, "links": links or {}}
        self._sections: list[dict[str, Any]] = [{"title": "", "text": "", "blocks": []}]
        self._figures: list[dict[str, Any]] = []

    def _add(self, kind: str, **content: Any) -> None:
        self._sections[-1]["blocks"].append({"kind": kind, **content})

    def section(self, title: str, text: str = "") -> None:
        self._sections.append({"title": title, "text": text, "blocks": []})

    def contents(self) -> None:
        """Links to every section."""
        self._add("contents")

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def tiles(self, *tiles: Tile) -> None:
        """Key figures."""
        self._add("tiles", tiles=tiles)

    def notes(self, title: str, notes: Iterable[str]) -> None:
        if notes := list(map(without_folders, notes)):
            self._add("notes", title=title, notes=notes)

    def chart(
        self, title: str, traces: Sequence[Trace], x: str = "", y: str = "", *, half: bool = False, **layout: Any
    ) -> None:
        """``half`` lets it share a row on a wide screen. ``layout`` goes to plotly."""
        for axis, text in (("xaxis", x), ("yaxis", y)):
            layout[axis] = {"title": {"text": label(text)}} | layout.get(axis, {})
        self._add("chart", title=title, half=half, number=len(self._figures))
        self._figures.append(plain_data({"data": traces, "layout": layout}))

    def choice(
        self, title: str, views: Mapping[str, Sequence[Trace]], first: int, x: str, y: str, **layout: Any
    ) -> None:
        """A half-width chart with a menu of named views, which opens on view number ``first``."""
        self.chart(title, list(views.values())[first], x, y, half=True, **layout)
        self._sections[-1]["blocks"][-1] |= {"views": list(views), "first": first}
        self._figures[-1]["views"] = plain_data(list(views.values()))

    def curves(self, title: str, x: Any, curves: Mapping[str, Any], *, half: bool = False) -> None:
        """A chart of named lines."""
        lines = [line(x, y, name, PALETTE[n % len(PALETTE)]) for n, (name, y) in enumerate(curves.items())]
        self.chart(title, lines, half=half, hovermode="x unified")

    def surface(self, title: str, x: Any, y: Any, z: Any, *, across: str, along: str) -> None:
        """A contour chart of volatilities."""
        self.chart(title, [contours(x, y, z, title)], across, along, half=True)

    def explorer(self, signals: pd.DataFrame) -> None:
        """Each day's smile, forecast and picks, to step through."""
        dates = signals["date"].drop_duplicates().sort_values()
        if len(dates) > _MAX_SMILES:
            self.text(f"These are the last {_MAX_SMILES} of {len(dates):,} days. All are in signals.csv.")
            signals = signals[signals["date"] >= dates.iloc[-_MAX_SMILES]]
        self._add("explorer", days=plain_data(_smile_days(signals)))

    def settings(self, settings: Mapping[str, Any], title: str = "Settings") -> None:
        texts = {name: str(value) for name, value in sorted(shown(settings).items()) if not _is_empty(value)}
        self.table(title, pd.DataFrame({"setting": list(texts), "value": list(texts.values())}), folded=True)

    def table(
        self,
        title: str,
        table: pd.DataFrame,
        styles: Mapping[str, str] | None = None,
        *,
        folded: bool = False,
        half: bool = False,
    ) -> None:
        """A sortable table. ``styles`` gives a column a format specification, or "$" or "$0" for dollars."""
        if not len(table):
            return
        formats = [(styles or {}).get(name) for name in table.columns]
        rows = [list(map(_cell, row, formats)) for row in table.head(_MAX_ROWS).itertuples(index=False)]
        numeric = [any(row[i][1] is not None for row in rows) for i in range(len(formats))]
        title += f" (the first {_MAX_ROWS:,} of {len(table):,})" if len(table) > _MAX_ROWS else ""
        columns = list(zip((str(name).replace("_", " ") for name in table.columns), numeric, strict=True))
        self._add("table", title=title, columns=columns, rows=rows, folded=folded, half=half)

    def append(self, other: "Page") -> None:
        """Go on with another page's content, and take its links."""
        for block in (block for section in other._sections for block in section["blocks"] if "number" in block):
            block["number"] += len(self._figures)
        self._head["links"] = other._head["links"]
        self._sections[-1]["blocks"] += other._sections[0]["blocks"]
        self._sections += other._sections[1:]
        self._figures += other._figures

    def write(self, path: Path) -> None:
        plotly = (resources.files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
        render("page.html", path, **self._head, sections=self._sections, figures=self._figures, plotly=plotly)
