"""A ratio across periods, ages or other ordered groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from srbmodel.classical.distributions import (
    check_choice,
    correlation_p_value,
    critical_value,
    normal_p_value,
)
from srbmodel.classical.one_sample import share_to_ratio
from srbmodel.classical.sample import Sample
from srbmodel.classical.several_samples import (
    Homogeneity,
    HomogeneityMethod,
    homogeneity,
    pooled_share,
)
from srbmodel.core.errors import InputError

Band = Literal["observed", "pooled"]


@dataclass(frozen=True)
class TrendPoint:
    """One group, with the band there in males per female and as proportions male."""

    position: float
    srb: float
    lower: float
    upper: float
    share: float
    share_lower: float
    share_upper: float
    sample: Sample


@dataclass(frozen=True)
class Trend:
    """How the proportion male moves with the groups' positions. All p values are two-sided.

    `slope` is its change per unit of position, weighted by births, with Cochran and Armitage's
    test. `correlation` is Pearson's, unweighted, and NaN if the proportion never changes.
    """

    slope: float
    slope_se: float
    slope_p_value: float
    correlation: float
    correlation_p_value: float
    pooled_srb: float
    level: float
    band: Band
    homogeneity: Homogeneity
    points: tuple[TrendPoint, ...]


def _point(sample: Sample, position: float, centre: float, critical: float) -> TrendPoint:
    margin = critical * math.sqrt(centre * (1 - centre) / sample.births)
    lower, upper = max(centre - margin, 0), min(centre + margin, 1)
    return TrendPoint(
        position=position,
        srb=sample.srb,
        lower=share_to_ratio(lower),
        upper=share_to_ratio(upper),
        share=sample.share,
        share_lower=lower,
        share_upper=upper,
        sample=sample,
    )


def _checked_positions(positions: Sequence[float] | None, groups: int) -> np.ndarray:
    if groups < 3:
        raise InputError(f"a trend needs at least 3 groups, not {groups}")
    checked = np.arange(1.0, groups + 1) if positions is None else np.asarray(positions, float)
    if len(checked) != groups or len(set(checked[np.isfinite(checked)])) != groups:
        raise InputError(f"{groups} groups need {groups} different positions: {checked.tolist()}")
    return checked


def trend(
    samples: Sequence[Sample],
    positions: Sequence[float] | None = None,
    *,
    band: Band = "observed",
    method: HomogeneityMethod = "fellman-eriksson",
    level: float = 0.95,
) -> Trend:
    """The trend of groups at `positions` (years, ages; by default 1, 2, ...).

    Parameters
    ----------
    samples
        One for each group.
    positions
        Where each group lies.
    band
        The band is pointwise, around each "observed" proportion or around the "pooled" one.
    method
        The test of homogeneity: "fellman-eriksson" or "krackow".
    level
        The confidence level.

    Examples
    --------
    >>> from srbmodel.classical import Sample, trend
    >>> result = trend([Sample(males, 5000) for males in (5250, 5400, 5500)], [2000, 2005, 2010])
    """
    check_choice(band, Band, "band")
    critical = critical_value(level)
    at = _checked_positions(positions, len(samples))
    pooled = pooled_share(samples)
    if band == "observed":
        for sample in samples:
            sample.check_approximation("use --band pooled --method krackow, or merge groups")
    shares = np.array([sample.share for sample in samples])
    births = np.array([sample.births for sample in samples])
    centred = at - np.average(at, weights=births)
    spread = float(births @ centred**2)
    slope = float(births @ (centred * (shares - pooled))) / spread
    slope_se = math.sqrt(pooled * (1 - pooled) / spread)
    correlation = float(np.corrcoef(at, shares)[0, 1]) if np.ptp(shares) else math.nan
    centres = shares if band == "observed" else np.full(len(samples), pooled)
    return Trend(
        slope=slope,
        slope_se=slope_se,
        slope_p_value=normal_p_value(slope / slope_se),
        correlation=correlation,
        correlation_p_value=correlation_p_value(correlation, len(samples)),
        pooled_srb=share_to_ratio(pooled),
        level=level,
        band=band,
        homogeneity=homogeneity(samples, method=method),
        points=tuple(
            _point(samples[index], float(at[index]), float(centres[index]), critical)
            for index in np.argsort(at)
        ),
    )
