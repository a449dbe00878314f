"""The tables of the three scenarios: ratios, and projected missing births."""

from collections import defaultdict

import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.scenarios import SCENARIOS
from srbmodel.models.births.results import totals
from srbmodel.models.births.results.estimates import estimate_table
from srbmodel.models.births.results.groups import Group, larger_groups, single_places
from srbmodel.models.births.results.missing_table import missing_births_table


def scenario_tables(
    draws: xr.Dataset,
    main_estimates: pd.DataFrame,
    inputs: Inputs,
    config: BirthsConfig,
    unobserved: list[str],
) -> dict[str, pd.DataFrame]:
    level, order = config.output.level, draws.indexes["risk_place"]
    is_robust = config.variant == "robust"
    groups = [group for group in single_places(inputs) if group.place in order]
    groups += [
        group
        for group in larger_groups(inputs, config.data.has_all_provinces)
        if group.kind != "region"
    ]
    by_period = _by_period(groups, order, inputs, config)
    estimates, projections = [], []
    for scenario in SCENARIOS:
        chosen, is_first = totals.in_scenario(draws, scenario), scenario == SCENARIOS[0]
        assessed = order.difference(unobserved) if is_robust and is_first else None
        projections += [
            missing_births_table(
                chosen, inputs, own, [period], level, unobserved, period, assessed
            ).assign(scenario=scenario)
            for period, own in by_period.items()
        ]
        # A reported inflation is the same in all, and the published main tables show the first.
        is_main = draws["reported"].values | (is_first and not is_robust)
        own = main_estimates[main_estimates["place"].isin(order[is_main])]
        if not is_main.all():
            # Picking the other places first would copy their draws.
            every = estimate_table(chosen["srb"], inputs, level)
            own = pd.concat([own, every[every["place"].isin(order[~is_main])]])
        own = own.sort_values("place", key=order.get_indexer, kind="stable")
        estimates.append(own.assign(scenario=scenario))
    return {
        "projections": pd.concat(
            [t for t in projections if len(t)] or projections[:1], ignore_index=True
        ),
        "scenario_estimates": pd.concat(estimates, ignore_index=True),
    }


def _by_period(
    groups: list[Group], assessed: pd.Index, inputs: Inputs, config: BirthsConfig
) -> dict[tuple[int, int], list[Group]]:
    """A robust projection starts after the last data of every assessed member of its group."""
    first, last = config.output.projection
    if config.variant != "robust":
        return {(first, last): groups}
    observed = inputs.observations.groupby("place")["year_to"].max().reindex(assessed).dropna()
    by_period = defaultdict(list)
    for group in groups:
        own = observed[observed.index.isin(group.members)]
        by_period[int(max([first, *(own + 1)])), last].append(group)
    return by_period
