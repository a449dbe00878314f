"""Draws for places that a user chooses, from a stored fit."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from srbmodel.core.inputs import Inputs, Period
from srbmodel.models.births.inflation.scenarios import SCENARIOS
from srbmodel.models.births.results import totals
from srbmodel.models.births.results.groups import Evidence
from srbmodel.models.births.results.missing_table import NOT_ASSESSED


def draws_of(draws: xr.Dataset, places: Sequence[str], scenario: str | None) -> xr.Dataset:
    """`srb` and `inflation` of these places: as in the main tables, or under a scenario."""
    at_risk = [place for place in places if place in draws.indexes["risk_place"]]
    own = draws.sel(place=list(places), risk_place=at_risk)
    if scenario is None or not at_risk:
        return own[["srb", "inflation"]]
    chosen, srb = totals.in_scenario(own, scenario), own["srb"].compute()
    srb.loc[{"place": at_risk}] = chosen["srb"].compute()
    return xr.Dataset({"srb": srb, "inflation": chosen["inflation"]})


def was_assessed(draws: xr.Dataset, places: Sequence[str]) -> bool:
    """Whether any was. The published variants count none missing where they did not look."""
    assessed = draws["risk_place"].values[draws["informative"].values]
    return "begun" not in draws or not set(places).isdisjoint(assessed)


def group_quantities(
    draws: xr.Dataset,
    inputs: Inputs,
    members: list[str],
    periods: Sequence[Period],
    scenario: str | None,
) -> dict[str, xr.DataArray]:
    """The group's `srb` and `missing_births` in each period, whose births must all be known."""
    births, evidence = inputs.covariates["births"].sel(place=members), Evidence(inputs)
    sums = totals.aggregate(draws_of(draws, members, scenario), births, members, periods)
    year_from, year_to = np.array(periods).T
    by_place = np.array([births.sel(year=slice(*period)).sum("year") for period in periods])
    unobserved = draws["risk_place"].values[~draws["informative"].values]
    lacking = [place for place in members if place in unobserved]
    with_data = by_place @ evidence.has_data[members].to_numpy()
    sums = sums.reset_coords(drop=True).assign_coords(
        evidence=("period", evidence.of(members, year_from, year_to)),
        places=len(members),
        data_share=("period", with_data / by_place.sum(axis=1)),
        lacks_data_for="; ".join(lacking),
    )
    missing = sums["missing_births"].assign_attrs(decimals=1)
    if len(lacking) == len(members):
        missing = missing.assign_coords(evidence="prior")
    if scenario in (None, SCENARIOS[0]) and not was_assessed(draws, members):
        missing = missing.where(False).assign_coords(evidence=NOT_ASSESSED)
    return {"srb": sums["srb"], "missing_births": missing}
