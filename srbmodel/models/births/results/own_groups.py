"""Draws and summaries for places that a user chooses, from a stored fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.inference.draws import summarise
from srbmodel.models.births.results import totals
from srbmodel.models.births.results.groups import Evidence
from srbmodel.models.births.results.missing_table import Period


def draws_of(draws: xr.Dataset, places: Sequence[str], scenario: str | None) -> xr.Dataset:
    """`srb` and `inflation` of these places: as in the main tables, or under a scenario."""
    at_risk = [place for place in places if place in draws.indexes["risk_place"]]
    own = draws.sel(place=list(places), risk_place=at_risk)
    if scenario is None or not at_risk:
        return own[["srb", "inflation"]]
    chosen, srb = totals.in_scenario(own, scenario), own["srb"].compute()
    srb.loc[{"place": at_risk}] = chosen["srb"].compute()
    return xr.Dataset({"srb": srb, "inflation": chosen["inflation"]})


def group_table(
    draws: xr.Dataset,
    inputs: Inputs,
    members: list[str],
    periods: Sequence[Period],
    level: float,
    scenario: str | None,
) -> pd.DataFrame:
    """The group's `srb` and `missing_births` in each period, whose births must all be known."""
    births, evidence = inputs.covariates["births"].sel(place=members), Evidence(inputs)
    sums = totals.aggregate(draws_of(draws, members, scenario), births, members, periods)
    year_from, year_to = np.array(periods).T
    by_place = np.array([births.sel(year=slice(*period)).sum("year") for period in periods])
    unobserved = draws["risk_place"].values[~draws["informative"].values]
    lacking = [place for place in members if place in unobserved]
    labels = {
        "year_from": year_from,
        "year_to": year_to,
        "evidence": evidence.of(members, year_from, year_to),
        "places": len(members),
        "data_share": by_place @ evidence.has_data[members].to_numpy() / by_place.sum(axis=1),
        "lacks_data_for": "; ".join(lacking),
    }
    srb, missing = (
        summarise(sums[quantity], level, rhat=False).assign(quantity=quantity, **labels)
        for quantity in ("srb", "missing_births")
    )
    missing = missing.round(dict.fromkeys(("median", "lower", "upper"), 1))
    if len(lacking) == len(members):
        missing["evidence"] = "prior"
    columns = ["year_from", "year_to", "quantity", "median", "lower", "upper", *list(labels)[2:]]
    return pd.concat([srb, missing], ignore_index=True)[columns]
