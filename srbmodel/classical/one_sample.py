"""One ratio: its interval, a test against a reference, and the girls that it lacks."""

import math
from dataclasses import dataclass
from typing import Literal

from srbmodel.classical.distributions import (
    Alternative,
    check_choice,
    critical_value,
    normal_p_value,
)
from srbmodel.classical.missing_births import missing_female_births
from srbmodel.classical.sample import Sample, as_ratio

IntervalMethod = Literal["fellman-eriksson", "visaria", "exact"]
TestMethod = Literal["normal", "exact"]

USE_EXACT = "use --method exact"


@dataclass(frozen=True)
class Interval:
    """A ratio with its standard error and confidence limits, in males per female."""

    srb: float
    se: float
    lower: float
    upper: float
    level: float
    method: IntervalMethod
    sample: Sample


@dataclass(frozen=True)
class ReferenceTest:
    """`probability_above` is the chance, under a flat prior, that the truth exceeds `reference`."""

    srb: float
    se: float
    reference: float
    z: float
    p_value: float
    alternative: Alternative
    probability_above: float
    method: TestMethod
    sample: Sample


@dataclass(frozen=True)
class MissingGirls:
    """Missing female births, with limits for chance alone: `natural_srb` is taken as known."""

    missing: float
    lower: float
    upper: float
    level: float
    expected_females: float
    srb: float
    natural_srb: float
    sample: Sample


def share_to_ratio(share: float) -> float:
    """Males per female from the proportion male, which a normal limit may carry beyond 0 or 1."""
    return math.inf if share >= 1 else max(share, 0) / (1 - share)


def _exact_share_limits(sample: Sample, level: float) -> tuple[float, float]:
    """Clopper and Pearson's limits."""
    from scipy.special import betaincinv

    males, females, tail = sample.males, sample.females, (1 - level) / 2
    return (
        float(betaincinv(males, females + 1, tail)) if males else 0,
        float(betaincinv(males + 1, females, 1 - tail)) if females else 1,
    )


def interval(
    sample: Sample, *, method: IntervalMethod = "fellman-eriksson", level: float = 0.95
) -> Interval:
    """The confidence interval of a sample's ratio.

    Parameters
    ----------
    sample
        The male and female births.
    method
        "fellman-eriksson", "visaria" or "exact".
    level
        The confidence level.

    Examples
    --------
    >>> from srbmodel.classical import Sample, interval
    >>> result = interval(Sample(1608, 1392), method="exact")
    """
    check_choice(method, IntervalMethod, "method")
    critical = critical_value(level)
    if method == "exact":
        sample.check_counted()
        lower, upper = map(share_to_ratio, _exact_share_limits(sample, level))
    elif method == "visaria":
        sample.check_approximation(USE_EXACT)
        margin = critical * math.sqrt(sample.share_variance)
        lower, upper = share_to_ratio(sample.share - margin), share_to_ratio(sample.share + margin)
    else:
        sample.check_approximation(USE_EXACT)
        margin = critical * sample.se
        lower, upper = max(sample.srb - margin, 0), sample.srb + margin
    return Interval(sample.srb, sample.se, lower, upper, level, method, sample)


def against_reference(
    sample: Sample,
    reference: float,
    *,
    alternative: Alternative = "two-sided",
    method: TestMethod = "normal",
) -> ReferenceTest:
    """Test a sample's ratio against `reference` (1.07 or 107).

    The normal test takes the standard error at the sample's ratio; the exact one is binomial.

    Parameters
    ----------
    sample
        The male and female births.
    reference
        The ratio under the null hypothesis.
    alternative
        "two-sided", "greater" or "less".
    method
        "normal" or "exact".

    Examples
    --------
    >>> from srbmodel.classical import Sample, against_reference
    >>> result = against_reference(Sample(1608, 1392), 1.07, alternative="greater")
    """
    check_choice(method, TestMethod, "method")
    check_choice(alternative, Alternative, "alternative")
    reference = as_ratio(reference, "reference")
    z = (sample.srb - reference) / sample.se
    if method == "exact":
        from scipy.stats import beta, binomtest

        sample.check_counted()
        share = reference / (1 + reference)
        p_value = float(binomtest(sample.males, sample.births, share, alternative).pvalue)
        above = float(beta.sf(share, sample.males + 1, sample.females + 1))
    else:
        sample.check_approximation(USE_EXACT)
        p_value, above = normal_p_value(z, alternative), normal_p_value(z, "less")
    return ReferenceTest(
        sample.srb, sample.se, reference, z, p_value, alternative, above, method, sample
    )


def missing_girls(
    sample: Sample, natural_srb: float = 1.05, *, level: float = 0.95
) -> MissingGirls:
    """The female births that a sample lacks, given its male births. Negative for a surplus.

    Parameters
    ----------
    sample
        The male and female births.
    natural_srb
        The ratio without sex selection.
    level
        The confidence level.

    Examples
    --------
    >>> from srbmodel.classical import Sample, missing_girls
    >>> result = missing_girls(Sample(1608, 1392), natural_srb=1.05)
    """
    natural_srb = as_ratio(natural_srb, "natural ratio")
    sample.check_approximation("pool more births")
    missing = missing_female_births(sample.males, sample.females, natural_srb)
    # With total births fixed, one more boy is also one girl fewer.
    males_se = sample.births * math.sqrt(sample.share_variance)
    margin = critical_value(level) * (1 + 1 / natural_srb) * males_se
    return MissingGirls(
        missing=missing,
        lower=missing - margin,
        upper=missing + margin,
        level=level,
        expected_females=sample.females + missing,
        srb=sample.srb,
        natural_srb=natural_srb,
        sample=sample,
    )
