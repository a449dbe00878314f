"""The Human Mortality Database: births, deaths and exposures by sex."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.core.resources import DATA
from srbmodel.sources.reading import checked, match_countries, refuse_repeats
from srbmodel.tables.decoding import read_text

_AGES = {"0": "infant", "1-4": "child"}
_HEADINGS = re.compile(r"^.*\bYear\b.*\bFemale\b.*$", re.MULTILINE)


def read_hmd_births(path: Path) -> pd.DataFrame:
    """Observations from HMD's table of births for all populations."""
    table = _read([path], "PopName").rename(columns={"Male": "males", "Female": "females"})
    rows = _by_country(table, ["Year"], ["males", "females"])
    return rows.assign(srb=rows["males"] / rows["females"])


def read_hmd_deaths(deaths: Iterable[Path], exposures: Iterable[Path]) -> pd.DataFrame:
    """Deaths and person-years by sex, year and `age` (infant, child), from 5x1 files."""
    keys = ["PopName", "Year", "Age"]
    died = _read(deaths, "Age").rename(columns={"Male": "male_deaths", "Female": "female_deaths"})
    lived = _read(exposures, "Age").drop(columns=["file", "row"])
    lived = lived.rename(columns={"Male": "male_exposure", "Female": "female_exposure"})
    table = died.merge(lived, on=keys, how="left")
    amounts = ["male_deaths", "female_deaths", "male_exposure", "female_exposure"]
    rows = _by_country(table, ["Year", "Age"], amounts)
    return rows.assign(age=rows["Age"].map(_AGES))


def _read(paths: Iterable[Path], label: str) -> pd.DataFrame:
    tables = []
    for path in paths:
        table = checked(_cells(path), path, text=[label], numbers=["Year", "Female", "Male"])
        refuse_repeats(table, [label, "Year"], path)
        population = table.get("PopName", path.name.split(".")[0])
        tables.append(table.assign(PopName=population, file=path.name))
    return pd.concat(tables, ignore_index=True)


def _cells(path: Path) -> pd.DataFrame:
    """The lines under the headings, but for those of ages five and over."""
    text = read_text(path)
    found = _HEADINGS.search(text)
    if not found:
        raise InputError("has no line of HMD's headings, such as `Year Female Male`", file=path)
    headings = found[0].split()
    first_row = text.count("\n", 0, found.start()) + 1
    age = headings.index("Age") if "Age" in headings else None
    records = []
    for row, line in enumerate(text[found.end() :].split("\n"), first_row):
        cells = line.split()
        if cells and len(cells) != len(headings):
            raise InputError(
                f"has {len(cells)} values for {len(headings)} headings", file=path, row=row
            )
        if cells and (age is None or cells[age] in _AGES):
            records.append([*cells, row])
    return pd.DataFrame(records, columns=[*headings, "row"])


def _by_country(table: pd.DataFrame, keys: Sequence[str], amounts: Sequence[str]) -> pd.DataFrame:
    """Rows for countries. Where HMD has only a country's parts, a derived row holds their sum."""
    rows = table.join(match_countries(table["PopName"])).assign(derived=False)
    complete = rows[list(amounts)].notna().all(axis="columns")
    rows.loc[~complete & (rows["reason"] == ""), "reason"] = "missing value"

    whole_of = pd.read_csv(DATA / "country_parts.csv", index_col="part")["place"]
    cell = ["place", *keys]
    parts = rows[complete].assign(place=rows["PopName"].map(whole_of)).dropna(subset="place")
    all_parts = parts.groupby(cell)["row"].transform("size") == parts["place"].map(
        whole_of.value_counts()
    )
    has_whole = pd.MultiIndex.from_frame(parts[cell]).isin(pd.MultiIndex.from_frame(rows[cell]))
    parts = parts[all_parts & ~has_whole]
    rows.loc[parts.index, "reason"] = "combined into a derived row for " + parts["place"].astype(
        str
    )
    sums = parts.groupby(cell, as_index=False).agg(
        dict.fromkeys(amounts, "sum") | {"file": "first"}
    )

    rows = pd.concat([rows, sums.assign(derived=True, reason="")], ignore_index=True)
    return rows.assign(year_from=rows["Year"], year_to=rows["Year"], source_type="VR", series="HMD")
