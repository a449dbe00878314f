"""From the `[data]` table of a births config to checked inputs."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel import places as known_places
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, Inputs
from srbmodel.demography.covariates import on_grid, places_with, prefer, values_at
from srbmodel.demography.registration import fill_errors_from_births
from srbmodel.demography.rows import BIRTHS_COLUMNS, Notes, listed
from srbmodel.demography.updates import registered_births
from srbmodel.models.births.cleaning import prepare_births_observations
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.data_config import BirthsData
from srbmodel.models.births.open_rows import province_rows, rows_of_sources
from srbmodel.models.births.schema import SCHEMA
from srbmodel.places import countries
from srbmodel.sources import catalogue
from srbmodel.sources.input_reader import InputReader
from srbmodel.tables.covariates import read_fertility, read_fertility_trajectories

_YEARS = range(FIRST_YEAR, LAST_YEAR + 1)
_WPP_BOUNDS = {0.025: "95l", 0.1: "80l", 0.9: "80u", 0.975: "95u"}


def load_births_inputs(
    data: BirthsData,
    *,
    at_risk: Collection[str],
    data_dir: Path | str | None = None,
    candidates: pd.DataFrame | None = None,
) -> Inputs:
    """Read, screen and check everything that the births model needs.

    `at_risk` holds the countries that may have an inflation. A province follows its parent, and a
    table of places overrides both. `data_dir` is a local copy of the open sources.
    """
    reader = InputReader(data, SCHEMA, data_dir, candidates)
    open_births: xr.DataArray | None
    if data.subnational:
        provinces, open_births = province_rows(data.sources[0], reader)
        reader.own_places = _provinces(provinces["place"], catalogue()[data.sources[0]].place)
        own_rows, open_rows = reader.own_observations(), [provinces]
    else:
        own_rows = reader.own_observations()
        open_rows = rows_of_sources(data, reader)
        open_births = reader.recoded(reader.wpp_births) if data.covariates else None

    given = _fertility(data, reader)
    if (births := reader.births(open_births)) is not None:
        given["births"] = births
    rows = reader.rows_to_prepare([*own_rows, *open_rows], BIRTHS_COLUMNS)
    if births is not None:
        fill_errors_from_births(rows, values_at(births, rows), reader.notes)
    observations, excluded = prepare_births_observations(rows, data, reader.notes)

    observed = [*observations["place"], *(own_rows[0]["place"] if own_rows else ())]
    places = _with_risk(reader.places(observed, countries().index), at_risk, reader.own_codes())
    return reader.inputs(places, observations, excluded, _covariates(given, places.index, reader))


def _provinces(names: pd.Series, parent: str) -> pd.DataFrame:
    index = pd.Index(sorted(set(names)), name="place")
    return pd.DataFrame(
        {"name": index, "region": countries().loc[parent, "name"], "parent": parent}, index=index
    )


def _with_risk(
    places: pd.DataFrame, at_risk: Collection[str], codes: dict[str, str]
) -> pd.DataFrame:
    places = places.reindex(columns=["name", "region", "at_risk", "parent"])
    parent = places["parent"].astype(object).where(places["parent"].notna(), "").astype(str)
    listed_places = [codes[country] for country in at_risk if country in codes]
    by_default = parent.isin(at_risk) | places.index.isin(listed_places)
    stated = places["at_risk"].astype("boolean")
    return places.assign(at_risk=stated.fillna(by_default).astype(bool), parent=parent)


def _fertility(data: BirthsData, reader: InputReader) -> dict[str, xr.DataArray]:
    readers = {"fertility": read_fertility, "fertility_trajectories": read_fertility_trajectories}
    given = {
        name: read(reader.own(path), places=reader.own_places, options=reader.options)
        for name, read in readers.items()
        if (path := getattr(data, name)) is not None
    }
    if data.covariates is None:
        return given

    wpp = reader.source("wpp")
    past = read_fertility(wpp.path("tfr.txt"))

    def projection(variant: str) -> xr.DataArray:
        future = read_fertility(wpp.path(f"tfrproj{variant}.txt"))
        return reader.recoded(past.combine_first(future))

    bounds = xr.concat(
        [projection(variant) for variant in _WPP_BOUNDS.values()],
        pd.Index(list(_WPP_BOUNDS), name="quantile"),
        join="outer",
    )
    own = given.get("fertility")
    # WPP's bounds do not belong around someone else's projection.
    bounds = bounds.drop_sel(place=[] if own is None else places_with(own), errors="ignore")
    return given | {"fertility": prefer(own, projection("Med")), "fertility_bounds": bounds}


def _covariates(
    given: dict[str, xr.DataArray], places: pd.Index, reader: InputReader
) -> xr.Dataset:
    unknown = xr.DataArray(np.nan, {"place": list(places), "year": list(_YEARS)}, ["place", "year"])
    covariates = {"fertility": unknown, "births": unknown.copy()}
    for name, values in given.items():
        covariates[name] = on_grid(values, places, _YEARS, name, reader.notes)
    without = places.difference(places_with(covariates["births"]))
    if "births" in given and len(without):
        reader.notes.warn(f"These places have no series of total births: {listed(without)}.")
    return xr.Dataset(covariates)


def with_registered_births(inputs: Inputs) -> Inputs:
    """Places without a series of total births take the births that their rows count."""
    given = inputs.covariates["births"]
    counted = registered_births(inputs.observations, given).where(given.isnull().all("year"))
    taken = counted["place"].values[counted.notnull().any("year").values]
    notes = Notes(inputs.notes)
    if len(taken):
        notes.tell(
            f"Total births of {listed(taken)} are the registered counts, interpolated over short "
            "gaps. If these are a sample or incomplete, missing births are too low: use --births."
        )
    covariates = inputs.covariates.assign(births=given.fillna(counted))
    return replace(inputs, covariates=covariates, notes=notes)


def load_inputs(config: BirthsConfig, data_dir: Path | None) -> Inputs:
    # The models for provinces ask of each whether it has an inflation, whatever its country.
    everywhere = frozenset(known_places.countries().index)
    listed = everywhere if config.is_subnational else known_places.at_risk(config.variant)
    inputs = load_births_inputs(config.data, at_risk=listed, data_dir=data_dir)
    places = inputs.places.copy()
    if config.is_subnational and not places["at_risk"].any():
        places["at_risk"] = True
    if config.at_risk is not None:
        places["at_risk"] = places.index.isin([_code(p, places, "at_risk") for p in config.at_risk])
    for place, region in config.regions.items():
        places.loc[_code(place, places, "regions"), "region"] = region
    return replace(inputs, places=places)


def _code(text: str, places: pd.DataFrame, key: str) -> str:
    """The code of the place that a config names, by its code or its name."""
    named = places.index[places["name"].str.casefold() == text.casefold()]
    for code in (text, *named, known_places.match_country(text).place):
        if code in places.index:
            return str(code)
    raise InputError(f"`{key}` names '{text}', which is not among this run's places")
