"""A user's observations of either model, as understood. Nothing is screened here."""

import datetime
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import LAST_YEAR
from srbmodel.core.schema import Schema, schema_for
from srbmodel.demography.rows import REGISTERS
from srbmodel.places import countries, match_country
from srbmodel.tables.account import by_line, report_account, report_set_aside, unread_rows
from srbmodel.tables.children import pool_ages, with_children_ages, with_children_named
from srbmodel.tables.evidence import (
    check_counts,
    check_ratios_are_named,
    require_sums,
)
from srbmodel.tables.measures import (
    counted_amount,
    read_values,
    value_columns,
    with_mortality_named,
    with_ratios,
)
from srbmodel.tables.opening import group_labels, open_table
from srbmodel.tables.periods import read_periods, read_years, rough_periods, without_total_years
from srbmodel.tables.places import (
    Places,
    locate,
    own_names,
    own_places,
    refuse_other_countries,
    settle_unknown,
    upper_areas,
    with_place_column,
)
from srbmodel.tables.records import DEATH_SPELLINGS
from srbmodel.tables.refusals import Refusal, describe_rows, lists_all_problems, quietly
from srbmodel.tables.sexes import BIRTHS
from srbmodel.tables.subjects import OF_BIRTHS, OF_MORTALITY
from srbmodel.tables.table import (
    Table,
    check_shared_column_map,
    hide,
    read_ages,
    read_answers,
    read_source_types,
    set_aside,
    with_columns,
)
from srbmodel.tables.tabulation import BOTH_SEXES, tabulate
from srbmodel.tables.vocabulary import age_of, key, keys

_BY_SEX = ("males", "srb", "ratio", "sex")


def _open(
    path: Path | str, schemas: Sequence[Schema], options: ReadOptions | None
) -> tuple[Table, Schema]:
    """The table, and the first of the schemas that it suits. Deaths never pass for births."""
    options = options or ReadOptions()
    if options.kind:
        schemas = [each for each in schemas if each.by_age == (options.kind == "mortality")]
        if not schemas:
            raise InputError(
                f"is said to hold {options.kind}, which this model does not fit", file=path
            )
    aged = bool(options.age)
    ordered = sorted(schemas, key=lambda schema: schema.by_age != aged)
    wanted = [name for each in ordered for name in (OF_MORTALITY if each.by_age else OF_BIRTHS)]
    holds = [name for schema in schemas for name in (("age",) if schema.by_age else _BY_SEX)]
    table = open_table(path, options, wanted, spellings=DEATH_SPELLINGS, holds=holds)
    if table.options.kind == "children":
        table = with_children_ages(with_children_named(table))
        require_sums(table)
        table.used.clear()
        return table, schema_for(schemas, by_age=False)
    has_ages = "age" in table and any(map(age_of, table.distinct("age")[1]))
    of_deaths = has_ages or table.measure in OF_MORTALITY or "male_rate" in table
    by_age = aged or of_deaths or ("age" in table and "ratio" in table)
    schema = schema_for(schemas, by_age=by_age and "srb" not in table)
    if not schema.by_age and "srb" not in table:
        if of_deaths or aged:
            table.refuse_file(
                f"holds deaths, or values by age as for mortality, not {schema.name}. If only its "
                "title or name says so, add --ignore title; for a census, --kind children"
            )
        require_sums(table)
    table.used.clear()
    return table, schema


def _with_ages(table: Table) -> Table:
    given = table.options.age
    if "age" not in table:
        if given is None:
            table.refuse_missing("the column 'age', so give --age infant, child or under5", "age")
        table = with_columns(table, age=given)
    ages = read_ages(table)
    if given is not None:
        table = set_aside(table, ages != age_of(given), "not chosen by --age")
    table = set_aside(table, pd.isna(ages), "not age 0, ages 1-4 or under five")
    return with_columns(table, age=np.where(pd.isna(ages), "", ages))


logger = logging.getLogger(__name__)

# Rows that differ under these are other observations of the same births, not parts of them.
_OF_ORIGIN = keys("source, data source, citation, reference, study, method")


@lists_all_problems
def read_observations(
    path: Path | str,
    *schemas: Schema,
    places: Places = None,
    options: ReadOptions | None = None,
    amounts: bool = False,
    areas: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observations in a file, and the rows set aside, each with a `reason`.

    Of several schemas, the columns tell which applies. Both tables have its columns but `year`,
    and `group` if the options have `by`. Ratios are males per female, or NaN if a count is zero.
    With `amounts`, the tables also have the schema's. With `areas`, they have each place's upper
    `area`, within which its name is unique. A census's children have `age_from` and `age_to`, and
    are as counted in its year. A file's column `complete` is passed on.
    """
    table, schema = _open(path, schemas, options)
    check_shared_column_map(table)
    table = with_place_column(table, places)
    if areas:
        table = with_columns(table, area=upper_areas(table))
    if schema.by_age:
        table = _with_ages(with_mortality_named(table))
    rows = _read_rows(table, schema, places).rename(columns={"ratio": schema.value})
    columns = schema.given_columns if amounts else schema.columns
    columns.remove("year")
    if table.options.by:
        columns.insert(1, "group")
    if areas:
        columns.insert(1, "area")
    columns = [name for name in columns if name != "complete"]
    columns += [name for name in ("age_from", "age_to") if table.measure == "children"]
    columns += ["complete"] * ("complete" in table)
    rows = rows.reindex(columns=[*columns, "reason"])
    types = {"age_from": "Int64", "age_to": "Int64", "complete": "boolean"}
    rows = rows.astype({name: kind for name, kind in types.items() if name in rows})
    texts = [name for name in ("source_type", "series", "age", "group", "area") if name in rows]
    rows[texts] = rows[texts].astype(object).fillna("")
    kept, aside = rows[rows["reason"] == ""], rows[~rows["reason"].isin(["", BOTH_SEXES])]
    report_set_aside(table.path, aside)
    if kept.empty:
        reasons = "; ".join(aside["reason"].unique()[:8])
        raise InputError(
            f"has no observations: every row is set aside ({reasons})", file=table.path
        )
    if table.origins is not None:
        aside = by_line(aside)
    kept = kept[columns].astype({"year_from": int, "year_to": int})
    aside = aside.astype({"year_from": "Int64", "year_to": "Int64"})
    return kept.reset_index(drop=True), aside.reset_index(drop=True)


def schema_of_observations(
    path: Path | str, schemas: Sequence[Schema], options: ReadOptions | None = None
) -> Schema:
    """The first of these that the file's columns suit."""
    with quietly():
        try:
            return _open(path, schemas, options)[1]
        except Refusal:
            # The whole reading names the other problems too.
            read_observations(path, *schemas, places="any", options=options)
            raise


def names_in_observations(
    path: Path | str, schema: Schema, options: ReadOptions | None = None, parent: str = ""
) -> list[str]:
    """The places of a file, as they stand, without totals, and without their `parent` country."""
    with quietly():
        if parent:
            refuse_other_countries(_open(path, [schema], options)[0], parent)
        rows, _ = read_observations(path, schema, places="any", options=options)
    return [name for name in rows["place"].unique() if match_country(name).place != parent]


def _read_rows(table: Table, schema: Schema, places: Places) -> pd.DataFrame:
    """Each observation, and every other row of the table with its `reason`."""
    columns = value_columns(table, schema)
    table, codes = locate(without_total_years(table), places, table.is_missing(*columns))
    first, last = rough_periods(table).T
    undated = np.isnan(first + last) & table.is_missing(*columns)
    table = set_aside(table, undated, "missing value")
    is_future = (first > datetime.date.today().year) & (first <= LAST_YEAR)
    table = set_aside(table, is_future & pd.Index(codes).isin(countries().index), "a projection")
    amount = counted_amount(table, schema)
    labels = pd.DataFrame({"place": codes, "year_from": first, "year_to": last})
    rows = unread_rows(table, amount).join(labels)
    if (live := np.flatnonzero(table.live)).size:
        read = _read_live_rows(table.select(live), codes[live], schema, columns)
        rows = pd.concat([read.set_index(live[read.index]), rows]).sort_index()
        settle_unknown(table, rows, places)
        if schema.counted and len(columns) == 1 and amount is None:
            check_ratios_are_named(table, columns[0])
        elif schema.counted:
            parents = places.get("parent") if isinstance(places, pd.DataFrame) else None
            check_counts(table, rows, parents)
    if amount is not None:
        report_account(table.path, rows, amount, "births" if amount is BIRTHS else "deaths")
    skipped = {"derived", "file", "row", "", *table.hidden}
    skipped |= {table.roles.get(name, "") for name in ("indicator", "country")}
    unread = [text for at, text in enumerate(table.headings) if at not in table.used]
    if unread := [text for text in unread if text not in skipped]:
        logger.info("%s: columns not used: %s.", table.path, ", ".join(unread[:20]))
    return rows.assign(derived=False, file=str(table.path))


def _read_live_rows(
    table: Table, places: np.ndarray, schema: Schema, columns: list[str]
) -> pd.DataFrame:
    groups = group_labels(table, table.options.by)
    identity = _read_keys(table, places, schema)
    values = read_values(table, schema, columns)
    if not values.counts:
        # An indirect estimate comes from mothers of one age, and is about all children.
        table = hide(table, *["mothers_age"] * schema.by_age)
    origins = {
        f"origin {at}": table.text(at)
        for at, heading in enumerate(table.headings)
        if key(heading) in _OF_ORIGIN and at not in table.used
    }
    labels = identity.join(groups).assign(**origins)
    complete = read_answers(table, "complete")
    rows = tabulate(table, labels, values, groups=[*groups, *own_places(places)])
    if table.measure == "children":
        rows = pool_ages(table, rows, [name for name in labels if not name.startswith("age_")])
    rows = with_ratios(rows, schema)
    rows["complete"] = complete[rows.index]
    if len(groups.columns):
        rows["group"] = [", ".join(labels) for labels in rows[list(groups)].to_numpy()]
    kept, untyped = rows["reason"] == "", rows["source_type"].isna()
    counted = rows.reindex(columns=["males", "male_deaths"]).notna().any(axis="columns")
    rows.loc[untyped, "source_type"] = np.where(counted[untyped], "VR", schema.default_source_type)
    for default in rows.loc[untyped & kept, "source_type"].unique():
        what = "counts" if default == "VR" else "ratios"
        logger.info("%s: %s without a source type are taken as %s.", table.path, what, default)
    # Two surveys of one type may well cover the same years; one register or series may not.
    single = rows[kept & ((rows["source_type"].isin(REGISTERS)) | (rows["series"] != ""))]
    if len(rivals := single[single.duplicated([*identity, *groups], keep=False)]):
        logger.warning(
            "%s: duplicate rows differ for the same place, period and series: %s. A fit takes a "
            "register's first row of each period, and lists the others in excluded.csv.",
            table.path,
            describe_rows(sorted(set(rivals["row"]))),
        )
    return rows


def _read_keys(table: Table, places: np.ndarray, schema: Schema) -> pd.DataFrame:
    """What tells one observation from another."""
    found = pd.DataFrame({"place": places})
    found["year_from"], found["year_to"] = read_periods(table)
    ages = table.text("age") if schema.by_age else None
    if ages is not None:
        found["age"] = ages
    if "area" in table.roles:
        found["area"] = table.text("area")
    found["source_type"] = read_source_types(table, schema, ages)
    found["series"], found["collected"] = "", np.nan
    if "series" in table:
        series = own_names(table, "series")
        found["series"] = np.where(table.is_missing("series"), "", series)
    if "collected" in table:
        found["collected"] = read_years(table, "collected")[1]
        early = found["collected"] < found["year_from"]
        table.reject(early, "collected", "is before the period that the row covers")
    if table.measure == "children":
        table.refuse(
            found["year_from"] != found["year_to"],
            "year_to" if "year_to" in table else "year",
            "is not a census's one year",
        )
        found = found.assign(source_type="Children", collected=found["year_to"].astype(float))
        found["age_from"], found["age_to"] = table.numbers("age_from"), table.numbers("age_to")
    return found
