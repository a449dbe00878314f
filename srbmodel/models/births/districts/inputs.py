"""From a table of districts, their map and a wider fit to the inputs of a fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError, Routine
from srbmodel.core.inputs import GivenTables, Inputs
from srbmodel.core.model import EarlierFit
from srbmodel.demography.children import births_of_children
from srbmodel.demography.covariates import finished_inputs, values_at
from srbmodel.demography.registers import counts_error, fill_errors_from_births
from srbmodel.demography.rows import (
    CHILDREN,
    OWN_TABLE,
    Notes,
    fill_collected,
    fill_default_errors,
    in_use,
    listed,
    model_year,
    period_name,
    reject,
    report_screening,
    split,
)
from srbmodel.demography.screening import impossible_ratios
from srbmodel.models.births.districts.config import DistrictsConfig, DistrictsData
from srbmodel.models.births.refit import find_parent
from srbmodel.models.births.schema import SCHEMA
from srbmodel.models.births.wider_fit import fitted_log_baselines
from srbmodel.places import countries, geography
from srbmodel.runs.earlier import shipped_world
from srbmodel.sources import catalogue
from srbmodel.sources import districts as source
from srbmodel.sources.reading import InputReader

MAX_DISTRICTS = 10_000
MAX_PERIODS = 100
MAX_CELLS = 40_000
NATURAL = ("log_natural_mean", "log_natural_sd", "natural_spread", "regional_norm")
_COMPLETE_COUNTS = ("VR", "Census", CHILDREN)


def read_tables(config: DistrictsConfig, data_dir: Path | None, wider: EarlierFit) -> GivenTables:
    data = config.data
    reader = InputReader(data, SCHEMA, data_dir)
    path, boundaries, options = data.observations, data.boundaries, data.reading
    if path is None:
        path, options = (
            reader.source("india_districts").path(source.INDIA_TABLE),
            source.INDIA_READING,
        )
        boundaries = boundaries or reader.source("india_district_map").path(source.INDIA_MAP)
    else:
        reader.own(path)
    parent, parent_name = find_parent(wider, data.parent or catalogue()[data.sources[0]].place)
    natural = _natural_level(wider, parent, config.natural, reader.notes)

    rows, districts = source.read_districts(path, SCHEMA, options, parent)
    spans = rows.loc[in_use(rows), ["year_from", "year_to"]].drop_duplicates()
    _check_size(len(districts), len(spans) if "age_from" in rows else len(periods_of(spans)), path)
    covariates, files = {}, []
    if boundaries is not None:
        key, encoding = data.boundary_key, options.encoding
        mapped = source.with_shapes(districts, boundaries, key, encoding, reader.notes)
        districts, files = mapped.districts, [mapped.file] * bool(data.boundaries)
        _check_size(len(districts), len(periods_of(spans)), boundaries)
        covariates = _geography(mapped, reader.notes)
    places = pd.DataFrame(
        {
            "name": source.display_names(districts),
            "region": districts["state"].mask(districts["state"] == "", parent_name),
            "at_risk": True,
            "parent": parent,
            "parent_name": parent_name,
        }
    )
    reader.own_places = places
    if (births := reader.births(None)) is not None:
        covariates["births"] = births
    covariates |= {name: xr.DataArray(value) for name, value in natural.items()}
    rows = _as_births(rows, parent, path, reader.notes)
    given = reader.rows([rows], []).assign(log_survival=rows["log_survival"].to_numpy())
    tables = reader.tables(places, given, covariates)
    return replace(tables, files=[*tables.files, *files])


def _check_size(districts: int, periods: int, path: Path) -> None:
    if districts < 2:
        raise InputError("has fewer than two districts, so none can borrow from another", file=path)
    if districts > MAX_DISTRICTS or periods > MAX_PERIODS or districts * periods > MAX_CELLS:
        raise InputError(
            f"has {districts:,} districts in {periods:,} periods. The limits are "
            f"{MAX_DISTRICTS:,} districts, {MAX_PERIODS} periods, and {MAX_CELLS:,} for their "
            "product: fit each state alone, or add up years",
            file=path,
        )


def _geography(mapped: source.Mapped, notes: Notes) -> dict[str, xr.DataArray]:
    """Each district's outline, and the positions of its neighbours as text."""
    pairs, places = geography.neighbour_pairs(mapped.shapes), mapped.districts
    neighbours: list[list[str]] = [[] for _ in range(len(places))]
    for one, other in np.vstack([pairs, pairs[:, ::-1]]).tolist():
        neighbours[one].append(str(other))
    if islands := [name for name, own in zip(places["name"], neighbours, strict=True) if not own]:
        notes.tell(f"These have no neighbours, and borrow from the whole: {listed(islands, 40)}.")
    texts = {
        "outline": geography.outlines(mapped.shapes),
        "neighbours": [" ".join(own) for own in neighbours],
    }
    return {name: source.outline_variable(own, places.index) for name, own in texts.items()}


def neighbour_pairs(inputs: Inputs) -> np.ndarray:
    """The positions (pair, 2) of neighbours among the places."""
    known = inputs.covariates
    texts: list[str] = known["neighbours"].values.tolist() if "neighbours" in known else []
    pairs = [(one, int(other)) for one, own in enumerate(texts) for other in own.split()]
    return np.array([pair for pair in pairs if pair[0] < pair[1]], dtype=int).reshape(-1, 2)


def _natural_level(
    wider: EarlierFit, parent: str, fixed: float | None, notes: Notes
) -> dict[str, float]:
    """The NATURAL values.

    A country's natural ratio strays from its baseline for decades. As for groups, half of that
    variance is common to its districts, and half is each one's own.
    """
    if fixed is not None:
        notes.tell(f"Every district's natural level is fixed at {fixed:g}.")
        return dict(zip(NATURAL, (np.log(fixed), 0.0, 0.0, fixed), strict=True))
    if parent not in (known := _baselines(wider)).index and wider.tables:
        return _natural_level(shipped_world("births"), parent, None, notes)
    if parent not in known.index:
        raise InputError(f"{wider.name} has no natural level for '{parent}'; give --natural")
    if not wider.info["converged"]:
        raise InputError(f"{wider.name} has not converged, so its natural levels are not known")
    mean, sd = known.loc[parent]
    drawn = wider.parameters
    if not {"rho", "sigma_eps"} <= set(drawn) or "whole" in wider.inputs.places:
        drawn = shipped_world("births").parameters
    half = float((drawn["sigma_eps"] ** 2 / (1 - drawn["rho"] ** 2)).median()) / 2
    norms = drawn["baseline"].median(("chain", "draw")).to_series()
    norm = norms.get(countries()["region"].get(parent), np.exp(mean))
    notes.tell(Routine(f"The natural level, {np.exp(mean):.3f}, is the parent's in {wider.name}."))
    return dict(zip(NATURAL, (mean, np.sqrt(sd**2 + half), np.sqrt(half), norm), strict=True))


def _baselines(wider: EarlierFit) -> pd.DataFrame:
    """The mean and the standard deviation of each place's log baseline."""
    if not wider.tables:
        names = ["log_baseline_mean", "log_baseline_sd"]
        return wider.inputs.covariates[names].to_dataframe()[names].dropna().astype(float)
    return fitted_log_baselines(wider)


def _as_births(rows: pd.DataFrame, parent: str, path: Path, notes: Notes) -> pd.DataFrame:
    """Children keep their counts, and gain their years of birth, `log_survival` and births."""
    rows = rows.assign(log_survival=0.0, implied_births=np.nan)
    if "age_from" not in rows:
        return rows
    keys = ["year_to", "age_from", "age_to"]
    used = rows[in_use(rows)]
    # All districts share their country's survival, so one child of each sex shows it.
    censuses = used[keys].drop_duplicates().astype(float).reset_index(drop=True)
    censuses = censuses.assign(place=censuses.index, country=parent, date=censuses["year_to"] + 0.5)
    born = births_of_children(censuses.assign(males=1.0, females=1.0))
    if (born["reason"] != "").any():
        raise InputError(born["reason"].max(), file=path)
    own = born.iloc[
        pd.MultiIndex.from_frame(censuses[keys]).get_indexer(
            pd.MultiIndex.from_frame(used[keys].astype(float))
        )
    ].set_axis(used.index)
    per_girl = own["implied_births"] / (1 + own["srb"])
    changes = own[["year_from", "year_to", "series", "derived"]].assign(
        srb=used["srb"] * own["srb"],
        log_survival=-np.log(own["srb"]),
        implied_births=per_girl * (used["males"] * own["srb"] + used["females"]),
    )
    notes.tell(
        "Children are carried back to their years of birth, with each sex's survival in World "
        "Population Prospects for their country."
    )
    return pd.concat([used.assign(**changes), rows[~in_use(rows)]]).sort_index()


def periods_of(rows: pd.DataFrame) -> pd.DataFrame:
    """`year_from` and `year_to` of periods that do not overlap, by their middle year.

    Where the rows' own periods overlap, those with the most rows stand, and then the shortest.
    """
    spans = rows.groupby(["year_from", "year_to"]).size()
    chosen: list[tuple[int, int]] = []
    for first, last in sorted(spans.index, key=lambda span: (-spans[span], span[1] - span[0])):
        if all(last < start or end < first for start, end in chosen):
            chosen.append((int(first), int(last)))
    periods = pd.DataFrame(sorted(chosen), columns=["year_from", "year_to"])
    return periods.set_index(model_year(periods["year_from"], periods["year_to"]).rename("year"))


def prepare_inputs(tables: GivenTables, data: DistrictsData) -> Inputs:
    rows, notes = tables.rows.assign(table=OWN_TABLE), Notes(tables.notes)
    counted = rows["males"] + rows["females"]
    reject(rows, counted == 0, "no births")
    reject(rows, counted.isna() & ~(rows["srb"] > 0), "no ratio")
    judged = in_use(rows) & ~rows["unscreened"] & np.isfinite(rows["srb"])
    errors = rows["se_log"].fillna(counts_error(rows["males"], rows["females"]))
    reasons = impossible_ratios(rows.assign(se_log=errors)[judged], of_group=True)
    reject(rows, judged, reasons.reindex(rows.index, fill_value=""))
    report_screening(rows[judged], notes)
    if not in_use(rows).any():
        return finished_inputs(tables.places, split(rows), tables.covariates, tables, notes)
    periods = periods_of(rows[in_use(rows)])
    births = _births(rows[in_use(rows)], tables, periods, notes)
    registers = rows.replace({"source_type": dict.fromkeys(_COMPLETE_COUNTS, "VR")})
    fill_errors_from_births(registers, values_at(births, rows), notes)
    rows["se_log"] = registers["se_log"]

    # A survey's counts may come with a larger error than theirs, and then its ratio is fitted.
    counting_error = np.sqrt(1 / rows["males"].clip(0.5) + 1 / rows["females"].clip(0.5))
    is_ratio = (rows["se_log"] > 1.05 * counting_error) & np.isfinite(rows["se_log"] + rows["srb"])
    rows.loc[in_use(rows) & is_ratio, ["males", "females"]] = np.nan
    rows["se_log"] = rows["se_log"].mask(rows["males"].notna(), counting_error)
    fill_default_errors(rows, data.default_se_log, notes)
    fill_collected(rows)

    years, middles = periods.index.to_numpy(), rows["year"].fillna(0).to_numpy()
    nearest = years[np.abs(middles[:, None] - years).argmin(axis=1)]
    rows["year"] = rows["year"].mask(in_use(rows), nearest)
    observations, excluded = split(rows.drop(columns=list(SCHEMA.amounts), errors="ignore"))
    own = periods.loc[observations["year"]].to_numpy()
    if len(moved := observations[(observations[list(periods)].to_numpy() != own).any(axis=1)]):
        spans = listed([period_name(*span) for span in moved[list(periods)].to_numpy()])
        notes.warn(f"The rows of {spans} overlap other periods, and inform the nearest of those.")
    covariates = tables.covariates.drop_vars(["births", "year"], errors="ignore")
    if "place" in covariates.dims:
        covariates = covariates.reindex(place=list(tables.places.index))
    ends = {name: ("period", own.to_numpy()) for name, own in periods.items()}
    covariates = covariates.assign(births=births).assign_coords({"period": years, **ends})
    return finished_inputs(tables.places, (observations, excluded), covariates, tables, notes)


def _births(
    rows: pd.DataFrame, tables: GivenTables, periods: pd.DataFrame, notes: Notes
) -> xr.DataArray:
    """Over (place, year): those that are stated, or else the largest complete count."""
    places = tables.places.index
    years = np.arange(periods["year_from"].min(), periods["year_to"].max() + 1)
    rows = rows[rows["source_type"].isin(_COMPLETE_COUNTS)]
    first, last = (rows[end].to_numpy(float)[:, None] for end in ("year_from", "year_to"))
    total = rows["implied_births"].fillna(rows["males"] + rows["females"]).to_numpy(float)[:, None]
    yearly = np.where((first <= years) & (years <= last), total / (last - first + 1), np.nan)
    counted = np.full((len(places), len(years)), np.nan)
    np.fmax.at(counted, places.get_indexer(pd.Index(rows["place"])), yearly)
    births = xr.DataArray(counted, {"place": list(places), "year": years}, ("place", "year"))
    if "births" in tables.covariates:
        return tables.covariates["births"].reindex_like(births).fillna(births)
    if births.isnull().all():
        notes.warn("Missing girls and sums need counts, or total births (--births).")
    return births


def stored_periods(inputs: Inputs) -> pd.DataFrame:
    """As `periods_of`."""
    columns = {name: inputs.covariates[name].values for name in ("year_from", "year_to")}
    return pd.DataFrame(columns, pd.Index(inputs.covariates["period"].values, name="year"))


def period_births(inputs: Inputs) -> np.ndarray:
    """Over (district, period); NaN unless every year's are known."""
    births = inputs.covariates["births"].transpose("place", "year")
    spans = stored_periods(inputs).to_numpy()
    return np.column_stack([births.sel(year=slice(*span)).values.sum(axis=1) for span in spans])
