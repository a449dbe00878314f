"""How many births it takes to tell a ratio from a reference."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from numpy.polynomial import Polynomial

from srbmodel.classical.distributions import Alternative, check_probability, critical_value
from srbmodel.classical.sample import as_ratio, check_count, standard_error
from srbmodel.core.errors import InputError


@dataclass(frozen=True)
class Plan:
    """With `births`, a true ratio of `srb` tests as unlike `reference` with chance `power`."""

    births: int
    srb: float
    reference: float
    alternative: Alternative
    level: float
    power: float


def _standard_errors_needed(level: float, alternative: Alternative, power: float) -> float:
    check_probability(power, "power")
    return critical_value(level, alternative) + NormalDist().inv_cdf(power)


def sample_size(
    srb: float,
    reference: float,
    *,
    alternative: Alternative = "two-sided",
    level: float = 0.95,
    power: float = 0.5,
) -> Plan:
    """The births needed. At the default power, a sample that shows `srb` is just significant.

    Parameters
    ----------
    srb, reference
        The true ratio, and the one to tell it from.
    alternative
        "two-sided", "greater" or "less".
    level
        The confidence level.
    power
        The chance of a significant result.

    Examples
    --------
    >>> import srbmodel
    >>> result = srbmodel.classical.sample_size(1.12, 1.07, power=0.8)
    """
    srb, reference = as_ratio(srb, "srb"), as_ratio(reference, "reference")
    needed = _standard_errors_needed(level, alternative, power)
    if math.isclose(srb, reference):
        raise InputError(f"srb and reference are both {srb:g}: no sample can tell them apart")
    if alternative == ("less" if srb > reference else "greater"):
        raise InputError(
            f"srb {srb:g} is not {alternative} than the reference {reference:g}, so that "
            "one-sided test cannot detect it: change the alternative"
        )
    births = (needed * standard_error(srb, 1) / (srb - reference)) ** 2
    return Plan(math.ceil(births), srb, reference, alternative, level, power)


def detectable_ratio(
    births: int,
    reference: float,
    *,
    alternative: Alternative = "two-sided",
    level: float = 0.95,
    power: float = 0.5,
) -> Plan:
    """The nearest ratio above `reference` (below it, for "less") that `births` can detect.

    Parameters
    ----------
    births
        The size of the sample.
    reference
        The ratio under the null hypothesis.
    alternative
        "two-sided", "greater" or "less".
    level
        The confidence level.
    power
        The chance of a significant result.

    Examples
    --------
    >>> import srbmodel
    >>> result = srbmodel.classical.detectable_ratio(10_000, 1.07, power=0.8)
    """
    check_count(births, "births")
    reference = as_ratio(reference, "reference")
    needed = _standard_errors_needed(level, alternative, power)
    # Squaring (ratio - reference) / SE = needed gives a cubic in the distance between the two.
    distance = Polynomial([0, 1])
    ratio = reference + distance
    roots = (births * distance**2 - needed**2 * ratio * (1 + ratio) ** 2).roots()
    direction = -1 if alternative == "less" else 1
    distances = [
        direction * root.real
        for root in map(complex, roots)
        if root.imag == 0 and direction * root.real > 0
    ]
    if births == 0 or not distances:
        raise InputError(f"{births:g} births are too few to tell any ratio from {reference:g}")
    srb = reference + direction * min(distances)
    return Plan(int(births), srb, reference, alternative, level, power)
