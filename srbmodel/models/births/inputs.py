"""From a config's `[data]` to the tables that it names, and on to the rows that are fitted."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel import places as known_places
from srbmodel.core.errors import InputError, Routine
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, GivenTables, Inputs
from srbmodel.demography.children import implied_births
from srbmodel.demography.covariates import (
    finished_inputs,
    join_tables,
    on_grid,
    places_with,
    prefer,
    registered_births,
    values_at,
)
from srbmodel.demography.registers import (
    counts_error,
    fill_errors_from_births,
    merge_thin_births,
)
from srbmodel.demography.rows import (
    BIRTHS_COLUMNS,
    CHILDREN,
    OWN_TABLE,
    PARTS,
    SERIES,
    Notes,
    each_series,
    fill_collected,
    fill_default_errors,
    in_use,
    listed,
    ratios_at_birth,
    registered_twice,
    reject,
    reject_outside_model_years,
    report_screening,
    split,
    stack,
    table_scatter,
)
from srbmodel.demography.screening import (
    BIRTH_HISTORIES,
    gross_errors,
    impossible_ratios,
    reject_given_again,
    uncounted,
)
from srbmodel.models.births.config import BirthsConfig, BirthsData, BirthsPreparation
from srbmodel.models.births.open_data import (
    PUBLISHED_SE_LOG,
    grouped_rows,
    rows_of_parts,
    rows_of_sources,
)
from srbmodel.models.births.schema import SCHEMA
from srbmodel.models.births.wider_fit import with_parents
from srbmodel.places import countries, match_country
from srbmodel.places.regions import group_codes
from srbmodel.runs.earlier import shipped_world
from srbmodel.sources import catalogue
from srbmodel.sources.reading import InputReader
from srbmodel.tables.covariates import read_fertility, read_fertility_trajectories
from srbmodel.tables.evidence import chooses_among_births, with_known_births

_WPP_BOUNDS = {0.025: "95l", 0.1: "80l", 0.9: "80u", 0.975: "95u"}
# The open sources do not always tell a DHS from other birth histories.
_PROGRAMMES = dict.fromkeys(BIRTH_HISTORIES, "birth histories") | {"Census": "census"}
_YEARS = range(FIRST_YEAR, LAST_YEAR + 1)


def read_tables(config: BirthsConfig, data_dir: Path | None) -> GivenTables:
    # The published models for provinces ask of each whether it is inflated, whatever its country.
    is_open = config.settings.at_risk == "all"
    at_risk = (
        frozenset(countries().index) if is_open else known_places.at_risk(config.settings.at_risk)
    )
    tables = read_data(config.data, at_risk=at_risk, data_dir=data_dir)
    places = tables.places.copy()
    if is_open and not places["at_risk"].any():
        places["at_risk"] = True
    if config.at_risk is not None:
        places["at_risk"] = places.index.isin([_code(p, places, "at_risk") for p in config.at_risk])
    for place, region in config.regions.items():
        places.loc[_code(place, places, "regions"), "region"] = region
    tables = replace(tables, places=places)
    if not config.settings.shared_within_parent:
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
        open_rows = [*rows_of_sources(data, reader), *rows_of_parts(data, reader)]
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


def as_groups(tables: GivenTables, by: Sequence[str]) -> GivenTables:
    """From rows with a `group`. A place with groups but without a parent is their parent.

    The places gain `whole`, `whole_name` and `group`, which is empty if there is no `by`.
    """
    rows, places = tables.rows.copy(), tables.places
    is_whole = _is_parent_of_others(places)
    reason = "the parent itself: the fit adds up its provinces"
    reject(rows, rows["place"].isin(places.index[is_whole]), reason)
    places = places[~is_whole]
    if not by and len(alone := places.index[places["parent"] == ""]):
        raise InputError(
            f"variant 'groups' needs groups, but {listed(alone)} has none. Give provinces a "
            "`parent` in the places file, or name a column in `by` under [data.reading]"
        )
    places = places.assign(whole=places.index, whole_name=places["name"], group="")
    places["parent"] = places["parent"].mask(places["parent"] == "", places["whole"])
    # A region's baseline is its parent's, so it must have only one.
    parent_names = places["parent"].map(countries()["name"]).fillna(places["name"])
    is_shared = places.groupby("region")["parent"].transform("nunique") > 1
    is_usual = places["region"] == places["parent"].map(countries()["region"])
    places["region"] = places["region"].mask(is_shared | is_usual, parent_names)
    if not by:
        return replace(tables, places=places, rows=rows)

    labels = rows.pop("group")
    used = in_use(rows) & rows["place"].isin(places.index)
    pairs = pd.DataFrame({"whole": rows["place"], "group": labels})[used].drop_duplicates()
    if len(without := places.index.difference(pairs["whole"])):
        tables.notes.append(f"Left out, as they have no rows by {listed(by)}: {listed(without)}.")
    cells = places.drop(columns="group").merge(pairs, on="whole")
    cells["name"] += ", " + cells["group"].map(lambda label: group_name(label, by))
    cells.index = pd.Index(group_codes(cells["whole"], cells["group"]), name="place")
    rows["place"] = group_codes(rows["place"], labels)

    # Each group has the fertility of its place, but births of its own.
    covariates = tables.covariates
    of_places = covariates.drop_vars("births", errors="ignore")
    if of_places.data_vars:
        of_places = of_places.reindex(place=list(places.index)).sel(place=cells["whole"].tolist())
        of_places = of_places.assign_coords(place=list(cells.index))
        covariates = of_places.merge(covariates.drop_vars(of_places.data_vars), join="outer")
    return replace(tables, places=cells, rows=rows, covariates=covariates)


def group_name(label: str, by: Sequence[str]) -> str:
    """A number says nothing without its heading: "birth order 3", but "Urban"."""
    is_number = label[:1].isdigit() or label[:1] in "<>"
    return f"{by[0].replace('_', ' ')} {label}" if is_number and len(by) == 1 else label


def _is_parent_of_others(places: pd.DataFrame) -> pd.Series:
    """A country among its own provinces, which a file may list under any of its names."""
    named = places["name"].map(lambda name: match_country(name).place)
    is_parent = (places["parent"] == "") & places.index.isin(places["parent"])
    return is_parent | ((named == places["parent"]) & places["parent"].duplicated(keep=False))


def prepare_inputs(
    tables: GivenTables,
    rules: BirthsPreparation,
    earlier: Inputs | None = None,
    *,
    as_published: bool = True,
) -> Inputs:
    """`as_published` is for the published models, which know neither gross nor lasting errors."""
    of_groups = "whole" in tables.places
    if of_groups and earlier is not None and "whole" in earlier.places:
        # Groups lean on each other, so all are fitted again.
        places = earlier.places.combine_first(tables.places).astype({"at_risk": bool})
        order = earlier.places.index.union(tables.places.index, sort=False)
        places.loc[tables.places.index, "at_risk"] = tables.places["at_risk"]
        tables = replace(tables, places=places.loc[order, list(tables.places)])
    given, is_wanted = join_tables(tables, earlier, SCHEMA)
    places, notes, rows = tables.places, Notes(given.notes), given.rows[is_wanted].copy()
    covariates = _on_grid(given.covariates, places.index, notes)
    stated = covariates["births"]
    recalled = _recalled_births(rows[in_use(rows)], stated, earlier)

    counted = registered_births(rows[in_use(rows)], stated).fillna(recalled)
    fill_errors_from_births(rows, values_at(stated.fillna(counted), rows), notes)
    cleaned = prepare_births_observations(
        rows, rules, notes, given.rows[~is_wanted], of_groups=of_groups, as_published=as_published
    )

    # Rows that screening rejects do not count births either.
    registered = registered_births(cleaned[0], stated).fillna(recalled)
    is_country = (places["parent"] == "") & (not of_groups and not _is_selection(rules))
    counted = with_known_births(registered, stated, places.index[is_country], notes)
    counted = counted.where(stated.isnull())
    if len(taken := places_with(counted.where(counted == registered))):
        note = (
            f"Where no total births are given, those of {listed(taken)} are the registered counts, "
            "interpolated over short gaps. If these are a sample or incomplete, missing births are "
            "too low: give total births (--births in a refit)."
        )
        notes.tell(Routine(note))
    covariates["births"] = stated.fillna(counted)
    implied = implied_births(rows[in_use(rows)], stated)
    implied = implied.where(covariates["births"].isnull().all("year"))
    if len(taken := places_with(implied)):
        notes.tell(f"Total births are those that the counted children imply: {listed(taken)}.")
        covariates["births"] = covariates["births"].fillna(implied)
    with_births = places_with(covariates["births"])
    if len(with_births) and len(without := places.index.difference(with_births)):
        notes.warn(f"These places have no series of total births: {listed(without)}.")
    return finished_inputs(places, cleaned, covariates, given, notes)


def _is_selection(rules: BirthsPreparation) -> bool:
    return isinstance(rules, BirthsData) and chooses_among_births(rules.reading)


def _on_grid(given: xr.Dataset, places: pd.Index, notes: Notes) -> xr.Dataset:
    unknown = xr.DataArray(np.nan, {"place": list(places), "year": list(_YEARS)}, ["place", "year"])
    covariates = {"fertility": unknown, "births": unknown.copy()}
    for name, values in given.data_vars.items():
        if "year" in values.dims:
            covariates[str(name)] = on_grid(values, places, _YEARS, str(name), notes)
        else:
            covariates[str(name)] = values.reindex(place=list(places))
    return xr.Dataset(covariates)


def _recalled_births(
    rows: pd.DataFrame, like: xr.DataArray, earlier: Inputs | None
) -> xr.DataArray:
    """The earlier fit's births, in the years that a register now gives without counts."""
    if earlier is None or "births" not in earlier.covariates:
        return xr.full_like(like, np.nan)
    uncounted = rows[rows["males"].isna()].assign(males=1, females=1)
    years = registered_births(uncounted, like).notnull()
    return earlier.covariates["births"].reindex_like(like).where(years)


def prepare_births_observations(
    rows: pd.DataFrame,
    settings: BirthsPreparation,
    notes: Notes | None = None,
    others: pd.DataFrame | None = None,
    *,
    of_groups: bool = False,
    as_published: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit and the rows left out, which together are exactly the rows given.

    A row that already has a `reason` stays out. Where two series register the same years, the
    one that comes first in `rows` counts. `others` are rows of places that are not fitted now:
    screening judges a compiler's habits by a whole table.
    """
    notes = Notes() if notes is None else notes
    rows = _with_errors(rows)
    default_se_log = settings.default_se_log or PUBLISHED_SE_LOG
    if as_published:
        reason = "not used by the published models: children, and gaps between parts"
        reject(rows, rows["source_type"].isin([CHILDREN, PARTS]), reason)
    _reject_repeated_censuses(rows)
    reject_given_again(rows, SCHEMA, _PROGRAMMES, notes)
    if "complete" in rows:
        # Any row of a user's register may state it for all. An open source states it year by year.
        is_stated = rows.groupby(SERIES)["complete"].transform("any")
        is_stated = is_stated.where(rows["table"] == OWN_TABLE, rows["complete"])
        rows["complete"] = is_stated & (rows["source_type"] == "VR")
    repeated = registered_twice(rows, ["place"])
    scatter = pd.Series(np.nan, index=rows.index)
    if not as_published and settings.default_se_log is None:
        bare = _judged(rows)
        scatter = table_scatter(bare[bare["se_log"].isna()], default_se_log).reindex(rows.index)
    if not rows["unscreened"].all():
        others = _with_errors(rows.iloc[:0] if others is None else others)
        # A series is screened whole: rows that another source covers still serve as neighbours.
        candidates = in_use(rows) & (repeated == "") & ~rows["unscreened"]
        judged = ratios_at_birth(_judged(rows))
        _reject_uncounted(rows, judged, others, notes)
        # An assumed share is still a plausible neighbour, so these rules see every row again.
        judged = judged.assign(se_log=judged["se_log"].fillna(scatter).fillna(default_se_log))
        errors = impossible_ratios(judged, of_group=of_groups).reindex(rows.index, fill_value="")
        if as_published:
            for series in each_series(judged):
                errors[series.index] = gross_errors(series, of_group=of_groups)
        reject(rows, ~rows["unscreened"], errors)
        report_screening(ratios_at_birth(rows[candidates]), notes)
    rows["reason"] = rows["reason"].mask(repeated != "", repeated)

    merge_thin_births(rows, settings.merge_se_log, settings.merge_max_years)
    reject(rows, ~_has_ratio(rows), "no ratio: the period has no boys or no girls")
    recalled = np.floor(rows["collected"] - (rows["year_from"] + rows["year_to"] + 1) / 2)
    reject(
        rows,
        ~rows["source_type"].isin(["VR", CHILDREN, PARTS]) & (recalled > settings.recall_years),
        f"recall: more than {settings.recall_years} years before the survey",
    )
    if (scattered := in_use(rows) & scatter.notna()).any():
        rows.loc[scattered, "se_log"] = scatter[scattered]
        notes.tell(
            f"{scattered.sum()} rows without a sampling error take the one that their scatter "
            f"shows, typically {scatter[scattered].median():.3f} on the log scale: "
            f"{listed(rows.loc[scattered, 'place'])}. Give counts or errors if you have them."
        )
    fill_default_errors(rows, default_se_log, notes)
    fill_collected(rows, settings.recall_years)
    return split(rows)


def _with_errors(rows: pd.DataFrame) -> pd.DataFrame:
    rows = stack([rows], BIRTHS_COLUMNS)
    reject_outside_model_years(rows)
    return rows.fillna({"se_log": counts_error(rows["males"], rows["females"])})


def _has_ratio(rows: pd.DataFrame) -> pd.Series:
    return (rows["srb"] > 0) & np.isfinite(rows["srb"])


def _judged(rows: pd.DataFrame) -> pd.DataFrame:
    judged = rows[in_use(rows) & _has_ratio(rows)]
    return judged.assign(se_log=judged["se_log"].where(judged["se_log"] > 0))


def _reject_repeated_censuses(rows: pd.DataFrame) -> None:
    """Of the tables that have one census's children, the first counts."""
    children = rows[in_use(rows) & (rows["source_type"] == CHILDREN)]
    first = children.groupby(["place", "collected"])["table"].transform("first")
    repeated = children.index[first.notna() & (first != children["table"])]
    reject(rows, rows.index.isin(repeated), "same births: an earlier table has this census")


def _reject_uncounted(
    rows: pd.DataFrame, judged: pd.DataFrame, others: pd.DataFrame, notes: Notes
) -> None:
    others = _judged(others[others["table"].isin(judged["table"])])
    whole = pd.concat([judged, others.set_axis(others.index + len(rows))])
    # Derived rows may repeat by construction.
    for _, table in whole[~whole["derived"]].groupby("table", sort=False):
        reasons = uncounted(table)
        if (reasons != "").mean() > 0.5:
            notes.warn(
                f"Most rows of {listed(table['file']) or 'the observations'} repeat a ratio or "
                "counts more exactly than chance allows, as in a table that was made up or "
                "smoothed. They are kept, but if they are not real counts, the intervals will be "
                "too narrow."
            )
        else:
            reject(rows, ~rows["unscreened"], reasons.reindex(rows.index, fill_value=""))


def early_observations(inputs: Inputs) -> pd.DataFrame:
    """The run's places' rows that were left out for their date alone, and that have an error."""
    rows = inputs.excluded
    rows = rows[
        (rows["reason"] == f"before {FIRST_YEAR}") & rows["place"].isin(inputs.places.index)
    ]
    rows = rows[np.isfinite(rows["se_log"]) & (rows["se_log"] > 0) & (rows["srb"] > 0)]
    return rows[registered_twice(rows.assign(reason="", table=rows["file"]), ["place"]) == ""]
