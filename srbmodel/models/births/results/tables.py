"""The tables of a births run."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.inference.draws import pooled, summarise
from srbmodel.inference.parallel import in_threads
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.groups.sums import sums_of_groups
from srbmodel.models.births.groups.tables import contrast_table, share_table
from srbmodel.models.births.inflation.scenarios import SCENARIOS
from srbmodel.models.births.inflation.trapezoid import SHAPES
from srbmodel.models.births.known_baselines import baseline_has_data
from srbmodel.models.births.paths import YEARS
from srbmodel.models.births.results import totals
from srbmodel.models.births.results.estimates import ESTIMATE_COLUMNS, estimate_table
from srbmodel.models.births.results.groups import Evidence, Group, larger_groups, single_places
from srbmodel.models.births.results.missing_table import (
    cumulative_periods,
    missing_births_table,
    share_not_named,
)
from srbmodel.models.births.results.residuals import residual_table
from srbmodel.models.births.results.scenario_tables import scenario_tables
from srbmodel.places.groups import has_groups

# The label of the main tables, where they do not show the first scenario.
_SHOWN = {"2016": "published_2016", **dict.fromkeys(("robust", "groups"), "begun_by_probability")}


def tabulate(posterior: Posterior, inputs: Inputs, config: BirthsConfig) -> dict[str, pd.DataFrame]:
    """Every table but the two that all models share."""
    draws, level = posterior.draws, config.output.level
    norms = posterior.parameters["baseline"].sel(draw=draws["draw"])
    unobserved = draws["risk_place"].values[~draws["informative"].values].tolist()
    of_groups = config.variant == "groups"
    sums = (
        sums_of_groups(inputs, config)
        if of_groups
        else larger_groups(inputs, config.data.has_all_provinces)
    )
    groups = [*single_places(inputs), *sums]
    periods = cumulative_periods(inputs, config)
    is_robust = config.is_ours
    assessed = draws["risk_place"].values[draws["informative"].values] if is_robust else None

    estimates = estimate_table(draws["srb"], inputs, level)
    shown = {
        "estimates": estimates,
        "aggregates": _aggregates(draws, inputs, sums, level),
        "outliers": _outliers(estimates, draws["srb"], norms, inputs, config),
        "missing_births": missing_births_table(
            draws, inputs, groups, periods, level, unobserved, (FIRST_YEAR, LAST_YEAR), assessed
        ),
    }
    if is_robust:
        missing = shown["missing_births"]
        missing["share_not_named"] = share_not_named(missing, draws, inputs, groups)
    if has_groups(inputs.places):
        wholes = shown["aggregates"][shown["aggregates"]["kind"] != "region"][ESTIMATE_COLUMNS]
        shown["estimates"] = (
            pd.concat([estimates, wholes], ignore_index=True) if len(wholes) else estimates
        )
    if of_groups:
        shown["shares"] = share_table(draws, inputs, sums, periods, level)
        shown["contrasts"] = contrast_table(draws, inputs, level)
    scenario = _SHOWN.get(config.variant, SCENARIOS[0])
    tables = {name: table.assign(scenario=scenario) for name, table in shown.items()}
    tables |= {
        "inflation": _inflation(draws, inputs, level),
        "baselines": _baselines(draws, inputs, config),
        "residuals": residual_table(posterior, inputs, level),
    }
    if "register_error" in draws:
        tables["register_errors"] = _register_errors(draws, inputs, config)
    if config.variant in ("2021", "robust", "transition") and draws.sizes["risk_place"]:
        tables |= scenario_tables(draws, estimates, inputs, config, unobserved)
    return tables


def _aggregates(draws: xr.Dataset, inputs: Inputs, sums: list[Group], level: float) -> pd.DataFrame:
    """All boys over all girls, in each year for which every member's births are known."""
    births, evidence = inputs.covariates["births"], Evidence(inputs)

    def summary(group: Group) -> pd.DataFrame:
        own = births.sel(place=group.members)
        total = own.sum("place", skipna=False)
        observed = own.sel(place=evidence.has_data[group.members].to_numpy()).sum("place")
        srb = total / totals.females_born(draws, births, group.members) - 1
        labels = {"place": group.place, "name": group.name, "kind": group.kind}
        rows = summarise(srb, level).assign(
            **labels,
            evidence=evidence.of(group.members, YEARS, YEARS),
            places=len(group.members),
            data_share=(observed / total).values,
        )
        return rows.dropna(subset="median")

    parts = in_threads(summary, sums)
    columns = [*ESTIMATE_COLUMNS, "kind", "places", "data_share"]
    return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)


def _outliers(
    estimates: pd.DataFrame,
    srb: xr.DataArray,
    norms: xr.DataArray,
    inputs: Inputs,
    config: BirthsConfig,
) -> pd.DataFrame:
    lowest, highest = config.output.normal_range
    tail = (1 - config.output.level) / 2
    norm_of = dict(zip(norms["region"].values, pooled(norms).astype(np.float32), strict=True))
    regions = inputs.places["region"]
    # The interval of a ratio excludes 1 when less than a tail of the draws lies beyond it.
    above_norm = np.concatenate(
        [(own > norm_of[r]).mean(axis=1) for own, r in zip(pooled(srb), regions, strict=True)]
    )
    flags = {
        ("fixed_range", "high"): estimates["lower"] > highest,
        ("fixed_range", "low"): estimates["upper"] < lowest,
        ("regional_norm", "high"): above_norm > 1 - tail,
        ("regional_norm", "low"): above_norm < tail,
    }
    table = pd.concat(
        estimates[flagged].assign(rule=rule, direction=direction)
        for (rule, direction), flagged in flags.items()
    )
    columns = ["place", "name", "year", "rule", "direction", "median", "lower", "upper", "evidence"]
    return table.sort_index(kind="stable")[columns].reset_index(drop=True)


def _inflation(draws: xr.Dataset, inputs: Inputs, level: float) -> pd.DataFrame:
    """Each place's probability of an inflation, and its timing and height if there is one."""
    probability = pooled(draws["probability"])
    places = draws["risk_place"].values
    table = pd.DataFrame(
        {
            "place": places,
            "name": inputs.places["name"][places].to_numpy(),
            "probability": probability.mean(axis=1),
        }
    )
    quantities = dict.fromkeys(("start", "end", "height"), np.full(probability.shape, np.nan))
    if "start" in draws:
        fitted = draws.sel(scenario=SCENARIOS[1]) if "scenario" in draws.dims else draws
        height, *phases = (pooled(fitted[part]) for part in SHAPES)
        start = pooled(fitted["start"])
        quantities = {"start": start, "end": start + sum(phases), "height": height}

    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    for name, values in quantities.items():
        summary = [
            np.quantile(own, shares, weights=np.fmax(chance, 1e-300), method="inverted_cdf")
            for own, chance in zip(values, probability, strict=True)
        ]
        columns = [name, f"{name}_lower", f"{name}_upper"]
        table[columns] = np.reshape(summary, (len(places), 3))
        if name != "height":
            table[columns] = table[columns].round().astype("Int64")
    evidence = np.where(draws["informative"].values, "data", "prior")
    table = table.assign(reported=draws["reported"].values, evidence=evidence)
    if "begun" in draws:
        table["probability_begun"] = pooled(draws["begun"]).mean(axis=1)
        table.loc[table["probability"].isna(), "probability_begun"] = np.nan
        table["at_risk"] = inputs.places["at_risk"][places].to_numpy()
    return table


def _baselines(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    table = summarise(draws["national_baseline"], config.output.level)
    table = table.join(inputs.places[["name", "region"]], on="place")
    # All of its groups' rows inform the level that they share.
    has_data = baseline_has_data(inputs, config) | (config.variant == "groups")
    table["evidence"] = np.where(has_data, "data", "prior")
    return table[["place", "name", "region", "median", "lower", "upper", "rhat", "evidence"]]


def _register_errors(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    """Of the places that have a register. Only the robust variant learns it from inflated years."""
    rows = inputs.observations[inputs.observations["source_type"] == "VR"]
    at_risk = rows["place"].map(inputs.places["at_risk"]).astype(bool) & (not config.is_ours)
    natural = rows[~at_risk | (rows["year"] < config.inflation.first_year)]
    table = summarise(draws["register_error"], config.output.level)
    table.insert(1, "name", table["place"].map(inputs.places["name"]))
    table["evidence"] = np.where(table["place"].isin(natural["place"]), "data", "prior")
    return table[table["place"].isin(rows["place"])].reset_index(drop=True)
