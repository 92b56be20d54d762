"""Option prices from QuantLib, as outside figures."""

import QuantLib as ql

TODAY = ql.Date(2, 1, 2024)


def curves(spot, rate, carry):
    ql.Settings.instance().evaluationDate = TODAY
    rates, yields = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, ql.Actual365Fixed())) for level in (rate, carry)
    )
    return ql.QuoteHandle(ql.SimpleQuote(spot)), rates, yields


def _option(strike, exercise, call, engine):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike), exercise)
    option.setPricingEngine(engine)
    return option


def black_scholes_option(vol, spot, strike, days, rate, carry, call, american=False):
    quote, rates, yields = curves(spot, rate, carry)
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    process = ql.BlackScholesMertonProcess(quote, yields, rates, ql.BlackVolTermStructureHandle(surface))
    if american:
        return _option(strike, ql.AmericanExercise(TODAY, TODAY + days), call, ql.QdFpAmericanEngine(process))
    return _option(strike, ql.EuropeanExercise(TODAY + days), call, ql.AnalyticEuropeanEngine(process))


def heston_model(model, spot, rate, carry):
    quote, rates, yields = curves(spot, rate, carry)
    return ql.HestonModel(
        ql.HestonProcess(rates, yields, quote, model.v0, model.kappa, model.theta, model.sigma, model.rho)
    )


def heston_price(model, spot, strike, days, rate, carry, call):
    engine = ql.AnalyticHestonEngine(heston_model(model, spot, rate, carry), 1e-12, 1_000_000)
    return _option(strike, ql.EuropeanExercise(TODAY + days), call, engine).NPV()


def american_option(vol, spot, strike, days, rate, borrow, call, dividends, grid=(60, 150)):
    """By finite differences. ``dividends`` is cash by days from today, taken off the spot in advance."""
    quote, rates, yields = curves(spot, rate, borrow)
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed()))
    due = {day: cash for day, cash in dividends.items() if day <= days}
    schedule = ql.DividendVector([TODAY + day for day in due], list(due.values()))
    engine = ql.FdBlackScholesVanillaEngine(
        ql.BlackScholesMertonProcess(quote, yields, rates, surface), schedule, *grid, 0, ql.FdmSchemeDesc.Douglas(),
        False, -1e300, ql.FdBlackScholesVanillaEngine.Escrowed,
    )  # fmt: skip
    return _option(strike, ql.AmericanExercise(TODAY, TODAY + days), call, engine)


def american_with_dividends(*terms):
    return american_option(*terms).NPV()
