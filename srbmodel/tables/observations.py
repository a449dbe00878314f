"""A user's observations of either model, as understood. Nothing is screened here."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.schema import Schema, schema_for
from srbmodel.tables.columns import SPELLINGS, key
from srbmodel.tables.labels import is_age, read_ages, read_source_types
from srbmodel.tables.layout import describe_rows
from srbmodel.tables.measures import read_measures, value_columns
from srbmodel.tables.period_text import parse_period
from srbmodel.tables.periods import lengthen, read_periods, read_years
from srbmodel.tables.place_column import Places, match_places, own_names
from srbmodel.tables.repeats import group_numbers, parts_of_totals, warn_of_rivals
from srbmodel.tables.table import Table, read_table

logger = logging.getLogger(__name__)

_BY_SEX = ("males", "srb", "ratio", "sex")
_MISSING = "missing value"


def read_observations(
    path: Path | str, *schemas: Schema, places: Places = None, options: ReadOptions | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observations in a file, and the rows set aside, each with a `reason`.

    Of several schemas, the columns tell which applies. Both tables have its columns but `year`.
    Ratios are males per female, and NaN where a count is zero.
    """
    table = _open(path, schemas, options)
    _check_column_map(table)
    schema = _settle_schema(table, schemas)
    rows = _read_rows(table, schema, places).rename(columns={"ratio": schema.value})
    columns = [name for name in schema.columns if name != "year"]
    kept, aside = rows[rows["reason"] == ""], rows[rows["reason"] != ""]
    _report(table, aside)
    if kept.empty:
        reasons = "; ".join(aside["reason"].unique())
        raise InputError(
            f"has no observations: every row is set aside ({reasons})", file=table.path
        )
    kept = kept[columns].astype({"year_from": int, "year_to": int})
    aside = aside[[*columns, "reason"]].astype({"year_from": "Int64", "year_to": "Int64"})
    return kept.reset_index(drop=True), aside.reset_index(drop=True)


def schema_of_observations(
    path: Path | str, schemas: Sequence[Schema], options: ReadOptions | None = None
) -> Schema:
    """The first of these that the file's columns suit."""
    return _settle_schema(_open(path, schemas, options), schemas)


def names_in_observations(
    path: Path | str, schema: Schema, options: ReadOptions | None = None
) -> list[str]:
    """The places of a file, as they stand, without any that names a total."""
    table = _open(path, [schema], options)
    names, reasons = match_places(table.select(table.text("place") != ""), "any")
    return list(dict.fromkeys(names[reasons == ""]))


def _open(path: Path | str, schemas: Sequence[Schema], options: ReadOptions | None) -> Table:
    holds = [name for schema in schemas for name in (("age",) if schema.by_age else _BY_SEX)]
    table = read_table(path, options, holds=tuple(holds))
    table.require("place")
    return lengthen(table)


def _check_column_map(table: Table) -> None:
    # One map serves all of a config's files, so these may be meant for another of them.
    shared = ("place", "year", "value", "name", "region", "at_risk", "parent")
    covariates = ("fertility", "births", "imr", "u5mr")
    for name, heading in table.options.columns.items():
        if name not in (*SPELLINGS, *shared, *covariates):
            known = ", ".join(SPELLINGS)
            raise InputError(f"'{name}' in the column map is not one of our columns: {known}")
        if name in covariates or table.vocabulary.is_mapped(name, table.headings):
            continue
        if name not in shared:
            table.refuse_missing(f"the column '{heading}', which is mapped to '{name}'", name)
        if name in table:
            message = "%s has no column '%s', so '%s' is read in its place."
            logger.warning(message, table.path, heading, table.heading(name))


def _settle_schema(table: Table, schemas: Sequence[Schema]) -> Schema:
    has_ages = "age" in table and table.convert("age", is_age).astype(bool).any()
    table.used.clear()
    by_age = has_ages or ("age" in table and "ratio" in table) or "male_rate" in table
    schema = schema_for(schemas, by_age=by_age and "srb" not in table)
    if has_ages and not schema.by_age and "srb" not in table and "males" not in table:
        cause = f"holds ratios by age, as for mortality, not {schema.name}"
        raise InputError(cause, file=table.path)
    return schema


def _read_rows(table: Table, schema: Schema, places: Places) -> pd.DataFrame:
    """Every row of the table with a `reason`, empty for those to keep."""
    columns = value_columns(table, schema)
    rows = _label_rows(table, places, empty=table.is_missing(*columns))
    live = (rows["reason"] == "").to_numpy()
    if live.any():
        read = _read_live_rows(table.select(live), rows["place"][live].to_numpy(), schema, columns)
        rows = pd.concat([read.set_index(rows.index[live]), rows[~live]]).sort_index()
    rows = rows.fillna(dict.fromkeys(("source_type", "series", "age"), ""))
    rows = rows.assign(derived=False, file=str(table.path), row=table.rows)
    return rows[rows["reason"] != "merged"]


def _label_rows(table: Table, places: Places, empty: np.ndarray) -> pd.DataFrame:
    """Each row's place and years, and the reason to set it aside before its values are read."""
    texts = table.text("place")
    codes, reasons = texts.copy(), np.full(len(table), _MISSING, dtype=object)
    # A row without values may be a caption, so its place need not be a known one.
    codes[~empty], reasons[~empty] = match_places(table.select(~empty), places)
    spelt = dict(zip(texts[~empty], codes[~empty], strict=True))
    codes[empty] = [spelt.get(text, text) for text in texts[empty]]
    for column in ("year", "year_from"):
        if column in table:
            reasons[table.convert(column, key) == "total"] = "total over years"
    first, last = _rough_periods(table).T
    return pd.DataFrame({"place": codes, "year_from": first, "year_to": last, "reason": reasons})


def _rough_periods(table: Table) -> np.ndarray:
    """Years for the record of rows that are set aside, where nothing is worth a refusal."""
    years = np.full((len(table), 2), np.nan)
    for end, name in enumerate(("year_from", "year_to")):
        if column := next((column for column in (name, "year") if column in table), None):
            codes, texts = table.distinct(column)
            periods = [parse_period(text) or (np.nan, np.nan) for text in texts]
            years[:, end] = np.array(periods)[codes, end]
    return years


def _read_live_rows(
    table: Table, places: np.ndarray, schema: Schema, columns: list[str]
) -> pd.DataFrame:
    keys = _read_keys(table, places, schema)
    groups = group_numbers(keys)
    sexes = table.text("sex") if "sex" in table else ""
    parts = parts_of_totals(table, group_numbers(pd.DataFrame({"group": groups, "sex": sexes})))
    whole = read_measures(table.select(~parts), schema, columns, groups[~parts])
    rows = keys.join(whole.set_index(keys.index[~parts]))
    fates, counted = rows.pop("fate"), rows["males"].notna()
    untyped = rows["source_type"].isna()
    rows.loc[untyped, "source_type"] = schema.default_source_type
    rows.loc[untyped & counted & schema.counted, "source_type"] = "VR"
    reasons = {
        "part of a total": parts,
        "merged": fates == "merged",
        "unknown sex": fates == "unknown",
        _MISSING: rows["ratio"].isna() & ~counted,
        "duplicate row": (fates == "duplicate") | rows.assign(fate=fates).duplicated(),
    }
    rows["reason"] = np.select(list(reasons.values()), list(reasons), "")
    kept = (rows["reason"] == "").to_numpy()
    for default in rows.loc[untyped & kept, "source_type"].unique():
        what = "counts" if default == "VR" else "ratios"
        logger.info("%s: %s without a source type are taken as %s.", table.path, what, default)
    # Two surveys of one type may well cover the same years; one register or series may not.
    single = kept & ((rows["source_type"] == "VR") | (rows["series"] != "")).to_numpy()
    warn_of_rivals(table.select(single), groups[single])
    return rows


def _read_keys(table: Table, places: np.ndarray, schema: Schema) -> pd.DataFrame:
    """What tells one observation from another."""
    keys = pd.DataFrame({"place": places})
    keys["year_from"], keys["year_to"] = read_periods(table)
    ages = read_ages(table) if schema.by_age else None
    if ages is not None:
        keys["age"] = ages
    keys["source_type"] = read_source_types(table, schema, ages)
    keys["series"], keys["collected"] = "", np.nan
    if "series" in table:
        series = own_names(table, "series", exact=False)
        keys["series"] = np.where(table.is_missing("series"), "", series)
    if "collected" in table:
        keys["collected"] = read_years(table, "collected")[1]
        early = keys["collected"] < keys["year_from"]
        table.refuse(early, "collected", "is before the period that the row covers")
    return keys


def _report(table: Table, aside: pd.DataFrame) -> None:
    unread = [text for at, text in enumerate(table.headings) if text and at not in table.used]
    if unread := [text for text in unread if text not in ("derived", "file", "row")]:
        logger.info("%s: columns not used: %s.", table.path, ", ".join(unread[:20]))
    for reason, rows in aside.groupby("reason", sort=False):
        numbers = describe_rows(rows["row"].unique().tolist())
        places = ", ".join(rows["place"].unique()[:5])
        logger.warning("%s: set aside as %s: %s (%s).", table.path, reason, numbers, places)
