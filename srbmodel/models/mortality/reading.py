"""From the `[data]` table of a mortality config to the tables that it names."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, GivenTables, InputFile
from srbmodel.demography.covariates import (
    places_with,
    registered_totals,
    splice,
    with_infant_share,
)
from srbmodel.demography.registration import mortality_ratios
from srbmodel.demography.rows import (
    Notes,
    in_use,
    listed,
    reject,
)
from srbmodel.demography.same_surveys import follow_exclusions, reject_repeated_periods, samples_of
from srbmodel.demography.survey_rates import reject_overlapping_rounds, survey_ratios
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.data_config import MortalityData
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.runs.run import read_run
from srbmodel.sources import igme
from srbmodel.sources.hmd import read_hmd_deaths
from srbmodel.sources.input_reader import InputReader
from srbmodel.sources.totals import read_wdi, read_who_totals
from srbmodel.sources.who import read_who_surveys
from srbmodel.tables.covariates import read_totals
from srbmodel.tables.producers.igme import LEFT_OUT

_RATES = ("imr", "u5mr")
_IGME, _SURVEYS = "igme2024", "who_surveys"


def read_tables(config: MortalityConfig, data_dir: Path | None) -> GivenTables:
    tables = read_data(config.data, data_dir=data_dir)
    return tables if config.births_run is None else _with_estimated_srb(tables, config)


def read_data(
    data: MortalityData,
    *,
    data_dir: Path | str | None = None,
    candidates: pd.DataFrame | None = None,
) -> GivenTables:
    """`data_dir` is a local copy of the open sources."""
    reader = InputReader(data, SCHEMA, data_dir, candidates)
    own_rows, open_rows = reader.own_observations(), []
    uses_igme = _IGME in (*data.sources, data.covariates)
    database = igme.read_igme(reader.source(_IGME).path()) if uses_igme else pd.DataFrame()
    totals = _totals(data, reader, database)
    published = _surveys_and_database(data, reader, database)
    for name in data.sources:
        if name == "hmd_deaths":
            counts = _registered_deaths(reader)
            open_rows.append(mortality_ratios(counts, infant_share_lived=data.infant_share_lived))
            totals = _add_registered_totals(totals, counts, data, reader)
        else:
            open_rows.append(reader.recoded_rows(published[name]))
    rows = reader.rows(own_rows, open_rows)
    with_totals = places_with(totals["imr"]) if totals else ()
    places = reader.places(rows.loc[in_use(rows), "place"], with_totals)

    covariates = {str(name): values for name, values in totals.data_vars.items()}
    births = reader.births(reader.recoded(reader.wpp_births) if data.covariates else None)
    return reader.tables(places, rows, covariates | ({} if births is None else {"births": births}))


def _registered_deaths(reader: InputReader) -> pd.DataFrame:
    paths = reader.source("hmd_deaths").paths.values()
    counts = read_hmd_deaths(
        [path for path in paths if "Deaths" in path.name],
        [path for path in paths if "Exposures" in path.name],
    )
    reject(counts, counts["year_from"] < FIRST_YEAR, f"before {FIRST_YEAR}")
    return reader.recoded_rows(counts)


def _surveys_and_database(
    data: MortalityData, reader: InputReader, database: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The rows of WHO's table of surveys and of IGME's database, which share many surveys."""
    tables: dict[str, pd.DataFrame] = {}
    if _IGME in data.sources:
        tables[_IGME] = igme.igme_observations(database, reader.source(_IGME).path())
    if _SURVEYS not in data.sources:
        return tables
    surveys = survey_ratios(read_who_surveys(*reader.source(_SURVEYS).paths.values()))
    reader.notes.tell("Survey ratios for ages 1-4 are derived from infant and under-five rates.")
    if (by_sex := tables.get(_IGME)) is not None:
        follow_exclusions(surveys, by_sex, igme.igme_series_of_both_sexes(database), LEFT_OUT)
    if data.screen:
        reject_overlapping_rounds(surveys, "" if by_sex is None else samples_of(surveys, by_sex))
    if by_sex is not None:
        reject_repeated_periods(surveys, by_sex)
    return tables | {_SURVEYS: surveys}


def _totals(data: MortalityData, reader: InputReader, database: pd.DataFrame) -> xr.Dataset:
    totals = xr.Dataset()
    if data.totals is not None:
        path = reader.own(data.totals)
        totals = read_totals(path, places=reader.own_places, options=reader.options)
    if data.covariates is None:
        return totals
    latest, earlier = (reader.source(name).paths.values() for name in ("wdi", "igme_totals"))
    public = xr.Dataset(
        {
            rate: splice(read_wdi(wdi), read_who_totals(who))
            for rate, wdi, who in zip(_RATES, latest, earlier, strict=True)
        }
    )
    if data.covariates == _IGME:
        of_round = igme.igme_totals(database, reader.source(_IGME).path())
        public = of_round.assign(imr=with_infant_share(of_round["u5mr"], public))
    public = xr.Dataset({name: reader.recoded(values) for name, values in public.items()})
    if not totals:
        return public
    return totals.combine_first(public.drop_sel(place=places_with(totals["imr"]), errors="ignore"))


def _add_registered_totals(
    totals: xr.Dataset, counts: pd.DataFrame, data: MortalityData, reader: InputReader
) -> xr.Dataset:
    counts = counts[in_use(counts) & ~counts["place"].isin(places_with(totals["imr"]))]
    if counts.empty:
        return totals
    reader.notes.tell(f"Total mortality comes from HMD itself for {listed(counts['place'])}.")
    return totals.combine_first(registered_totals(counts, data.infant_share_lived))


def _with_estimated_srb(tables: GivenTables, config: MortalityConfig) -> GivenTables:
    """The tables with the births run's median sex ratios at birth as the covariate `srb`."""
    assert config.births_run is not None
    run = read_run(config.births_run)
    if run.model != "births":
        cause = f"`births_run` must be a run of the births model, not of {run.model}"
    elif not run.converged:
        cause = "`births_run` has not converged; carry it on with `srbmodel continue`"
    elif run.info["simulated"] and not config.simulated:
        cause = "`births_run` is simulated, but this config does not say `simulated = true`"
    elif not tables.places.index.isin(run.tables["estimates"]["place"]).any():
        cause = f"`births_run` has none of these places: {listed(tables.places.index)}"
    else:
        cause = ""
    if cause:
        raise InputError(cause, file=run.path)

    medians = run.tables["estimates"].set_index(["place", "year"])["median"].to_xarray()
    notes = Notes(tables.notes)
    notes.tell(f"Sex ratios at birth are the medians of the births run {Path(run.name).name}.")
    table = "tables/estimates.csv"
    source = InputFile(f"{Path(run.name).name}/{table}", run.info["contents"][table]["sha256"])
    covariates = tables.covariates.merge(medians.rename("srb"), join="outer")
    return replace(tables, covariates=covariates, files=[*tables.files, source], notes=notes)
