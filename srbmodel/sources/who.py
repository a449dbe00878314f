"""The World Health Organization's tables: registered births, and mortality by sex in surveys."""

from pathlib import Path

import pandas as pd

from srbmodel.sources.reading import match_countries, read_columns, refuse_repeats
from srbmodel.tables.producers.who_observatory import PROGRAMMES

_PROGRAMMES = pd.DataFrame.from_dict(PROGRAMMES, "index", columns=["source_type", "years"])


def read_who_births(population: Path, country_codes: Path) -> pd.DataFrame:
    """Observations from the WHO Mortality Database's population file. `row` is the boys' line."""
    keys = ["Country", "Admin1", "SubDiv", "Year"]
    table = read_columns(population, text=[*keys[:3], "Sex"], numbers=["Year", "Lb"])
    refuse_repeats(table, [*keys, "Sex"], population)
    names = read_columns(country_codes, text=["country", "name"], numbers=[])
    names = names.drop_duplicates("country").set_index("country")["name"]

    rows = table.groupby(keys)[["row"]].min()
    for sex, code in (("males", "1"), ("females", "2")):
        rows[sex] = table[table["Sex"] == code].set_index(keys)["Lb"]
    rows = rows.reset_index()
    # WHO's codes are its own, so only the name can be matched.
    rows = rows.join(match_countries(rows["Country"].map(names).fillna("WHO " + rows["Country"])))
    rows.loc[rows[["males", "females"]].isna().any(axis="columns"), "reason"] = "missing value"
    partial = (rows["Admin1"] != "") | (rows["SubDiv"] != "")
    rows.loc[partial, "reason"] = "not national: WHO marks the row as part of the country"
    return rows.assign(
        year_from=rows["Year"],
        year_to=rows["Year"],
        srb=rows["males"] / rows["females"],
        source_type="VR",
        series="WHO",
        file=population.name,
    )


def read_who_surveys(infant: Path, under5: Path) -> pd.DataFrame:
    """A row per survey and `age` of the Health Equity Monitor, with probabilities of dying by sex.

    The columns `male` and `female` have 95% intervals in `male_lower`, `male_upper` and so on.
    """
    rows = pd.concat(
        [_rates_by_sex(infant).assign(age="infant"), _rates_by_sex(under5).assign(age="under5")],
        ignore_index=True,
    )
    rows = rows.join(match_countries(rows["COUNTRY"])).join(_PROGRAMMES, on="DATASOURCE")
    rows.loc[rows["source_type"].isna(), "reason"] = "a survey programme that we do not know"
    rows.loc[rows[["male", "female"]].isna().any(axis="columns"), "reason"] = "missing value"
    return rows.assign(
        year_from=rows["YEAR"] - rows["years"],
        year_to=rows["YEAR"] - 1,
        collected=rows["YEAR"],
        series=rows["DATASOURCE"].str.removeprefix("EQ_") + rows["YEAR"].map(" {:.0f}".format),
    )


def _rates_by_sex(path: Path) -> pd.DataFrame:
    keys = ["COUNTRY", "DATASOURCE", "YEAR"]
    values = {"Numeric": "", "Low": "_lower", "High": "_upper"}
    table = read_columns(path, text=[*keys[:2], "SEX"], numbers=["YEAR", *values])
    table = table[table["SEX"].isin(["MLE", "FMLE"])]
    refuse_repeats(table, [*keys, "SEX"], path)
    rows = table.groupby(keys)[["row"]].min()
    for sex, code in (("male", "MLE"), ("female", "FMLE")):
        of_sex = table[table["SEX"] == code].set_index(keys)
        for column, suffix in values.items():
            rows[sex + suffix] = of_sex[column] / 1000
    return rows.reset_index().assign(file=path.name)
