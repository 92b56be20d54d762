"""The numbers that Nasekin and Härdle publish, as printed, so that their last digit is known."""

import pandas as pd


def _table(columns: str, rows: str) -> pd.DataFrame:
    """Read a table of text. Whatever comes before a row's figures is its name."""
    cells = [row.split() for row in rows.strip().splitlines()]
    names = columns.split()
    index = [" ".join(row[: -len(names)]) for row in cells]
    return pd.DataFrame([row[-len(names) :] for row in cells], index, names)


FUNDS = _table(
    "leverage fee yield",
    """
    SPY   1 0.090 1.867
    SSO   2 0.900 0.440
    UPRO  3 0.950 0.263
    SDS  -2 0.890 0.000
    SPXU -3 0.900 0.000
    """,
)

SUMMARY = _table(
    "min max mean deviation skewness kurtosis",
    """
    SPY maturity        0.258 2.364  1.202 0.515  0.421  2.316
    SPY log-moneyness  -3.061 0.477 -0.381 0.574 -1.513  5.871
    SPY volatility      0.086 2.677  0.271 0.195  3.228 18.522
    SSO maturity        0.208 2.236  1.239 0.585 -0.044  1.795
    SSO log-moneyness  -1.704 0.558 -0.484 0.461 -0.089  2.264
    SSO volatility      0.154 1.340  0.363 0.091  1.774 12.224
    UPRO maturity       0.208 2.236  1.205 0.585  0.043  1.795
    UPRO log-moneyness -1.182 0.665 -0.168 0.331 -0.360  2.719
    UPRO volatility     0.250 1.669  0.503 0.099  1.335  9.080
    SDS maturity        0.208 2.236  1.146 0.581  0.196  1.852
    SDS log-moneyness  -0.738 0.858  0.187 0.344 -0.276  2.226
    SDS volatility      0.107 1.262  0.424 0.129  0.792  4.830
    """,
)

FACTORS = _table(
    "EV RMSE RMSPE",
    """
    2 factors 0.915 0.090 0.095
    3 factors 0.921 0.088 0.096
    4 factors 0.925 0.087 0.099
    5 factors 0.930 0.082 0.102
    """,
)

VAR_ORDER = _table(
    "AIC HQ SC",
    """
    order 1 -4.20 -4.10 -3.96
    order 2 -4.13 -3.96 -3.72
    order 3 -4.07 -3.83 -3.48
    order 4 -4.03 -3.72 -3.27
    order 5 -3.97 -3.59 -3.03
    """,
)

STATIONARITY = _table(
    "PP ADF KPSS",
    """
    SPY lag 1  -3.621 -3.505 0.216
    SPY lag 2  -3.693 -3.593 0.157
    SPY lag 3  -3.752 -3.725 0.127
    SPY lag 4  -3.730 -3.402 0.110
    SPY lag 5  -3.716 -3.400 0.098
    SPY lag 6  -3.664 -3.133 0.091
    SPY lag 7  -3.610 -2.970 0.085
    SPY lag 8  -3.575 -2.908 0.081
    SPY lag 9  -3.537 -2.897 0.078
    SPY lag 10 -3.513 -3.003 0.075
    SSO lag 1  -3.685 -3.578 0.200
    SSO lag 2  -3.784 -3.779 0.145
    SSO lag 3  -3.855 -3.940 0.118
    SSO lag 4  -3.837 -3.601 0.102
    SSO lag 5  -3.824 -3.622 0.092
    SSO lag 6  -3.770 -3.360 0.085
    SSO lag 7  -3.706 -3.152 0.081
    SSO lag 8  -3.660 -3.094 0.077
    SSO lag 9  -3.613 -3.103 0.074
    SSO lag 10 -3.572 -3.125 0.072
    """,
)

STRATEGY = {
    "periods": "55",
    "gain a share": "19.043",
    "long-only portfolios": "30",
    "long and short portfolios": "25",
    "portfolios of negative value": "42",
    "portfolios of positive value": "13",
    "periods with the direction right": "39",
}

EXAMPLE_DAY = "2015-06-17"  # the paper says June 18; its dates run one day late
EXAMPLE = {
    "day of the sample": "147",
    "quotes in the window": "14859",
    "strikes compared": "37",
    "long gap": "0.052",
    "short gap": "0.163",
    "long price": "27.375",
    "short price": "2.740",
    "long delta": "0.859",
    "short delta": "0.461",
    "portfolio delta": "0.398",
    "spot": "66.960",
    "portfolio value": "-2.015",
    "next long price": "28.450",
    "next short price": "0.320",
    "next spot": "68.300",
    "next portfolio value": "0.947",
    "loss on the hedge": "0.533",
    "gain": "2.962",
}

BOOTSTRAP = {"days": "155", "first period from which 97.5% of draws gain": "23", "periods in which they do": "32"}
