"""From the `[data]` table of a mortality config to checked inputs."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, InputFile, Inputs
from srbmodel.demography.covariates import (
    consistent_totals,
    on_grid,
    places_with,
    prefer,
    registered_totals,
    splice,
    values_at,
)
from srbmodel.demography.registration import mortality_ratios
from srbmodel.demography.rows import (
    MORTALITY_COLUMNS,
    Notes,
    in_use,
    listed,
    reject,
    reject_outside_model_years,
)
from srbmodel.demography.survey_rates import reject_overlapping_rounds, survey_ratios
from srbmodel.models.mortality.cleaning import prepare_mortality_observations
from srbmodel.models.mortality.cohort import DEFAULT_SRB
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.data_config import MortalityData
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.runs.run import read_run
from srbmodel.sources.hmd import read_hmd_deaths
from srbmodel.sources.input_reader import InputReader
from srbmodel.sources.totals import read_wdi, read_who_totals
from srbmodel.sources.who import read_who_surveys
from srbmodel.tables.covariates import read_totals

_RATES = ("imr", "u5mr")


def load_mortality_inputs(
    data: MortalityData,
    *,
    data_dir: Path | str | None = None,
    candidates: pd.DataFrame | None = None,
    known_totals: xr.Dataset | None = None,
) -> Inputs:
    """Read, clean and check everything that the mortality model needs.

    `data_dir` is a local copy of the open sources. `known_totals` fill in for those of `data`.
    """
    reader = InputReader(data, SCHEMA, data_dir, candidates)
    tables = reader.own_observations()
    all_totals = _totals(data, reader)
    if known_totals is not None:
        all_totals = all_totals.combine_first(known_totals) if all_totals else known_totals
    for name in data.sources:
        if name == "hmd_deaths":
            counts = _registered_deaths(reader)
            tables.append(mortality_ratios(counts, infant_share_lived=data.infant_share_lived))
            all_totals = _add_registered_totals(all_totals, counts, data, reader)
        else:
            tables.append(_surveys(data, reader))
    rows = reader.rows_to_prepare(tables, MORTALITY_COLUMNS)
    reject_outside_model_years(rows)

    places = reader.places(rows.loc[in_use(rows), "place"], places_with(all_totals["imr"]))
    covariates = _totals_on_grid(all_totals, places.index, data, reader)
    _reject_without_totals(rows, places.index, covariates, reader)
    observations, excluded = prepare_mortality_observations(rows, data, reader.notes)

    places = places.loc[places_with(covariates["imr"]), ["name", "region"]].rename_axis("place")
    covariates = covariates.sel(place=list(places.index))
    births = reader.births(reader.recoded(reader.wpp_births) if data.covariates else None)
    if births is not None:
        years = covariates.indexes["year"]
        covariates["births"] = on_grid(births, places.index, years, "births", reader.notes)
    return reader.inputs(places, observations, excluded, covariates)


def _registered_deaths(reader: InputReader) -> pd.DataFrame:
    paths = reader.source("hmd_deaths").paths.values()
    counts = read_hmd_deaths(
        [path for path in paths if "Deaths" in path.name],
        [path for path in paths if "Exposures" in path.name],
    )
    reject(counts, counts["year_from"] < FIRST_YEAR, f"before {FIRST_YEAR}")
    return reader.recoded_rows(counts)


def _surveys(data: MortalityData, reader: InputReader) -> pd.DataFrame:
    rates = read_who_surveys(*reader.source("who_surveys").paths.values())
    rows = survey_ratios(rates)
    if data.screen:
        reject_overlapping_rounds(rows)
    reader.notes.tell("Survey ratios for ages 1-4 are derived from infant and under-five rates.")
    return reader.recoded_rows(rows)


def _totals(data: MortalityData, reader: InputReader) -> xr.Dataset:
    totals = xr.Dataset()
    if data.totals is not None:
        path = reader.own(data.totals)
        totals = read_totals(path, places=reader.own_places, options=reader.options)
    if data.covariates is None:
        return totals
    latest, earlier = (reader.source(name).paths.values() for name in ("wdi", "igme_totals"))
    return xr.Dataset(
        {
            rate: prefer(
                totals.get(rate), reader.recoded(splice(read_wdi(wdi), read_who_totals(who)))
            )
            for rate, wdi, who in zip(_RATES, latest, earlier, strict=True)
        }
    )


def _add_registered_totals(
    totals: xr.Dataset, counts: pd.DataFrame, data: MortalityData, reader: InputReader
) -> xr.Dataset:
    counts = counts[in_use(counts) & ~counts["place"].isin(places_with(totals["imr"]))]
    if counts.empty:
        return totals
    reader.notes.tell(f"Total mortality comes from HMD itself for {listed(counts['place'])}.")
    return totals.combine_first(registered_totals(counts, data.infant_share_lived))


def _totals_on_grid(
    totals: xr.Dataset, places: pd.Index, data: MortalityData, reader: InputReader
) -> xr.Dataset:
    totals = consistent_totals(totals.reindex(place=list(places)), reader.notes)
    years = totals["imr"].dropna("year", how="all").indexes["year"]
    if not ((years >= FIRST_YEAR) & (years <= LAST_YEAR)).any():
        raise InputError(
            f"no place has total mortality from {FIRST_YEAR} on: {listed(places) or 'none given'}",
            file=data.totals,
        )
    span = range(max(FIRST_YEAR, years.min()), min(LAST_YEAR, years.max()) + 1)
    rates = on_grid(totals.to_dataarray("rate"), places, span, "total mortality", reader.notes)
    return rates.to_dataset("rate")


def _reject_without_totals(
    rows: pd.DataFrame, places: pd.Index, totals: xr.Dataset, reader: InputReader
) -> None:
    without = places.difference(places_with(totals["imr"]))
    if len(without):
        reader.notes.warn(
            f"These places have no total mortality, so they get no estimates and any observations "
            f"of theirs are left out: {listed(without, len(without))}."
        )
    reject(rows, rows["place"].isin(without), "no totals: this place has no total mortality")
    uncovered = in_use(rows) & values_at(totals["imr"], rows).isna()
    if uncovered.any():
        reader.notes.warn(
            f"{uncovered.sum()} rows are left out because their year has no total mortality: "
            f"{listed(rows.loc[uncovered, 'place'])}."
        )
    reject(rows, uncovered, "no totals: this year has no total mortality")


def load_inputs(config: MortalityConfig, data_dir: Path | None) -> Inputs:
    inputs = load_mortality_inputs(config.data, data_dir=data_dir)
    return inputs if config.births_run is None else _with_estimated_srb(inputs, config)


def _with_estimated_srb(inputs: Inputs, config: MortalityConfig) -> Inputs:
    """The inputs with the births run's median sex ratios at birth as the covariate `srb`."""
    assert config.births_run is not None
    run = read_run(config.births_run)
    if run.model != "births":
        cause = f"`births_run` must be a run of the births model, not of {run.model}"
    elif not run.converged:
        cause = "`births_run` has not converged; carry it on with `srbmodel continue`"
    elif run.info["simulated"] and not config.simulated:
        cause = "`births_run` is simulated, but this config does not say `simulated = true`"
    elif not inputs.places.index.isin(run.tables["estimates"]["place"]).any():
        cause = f"`births_run` has none of these places: {listed(inputs.places.index)}"
    else:
        cause = ""
    if cause:
        raise InputError(cause, file=run.path)

    medians = run.tables["estimates"].set_index(["place", "year"])["median"].to_xarray()
    srb = medians.reindex_like(inputs.covariates["imr"])
    notes = Notes(inputs.notes)
    notes.tell(f"Sex ratios at birth are the medians of the births run {run.path.name}.")
    if len(lacking := inputs.places.index.difference(medians.indexes["place"])):
        notes.warn(f"That run lacks these places, which keep {DEFAULT_SRB}: {listed(lacking)}.")
    table = "tables/estimates.csv"
    source = InputFile(f"{run.path.name}/{table}", run.info["contents"][table]["sha256"])
    covariates = inputs.covariates.assign(srb=srb.fillna(DEFAULT_SRB))
    return replace(inputs, covariates=covariates, files=[*inputs.files, source], notes=notes)
