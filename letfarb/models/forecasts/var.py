"""Vector autoregression of the factor loadings, by least squares with a constant."""

import math

import numpy as np

from letfarb.errors import FitError
from letfarb.models.compiled import Floats

MAX_ORDER = 5
CRITERIA = ("aic", "hq", "sc")


def days_needed(series: int, order: int) -> int:
    """The fewest days that leave a VAR one degree of freedom."""
    return order * (series + 1) + 2


def _regress(values: Floats, order: int, skip: int) -> tuple[Floats, Floats]:
    """Regress the days from ``skip`` on, and return the coefficients (the constant, lag 1, lag 2...) and residuals."""
    days = len(values)
    lags = [values[skip - lag : days - lag] for lag in range(1, order + 1)]
    lagged = np.hstack([np.ones((days - skip, 1)), *lags])
    coefficients = np.linalg.lstsq(lagged, values[skip:], rcond=1e-9)[0]
    return coefficients, values[skip:] - lagged @ coefficients


def order_criteria(values: Floats, max_order: int = MAX_ORDER) -> dict[str, Floats]:
    """Return AIC, Hannan-Quinn and Schwarz for orders 1 to ``max_order``, all on the same days.

    Each is log det(the residuals' covariance) + its price × the parameters / the days.
    """
    used = len(values) - max_order
    series = values.shape[1]
    orders = np.arange(1, max_order + 1)
    residuals = (_regress(values, order, max_order)[1] for order in range(1, max_order + 1))
    misfit = np.array([np.linalg.slogdet(r.T @ r / used)[1] for r in residuals])
    prices = (2, 2 * math.log(math.log(used)), math.log(used))
    parameters = orders * series**2 + series
    return {name: misfit + price * parameters / used for name, price in zip(CRITERIA, prices, strict=True)}


def var_forecast(values: Floats, order: int | str = 1) -> Floats:
    """The next row of ``values`` (a row a day), by a VAR of a given order or of a criterion's choice."""
    days, series = values.shape
    if isinstance(order, str):
        if order not in CRITERIA:
            raise FitError(f"A VAR order is a number or one of {', '.join(CRITERIA)}, not '{order}'.")
        most = min(MAX_ORDER, (days - series - 1) // (series + 1))
        criterion = order
        order = 1
        if most > 1:
            order += int(np.argmin(order_criteria(values, most)[criterion]))
    if days < days_needed(series, order):
        raise FitError(
            f"A VAR({order}) of {series} factors needs {days_needed(series, order)} days and has {days}. "
            "Lengthen the window or use fewer factors."
        )
    coefficients = _regress(values, order, order)[0]
    latest_first = values[: -order - 1 : -1]
    return coefficients[0] + latest_first.ravel() @ coefficients[1:]
