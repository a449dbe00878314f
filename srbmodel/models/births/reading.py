"""From the `[data]` table of a births config to the tables that it names."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel import places as known_places
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import GivenTables
from srbmodel.demography.covariates import places_with, prefer
from srbmodel.demography.rows import in_use
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.data_config import BirthsData
from srbmodel.models.births.groups.places import as_groups
from srbmodel.models.births.groups.world import with_parents
from srbmodel.models.births.open_rows import grouped_rows, rows_of_sources
from srbmodel.models.births.schema import SCHEMA
from srbmodel.places import countries
from srbmodel.runs.earlier import shipped_world
from srbmodel.sources import catalogue
from srbmodel.sources.input_reader import InputReader
from srbmodel.tables.covariates import read_fertility, read_fertility_trajectories

_WPP_BOUNDS = {0.025: "95l", 0.1: "80l", 0.9: "80u", 0.975: "95u"}


def read_tables(config: BirthsConfig, data_dir: Path | None) -> GivenTables:
    # The published models for provinces ask of each whether it is inflated, whatever its country.
    is_open = config.variant in ("transition", "levels")
    at_risk = frozenset(countries().index) if is_open else known_places.at_risk(config.variant)
    tables = read_data(config.data, at_risk=at_risk, data_dir=data_dir)
    places = tables.places.copy()
    if is_open and not places["at_risk"].any():
        places["at_risk"] = True
    if config.at_risk is not None:
        places["at_risk"] = places.index.isin([_code(p, places, "at_risk") for p in config.at_risk])
    for place, region in config.regions.items():
        places.loc[_code(place, places, "regions"), "region"] = region
    tables = replace(tables, places=places)
    if config.variant != "groups":
        return tables
    return with_parents(as_groups(tables, config.data.reading.by), shipped_world("births"), config)


def read_data(
    data: BirthsData,
    *,
    at_risk: Collection[str],
    data_dir: Path | str | None = None,
    candidates: pd.DataFrame | None = None,
) -> GivenTables:
    """`at_risk` holds the countries that may have an inflation.

    A province follows its parent, and a table of places overrides both. `data_dir` is a local copy
    of the open sources. With `by`, the rows have a `group`.
    """
    reader = InputReader(data, SCHEMA, data_dir, candidates)
    open_births: xr.DataArray | None
    if data.subnational or (data.sources and data.reading.by):
        grouped, open_births = grouped_rows(data, reader)
        if data.subnational:
            reader.own_places = _provinces(grouped["place"], catalogue()[data.sources[0]].place)
        own_rows, open_rows = reader.own_observations(with_groups=True), [grouped]
    else:
        own_rows = reader.own_observations(with_groups=True)
        open_rows = rows_of_sources(data, reader)
        open_births = reader.recoded(reader.wpp_births) if data.covariates else None

    covariates = _fertility(data, reader)
    if (births := reader.births(open_births)) is not None:
        covariates["births"] = births
    rows = reader.rows(own_rows, open_rows)
    if data.reading.by:
        rows["group"] = [label for table in (*own_rows, *open_rows) for label in table["group"]]
    observed = [*rows.loc[in_use(rows), "place"], *(own_rows[0]["place"] if own_rows else ())]
    places = _with_risk(reader.places(observed, countries().index), at_risk, reader.own_codes())
    return reader.tables(places, rows, covariates)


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


def _code(text: str, places: pd.DataFrame, key: str) -> str:
    """The code of the place that a config names, by its code or its name."""
    named = places.index[places["name"].str.casefold() == text.casefold()]
    for code in (text, *named, known_places.match_country(text).place):
        if code in places.index:
            return str(code)
    raise InputError(f"`{key}` names '{text}', which is not among this run's places")
