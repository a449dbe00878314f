"""Reference distributions. SciPy is imported late, so that simple questions get quick answers."""

import math
from statistics import NormalDist
from typing import Any, Literal, get_args

from srbmodel.core.errors import InputError

Alternative = Literal["two-sided", "greater", "less"]


def check_choice(value: str, choices: Any, name: str) -> None:
    """Refuse a value outside a `Literal` type."""
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not '{value}'")


def check_probability(value: float, name: str) -> None:
    if not 0.5 <= value < 1:
        raise InputError(f"{name} must be at least 0.5 and below 1, such as 0.9, not {value:g}")


def critical_value(level: float, alternative: Alternative = "two-sided") -> float:
    """The normal quantile at a confidence level: 1.96 for 0.95, two-sided."""
    check_probability(level, "level")
    check_choice(alternative, Alternative, "alternative")
    sides = 2 if alternative == "two-sided" else 1
    return -NormalDist().inv_cdf((1 - level) / sides)


def normal_p_value(z: float, alternative: Alternative = "two-sided") -> float:
    if alternative == "two-sided":
        return math.erfc(abs(z) / math.sqrt(2))
    return math.erfc((z if alternative == "greater" else -z) / math.sqrt(2)) / 2


def chi2_p_value(chi2: float, df: int) -> float:
    if df == 1:
        return normal_p_value(math.sqrt(chi2))
    from scipy.special import chdtrc

    return float(chdtrc(df, chi2))


def correlation_p_value(correlation: float, points: int) -> float:
    """The two-sided p value of Pearson's correlation."""
    from scipy.special import betainc

    return float(betainc((points - 2) / 2, 0.5, 1 - correlation**2))
