"""Whether several ratios differ by more than chance."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from srbmodel.classical.distributions import check_choice, chi2_p_value
from srbmodel.classical.sample import Sample, as_ratio
from srbmodel.core.errors import InputError

logger = logging.getLogger(__name__)

HomogeneityMethod = Literal["fellman-eriksson", "krackow"]

LEAST_EXPECTED = 5


@dataclass(frozen=True)
class Homogeneity:
    """A chi-square test that every group has the ratio `common_srb`, given or `estimated`."""

    chi2: float
    df: int
    p_value: float
    common_srb: float
    estimated: bool
    method: HomogeneityMethod
    samples: tuple[Sample, ...]


def pooled_share(samples: Sequence[Sample]) -> float:
    """The proportion male of all groups together."""
    share = sum(sample.males for sample in samples) / sum(sample.births for sample in samples)
    if share in (0, 1):
        absent = "females" if share else "males"
        raise InputError(f"every group has 0 {absent}, so there are no ratios to compare")
    return share


def pearson_chi2(samples: Sequence[Sample], share: float | None = None) -> float:
    """Pearson's statistic for the proportions male, around `share` or their pooled value."""
    share = pooled_share(samples) if share is None else share
    smallest = min(samples, key=lambda sample: sample.births)
    if smallest.births * min(share, 1 - share) < LEAST_EXPECTED:
        logger.warning(
            f"Warning: {smallest.name} has only {smallest.births} births, "
            "too few to trust the chi-square test."
        )
    squares = sum(sample.births * (sample.share - share) ** 2 for sample in samples)
    return squares / (share * (1 - share))


def _fellman_eriksson(samples: Sequence[Sample], common: float | None) -> tuple[float, float]:
    for sample in samples:
        sample.check_approximation("use --method krackow, or merge groups")
    if common is None:
        births = sum(sample.births for sample in samples)
        common = sum(sample.births * sample.srb for sample in samples) / births
    share = common / (1 + common)
    squares = sum(sample.births * (sample.srb - common) ** 2 for sample in samples)
    return (1 - share) ** 3 / share * squares, common


def _krackow(samples: Sequence[Sample], common: float | None) -> tuple[float, float]:
    share = pooled_share(samples) if common is None else common / (1 + common)
    return pearson_chi2(samples, share), share / (1 - share)


def homogeneity(
    samples: Sequence[Sample],
    *,
    reference: float | None = None,
    method: HomogeneityMethod = "fellman-eriksson",
) -> Homogeneity:
    """Test that the groups share one ratio: `reference` if given, else an estimated one.

    Fellman and Eriksson's test works on the ratios, and Krackow's on the proportions male.

    Parameters
    ----------
    samples
        One for each group.
    reference
        The shared ratio under the null hypothesis.
    method
        "fellman-eriksson" or "krackow".

    Examples
    --------
    >>> from srbmodel.classical import Sample, homogeneity
    >>> result = homogeneity([Sample(5250, 5000), Sample(5400, 5000), Sample(5500, 5000)])
    """
    check_choice(method, HomogeneityMethod, "method")
    if len(samples) < 2:
        raise InputError(f"a test of homogeneity needs at least 2 groups, not {len(samples)}")
    estimated = reference is None
    statistic = _krackow if method == "krackow" else _fellman_eriksson
    chi2, common = statistic(
        samples, None if reference is None else as_ratio(reference, "reference")
    )
    df = len(samples) - estimated
    return Homogeneity(chi2, df, chi2_p_value(chi2, df), common, estimated, method, tuple(samples))
