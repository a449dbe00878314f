"""Two groups' ratios against each other, directly or within strata."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from srbmodel.classical.conditional import conditional_limits, fisher_p_value
from srbmodel.classical.distributions import (
    check_choice,
    chi2_p_value,
    critical_value,
    normal_p_value,
)
from srbmodel.classical.one_sample import USE_EXACT
from srbmodel.classical.sample import Sample
from srbmodel.classical.several_samples import pearson_chi2
from srbmodel.core.errors import InputError

OddsRatioMethod = Literal["wald", "exact"]

# An interval this wide says nothing, and a much wider one would overflow.
_LARGEST_SE_LOG = 10


@dataclass(frozen=True)
class Comparison:
    """The first group against the second. All p values are two-sided.

    `odds_ratio` is the first ratio over the second, and `lower` and `upper` are its limits.
    `p_value` belongs to Pearson's `chi2`; `exact_p_value` (Fisher's) is NaN unless asked for.
    `difference` is between the proportions male, and has its own unpooled test.
    """

    chi2: float
    p_value: float
    odds_ratio: float
    lower: float
    upper: float
    level: float
    method: OddsRatioMethod
    exact_p_value: float
    difference: float
    difference_se: float
    difference_z: float
    difference_p_value: float
    samples: tuple[Sample, Sample]


@dataclass(frozen=True)
class StratifiedComparison:
    """The odds ratio common to all strata, first group over second, with its two-sided test."""

    chi2: float
    p_value: float
    odds_ratio: float
    lower: float
    upper: float
    level: float
    strata: tuple[tuple[Sample, Sample], ...]


def _two_by_two(first: Sample, second: Sample) -> list[list[float]]:
    return [[first.males, first.females], [second.males, second.females]]


def _wald_limits(first: Sample, second: Sample, critical: float) -> tuple[float, float]:
    for sample in (first, second):
        sample.check_approximation(USE_EXACT)
    se_log = math.sqrt(sum(1 / count for row in _two_by_two(first, second) for count in row))
    odds_ratio, factor = first.srb / second.srb, math.exp(critical * se_log)
    return odds_ratio / factor, odds_ratio * factor


def compare(
    first: Sample, second: Sample, *, method: OddsRatioMethod = "wald", level: float = 0.95
) -> Comparison:
    """Pearson's test without continuity correction, the odds ratio, and the difference.

    Parameters
    ----------
    first, second
        The two samples.
    method
        Of the odds ratio's interval: "wald" or "exact".
    level
        The confidence level.

    Examples
    --------
    >>> from srbmodel.classical import Sample, compare
    >>> result = compare(Sample(1608, 1392), Sample(3469, 3250))
    """
    check_choice(method, OddsRatioMethod, "method")
    critical = critical_value(level)
    chi2 = pearson_chi2([first, second])
    if method == "exact":
        first.check_counted()
        second.check_counted()
        lower, upper = conditional_limits(first, second, level)
        exact_p_value = fisher_p_value(first, second)
    else:
        (lower, upper), exact_p_value = _wald_limits(first, second, critical), math.nan
    difference = first.share - second.share
    difference_se = math.sqrt(first.share_variance + second.share_variance)
    difference_z = difference / difference_se if difference_se else math.nan
    return Comparison(
        chi2=chi2,
        p_value=chi2_p_value(chi2, 1),
        odds_ratio=first.srb / second.srb if second.males else math.inf,
        lower=lower,
        upper=upper,
        level=level,
        method=method,
        exact_p_value=exact_p_value,
        difference=difference,
        difference_se=difference_se,
        difference_z=difference_z,
        difference_p_value=normal_p_value(difference_z),
        samples=(first, second),
    )


def mantel_haenszel(
    strata: Sequence[tuple[Sample, Sample]], *, level: float = 0.95
) -> StratifiedComparison:
    """Compare two groups within strata; the limits are Robins, Breslow and Greenland's.

    Parameters
    ----------
    strata
        The two groups' samples in each stratum.
    level
        The confidence level.

    Examples
    --------
    >>> from srbmodel.classical import Sample, mantel_haenszel
    >>> strata = [(Sample(540, 500), Sample(510, 500)), (Sample(280, 240), Sample(260, 250))]
    >>> result = mantel_haenszel(strata)
    """
    from statsmodels.stats.contingency_tables import StratifiedTable

    critical = critical_value(level)
    if not (
        any(first.males and second.females for first, second in strata)
        and any(first.females and second.males for first, second in strata)
    ):
        raise InputError(
            "the common odds ratio is zero, infinite or undefined: each group needs some boys "
            "in a stratum where the other group has girls"
        )
    for group in zip(*strata, strict=True):
        males, females = sum(each.males for each in group), sum(each.females for each in group)
        whole = Sample(males, females, group[0].label, counted=False)
        whole.check_approximation("pool more births")
    tables = StratifiedTable([np.array(_two_by_two(*stratum), float) for stratum in strata])
    chi2 = float(tables.test_null_odds(correction=False).statistic)
    odds_ratio = float(tables.oddsratio_pooled)
    if tables.logodds_pooled_se > _LARGEST_SE_LOG:
        raise InputError("the strata hold too few births of some sex to compare the groups")
    factor = math.exp(critical * tables.logodds_pooled_se)
    return StratifiedComparison(
        chi2=chi2,
        p_value=chi2_p_value(chi2, 1),
        odds_ratio=odds_ratio,
        lower=odds_ratio / factor,
        upper=odds_ratio * factor,
        level=level,
        strata=tuple(strata),
    )
