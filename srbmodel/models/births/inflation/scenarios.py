"""The three published scenarios, which differ for places at risk without strong evidence."""

from dataclasses import dataclass

import numpy as np

from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.draws import (
    InflationDraws,
    draw_inflations,
    inflations_of_trapezoids,
    with_uncertain_fertility,
)
from srbmodel.models.births.inflation.hierarchy import Hierarchy
from srbmodel.models.births.inflation.likelihood import PlaceAtRisk
from srbmodel.models.births.inflation.particles import Particles

# S1, S2 and S3 of Chao et al. (2021). The first is the one that the main tables report.
SCENARIOS = ("strong_evidence_only", "inflation_by_probability", "inflation_certain")


@dataclass(frozen=True)
class ScenarioDraws:
    """One place's inflation under each scenario, and whether the first scenario shows it."""

    scenarios: tuple[InflationDraws, ...]
    is_reported: bool


def draw_scenarios(
    place: PlaceAtRisk,
    sets: list[Particles],
    sampled: np.ndarray | None,
    hierarchy: Hierarchy,
    config: BirthsConfig,
    rng: np.random.Generator,
) -> ScenarioDraws:
    """`sampled` holds the place's trapezoids if the whole Stan program drew them."""
    if sampled is None:
        fitted = draw_inflations(place, sets, hierarchy, len(hierarchy), rng)
    else:
        fitted = inflations_of_trapezoids(place, sampled, hierarchy, rng)

    is_strong = fitted.probability.mean() >= config.inflation.strong_evidence
    if config.variant == "2016" or (is_strong and place.is_informative):
        return ScenarioDraws((fitted,) * len(SCENARIOS), True)

    typical = hierarchy.certain_at_medians()
    certain = draw_inflations(place, sets, typical, len(hierarchy), rng)
    scenarios = (
        fitted.suppressed(),
        with_uncertain_fertility(fitted, place, hierarchy, rng),
        with_uncertain_fertility(certain, place, typical, rng),
    )
    return ScenarioDraws(scenarios, False)
