"""Producers' own layouts: each is known by its headings, and translated into our columns."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.demography.rows import REGISTERS
from srbmodel.places.matching import match_country, un_territory
from srbmodel.tables.breakdowns import combined
from srbmodel.tables.numbers import unambiguous
from srbmodel.tables.periods import lengthen, rough_periods
from srbmodel.tables.table import (
    Table,
    hide,
    read_table,
    set_aside,
    stack,
    with_columns,
    with_roles,
)
from srbmodel.tables.tabulation import MISSING_VALUE
from srbmodel.tables.vocabulary import parse_period

logger = logging.getLogger(__name__)


def has(table: Table, *headings: str) -> bool:
    return all(map(table.spelt, headings))


def first_of(table: Table, *headings: str) -> str:
    """The first of these headings that the table has, or else an empty text."""
    return next(filter(None, map(table.spelt, headings)), "")


def column(table: Table, heading: str) -> np.ndarray:
    """The texts under this heading; empty if there is none."""
    if not (heading := table.spelt(heading)):
        return np.full(len(table), "", dtype=object)
    return table.text(table.headings.index(heading))


def number(table: Table, heading: str) -> np.ndarray:
    if not (heading := table.spelt(heading)):
        return np.full(len(table), np.nan)
    return table.numbers(table.headings.index(heading), "small")


def as_years(years: np.ndarray) -> list[str]:
    return ["" if np.isnan(year) else f"{year:.0f}" for year in years]


def with_cells(table: Table, heading: str, texts: np.ndarray) -> Table:
    cells = table.cells.copy()
    cells[:, table.headings.index(table.spelt(heading))] = texts
    return replace(table, cells=cells)


def only(table: Table, *others: str, **headings: str) -> Table:
    """Interpret only these columns of ours, and the `others` as they come."""
    shown = set(map(table.spelt, (*others, *headings.values())))
    hidden = [heading for heading in table.headings if heading not in shown]
    return with_roles(hide(table, *hidden), **headings)


def within(table: Table, country: str, provinces: str = "", whole: str = "") -> Table:
    """A table of one country, perhaps with a column of `provinces` that calls it `whole`."""
    if not provinces:
        return table if "place" in table else with_columns(table, place=country)
    codes = dict(table.options.codes)
    codes["total"] = (*codes.get("total", ()), *filter(None, [whole]))
    table = replace(table, options=table.options.changed(codes=codes))
    return with_roles(with_columns(table, country=country), place=provinces, province=provinces)


def is_chosen_by_user(table: Table, *headings: str) -> bool:
    return any(table.headings[at] in map(table.spelt, headings) for at in table.chosen)


def beside(path: Path, *names: str) -> Path | None:
    """The first of these files that lies beside `path`."""
    found = next((path.parent / name for name in names if (path.parent / name).is_file()), None)
    if found:
        logger.info("%s: also read %s.", path, found)
    return found


def _warn_of_estimates(table: Table) -> None:
    logger.warning(
        "%s: these are a model's estimates, not observations. Compare a fit with them, but do "
        "not fit them.",
        table.path,
    )


# The databases of Chao and colleagues, with their flag of inclusion and their sampling errors.

SOURCE_TYPES = {
    "VR": "VR",
    "SRS": "VR",
    "Census": "Census",
    "Standard DHS": "DHS",
    "Special DHS": "Other DHS",
    "MICS": "Other DHS",
}


def _is_chao(table: Table) -> bool:
    return has(table, "Observed.SRB", "Reference.Date", "Series.Category")


def _from_chao(table: Table) -> Table:
    types = np.array([SOURCE_TYPES.get(text, "Other") for text in column(table, "Series.Category")])
    rounds = np.where(types == "VR", "", " " + column(table, "Series.Year"))
    middle = np.floor(number(table, "Reference.Date"))
    first, last = number(table, "Year.From"), number(table, "Year.To")
    # SE.logSRB.Modeling is mostly a constant that the authors chose, not the row's own error.
    errors = number(table, "SE.logSRB.Jackknife")
    errors = np.where(errors > 0, errors, number(table, "SE.logSRB.Stochastic"))
    if has(table, "Inclusion") and not is_chosen_by_user(table, "Inclusion"):
        left_out = [text.upper() not in ("TRUE", "1") for text in column(table, "Inclusion")]
        table = set_aside(table, left_out, "left out by the database's authors")
    return with_columns(
        only(
            table,
            *("Domain.Name", "Country.Name"),
            srb="Observed.SRB",
            males="Male.Birth",
            females="Female.Birth",
            collected="Series.Year",
        ),
        year_from=as_years(np.where(np.isnan(first), middle, first)),
        year_to=as_years(np.where(np.isnan(last), middle, last)),
        se_log=[unambiguous(error) if error > 0 else "" for error in errors.tolist()],
        source_type=types,
        series=column(table, "Series.Name") + rounds,
    )


# Eurostat: TSV, with its dimensions packed in the first column; SDMX-CSV; and the older explorer's

_PACKED = re.compile(r"(\w+(?:,\w+)+)[\\/]time(?:_period)?", re.IGNORECASE)
_EUROSTAT_ATTRIBUTES = (
    *("DATAFLOW", "LAST UPDATE", "STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME", "freq"),
    *("OBS_FLAG", "CONF_STATUS", "Flag and Footnotes"),
)
_GROUP = re.compile(r"(?:EU|EA|EEA)(?:\d\d.*)?|EFTA")
# Only a dataset's code says what is counted.
_DATASET = re.compile(r"(?:estat[_:]|(?=demo_))([a-z0-9]+_[a-z0-9_]+)")
_SUBJECTS = {
    r"demo_(?:r_)?(?:f|births)": "births",
    r"demo_(?:r_)?m|hlth_cd": "deaths",
    r"demo_(?:r_)?(?:pjan|d2jan)|cens_": "population",
}


def _is_eurostat(table: Table) -> bool:
    is_sdmx = has(table, "geo", "TIME_PERIOD", "OBS_VALUE")
    is_explorer = has(table, "TIME", "GEO", "Value", "UNIT")
    return bool(_PACKED.fullmatch(table.headings[0])) or is_sdmx or is_explorer


def _from_eurostat(table: Table) -> Table:
    if packed := _PACKED.fullmatch(table.headings[0]):
        table = _unpacked(table, packed[1].lower().split(","))
    if "STRUCTURE_NAME" in table.headings:
        # Each column of codes is followed by one of their labels.
        table = hide(table, *table.headings[table.headings.index("STRUCTURE_NAME") + 2 :: 2])
    code = f"{column(table, first_of(table, 'DATAFLOW', 'STRUCTURE_ID'))[0]} {table.path.name}"
    if dataset := _DATASET.search(code.lower()):
        subjects = [word for start, word in _SUBJECTS.items() if re.match(start, dataset[1])]
        title = " ".join([*subjects, table.title, f"Eurostat {dataset[1]}"])
        table = replace(table, title=" ".join(title.split()), title_is_subject=True)
    elif has(table, "icd10"):
        table = replace(table, title=f"deaths {table.title}")
    table = hide(table, *_EUROSTAT_ATTRIBUTES)
    for heading in filter(table.spelt, ("geo", "sex", "unit", "age")):
        codes = [re.sub(r"^([A-Z0-9_-]+): ?\S.*", r"\1", text) for text in column(table, heading)]
        table = with_cells(table, heading, np.array(codes, dtype=object))
    table = with_roles(
        table, place="geo", sex="sex", year="TIME_PERIOD", value="OBS_VALUE", indicator="indic_de"
    )
    return _with_countries(lengthen(table)) if has(table, "geo") else table


def _unpacked(table: Table, names: list[str]) -> Table:
    parts = [text.split(",") for text in table.text(0)]
    table.refuse([len(each) != len(names) for each in parts], 0, f"is not {len(names)} codes")
    headings = [*names, *table.headings[1:]]
    cells = np.column_stack([np.array(parts, dtype=object), table.cells[:, 1:]])
    return replace(table, headings=headings, own_headings=headings, cells=cells)


def _with_countries(table: Table) -> Table:
    """A country's row with the UN's borders wins over its other. Longer codes are regions."""
    labels = column(table, "geo")
    codes = np.array([un_territory(label) or label for label in labels], dtype=object)
    if "value" in table:
        years, given = rough_periods(table)[:, 0], ~table.is_missing("value")
        for country in dict.fromkeys(codes[codes != labels]):
            preferred = (codes == country) & (codes != labels)
            same = table.convert("place", lambda text: match_country(text).place) == country
            # Its other row serves only once the preferred one has ended.
            ended = years > np.nanmax(years[preferred & given], initial=0)
            table = set_aside(table, same & ~preferred & ~ended, "a country within other borders")
            table = set_aside(table, preferred & ended, MISSING_VALUE)
    groups = np.array([bool(_GROUP.fullmatch(code)) for code in labels])
    table = set_aside(table, groups, "aggregate of places")
    countries = {
        label[:2] for label in labels[table.live] if len(label) == 2 or un_territory(label)
    }
    regions = [len(code) > 2 and code[:2] in countries and code.isupper() for code in labels]
    if not table.options.where:
        table = set_aside(
            table, regions & (codes == labels), "region of a country that has its own row"
        )
    return with_cells(table, "geo", codes)


# The Human Mortality Database's text files. The title names the population.

_TITLE = re.compile(
    r"(.*?)[ ,]*(?:Total Population[ ,]*)?\b(Births|Deaths|Death rates|Exposure|Population size)"
    r".*Last modified"
)


def _is_hmd(table: Table) -> bool:
    return has(table, "Year", "Female", "Male") and bool(_TITLE.match(table.title))


def _from_hmd(table: Table) -> Table:
    population, kind = _TITLE.findall(table.title)[0]
    if population and not has(table, "PopName"):
        table = with_columns(table, place=population)
    if kind == "Death rates":
        table.refuse_file(
            "holds central death rates, which are not probabilities and have no errors. Give "
            "HMD's file of deaths, with that of exposures beside it"
        )
    if kind != "Deaths" or "male_exposure" in table.roles:
        return table
    return with_exposures(table, _exposures_beside(table))


def _exposures_beside(table: Table) -> Path:
    """HMD keeps person-years in a file of their own, in the same folder or in its sibling."""
    name = table.path.name.replace("Deaths", "Exposures")
    folder = table.path.resolve().parent.name.replace("Deaths", "Exposures")
    path = beside(table.path, name, f"../{folder}/{name}") if name != table.path.name else None
    if path is None:
        table.refuse_file(
            f"holds deaths, which need HMD's file of exposures beside it ({name}); "
            "`prepare registered-deaths` also takes it in --exposures"
        )
    return path


def with_exposures(table: Table, path: Path) -> Table:
    """A table of deaths, with the person-years of the same cells from the file at `path`."""
    if not _is_hmd(table) or _TITLE.findall(table.title)[0][1] != "Deaths":
        table.refuse_file("is not HMD's file of deaths, with its title line, as --exposures needs")
    exposures = read_table(path)
    if _TITLE.findall(exposures.title)[:1] != [(_TITLE.findall(table.title)[0][0], "Exposure")]:
        exposures.refuse_file(f"is not the exposures of the population in {table.path.name}")

    def cells(of: Table) -> list[str]:
        return list(column(of, "PopName") + " " + column(of, "Year") + " " + column(of, "Age"))

    found = {}
    for sex in ("Male", "Female"):
        years_lived = dict(zip(cells(exposures), column(exposures, sex), strict=True))
        found[f"{sex.lower()}_exposure"] = [years_lived.get(cell, "") for cell in cells(table)]
    return with_roles(with_columns(table, **found), male_deaths="Male", female_deaths="Female")


# UN IGME: both downloads of its portal, and its workbook of estimates by sex.

_BOUNDS = "Uncertainty bounds*"
STATUS = "Observation Status"
INCLUDED, EXCLUDED = "Included in IGME", "Excluded from IGME"
LEFT_OUT = "left out by UN IGME"
_TYPES = {
    "Direct": {
        "DHS": "DHS Direct",
        **dict.fromkeys(("Interim DHS", "Special DHS", "NDHS"), "Other DHS Direct"),
        **dict.fromkeys(("AIS", "MIS", "WFS"), "Other DHS Direct"),
        **dict.fromkeys(("MICS", "NMICS"), "MICS Direct"),
    },
    "Indirect": {"Census": "Census Indirect", "MICS": "MICS Indirect", "NMICS": "MICS Indirect"},
}


def _is_igme(table: Table) -> bool:
    return has(table, "Series Name", "Series Category", STATUS, "Sex") or has(table, _BOUNDS)


def _from_igme(table: Table) -> Table:
    if has(table, _BOUNDS):
        return _estimates(table)
    status = column(table, STATUS)
    if not is_chosen_by_user(table, STATUS, "OBS_STATUS"):
        table = set_aside(table, status == EXCLUDED, LEFT_OUT)
        table = set_aside(table, status != INCLUDED, "a model's estimate")
    table = set_aside(table, column(table, "Sex") == "Total", "not by sex")
    date = first_of(table, "Reference Date", "REF_DATE")
    length = number(table, first_of(table, "Interval", "INTERVAL"))
    first, last = periods(number(table, date), length)
    types = source_types(column(table, "Series Type"), column(table, "Series Category"))
    years = column(table, "Series Year")
    return with_columns(
        only(
            table,
            *("REF_AREA", "Geographic area", "Wealth Quintile"),
            indicator="Indicator",
            sex="Sex",
            series="Series Name",
            value=first_of(table, "Observation Value", "OBS_VALUE"),
            se=first_of(table, "Standard Error", "STD_ERR"),
        ),
        year_from=as_years(first),
        year_to=as_years(last),
        source_type=types,
        collected=as_years(years_collected(years, types, first)),
        reference=years + " " + column(table, date),
    )


def periods(dates: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """First and last years. A reference date is the middle of a period, by default of one year."""
    lengths = np.fmax(lengths, 1)
    first = np.floor(dates - lengths / 2 + 0.5)
    return first, first + np.ceil(lengths) - 1


def source_types(kinds: np.ndarray, categories: np.ndarray) -> np.ndarray:
    return np.array(list(map(_source_type_igme, kinds, categories)), dtype=object)


def years_collected(series_years: np.ndarray, types: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A survey's last year. A register's series is dated by its release, which says nothing."""
    last_years = {text: (parse_period(text) or (0, 0))[1] for text in set(series_years)}
    ends = np.array([last_years[text] for text in series_years], dtype=float)
    # A series may be named after a year before its last observations.
    return np.where((ends < first) | np.isin(types, REGISTERS), np.nan, ends)


def _source_type_igme(kind: str, category: str) -> str:
    if category == "VR" or (kind == "Vital Records" and not category):
        return "VR"
    if category == "SVR" or kind == "Vital Records":
        return "SRS"
    other = "Others Indirect" if kind == "Indirect" else "Others Direct"
    return _TYPES.get(kind, {}).get(category, other)


def _estimates(table: Table) -> Table:
    _warn_of_estimates(table)
    table = set_aside(table, column(table, _BOUNDS) != "Median", "a bound of an estimate")
    named = re.search(r"Sex-specific .*?rate", table.title)
    return replace(hide(table, _BOUNDS), title=named[0] if named else "mortality rate")


# KOSIS, of Statistics Korea: a column for each year, and the sex in an item, as Male[Person].

_PROVINCES = re.compile(
    r"By (?:province|administrative|si.?do|city)|시도|시군구|행정구역", re.IGNORECASE
)
_YEAR = re.compile(r"\d{4} (?:Year|년)", re.IGNORECASE)
_COUNTRIES = re.compile(r"By countr|국가", re.IGNORECASE)


def _is_kosis(table: Table) -> bool:
    marks = first_of(table, "Item", "항목") and first_of(table, "UNIT", "단위")
    return bool(marks) and any(map(_YEAR.fullmatch, table.headings))


def _from_kosis(table: Table) -> Table:
    # A dash says that there were none, or that the province did not yet exist.
    table = replace(table, cells=np.where(table.cells == "-", "0", table.cells))
    if any(map(_COUNTRIES.match, table.headings)):
        return table
    return within(table, "KOR", next(filter(_PROVINCES.match, table.headings), ""))


# Our World in Data: Entity, Code and Year, and then a column for each indicator.

_KEYS = ("entity", "code", "year")


def _is_owid(table: Table) -> bool:
    headings = [heading.lower() for heading in table.headings]
    plain = any(name in table for name in ("males", "sex", "srb", "ratio", "value"))
    plain &= not (headings[:3] == list(_KEYS) and headings[-1].startswith("sex ratio at birth ("))
    return headings[0] == "entity" and "year" in headings[1:3] and not plain and len(headings) > 2


def _from_owid(table: Table) -> Table:
    values = [at for at, text in enumerate(table.headings) if text.lower() not in _KEYS]
    if not values:
        return table
    names = [_indicator(table.headings[at]) for at in values]
    table = stack(table, {"value": values}, {"indicator": names})
    projected = [bool(re.search(r"variant\W+medium", text)) for text in column(table, "indicator")]
    _warn_of_estimates(table)
    return set_aside(table, projected, "a projection")


def _indicator(heading: str) -> str:
    text = re.sub("Variant", "variant", heading.replace("_", " "))
    if re.match(r"sex ratio\W+sex\W+all\W+age\W", text, re.IGNORECASE):
        at_birth = re.search(r"age\W+(?:0|at birth)\b(?![- ]\d)", text, re.IGNORECASE)
        return f"{'Sex ratio at birth' if at_birth else 'Population'}: {text}"
    # Its "child mortality" is that of children under five.
    return re.sub(r"child mortality(?!.*1.4)", "under-five mortality", text, flags=re.IGNORECASE)


# PX-Web's tables: regions whose names follow their codes, and in Excel no stub headings.

_CODED = re.compile(r"(?:\d+|[A-Z]{1,3}\d+|SSS) (?=[^\W\d])")


def _stub_width(table: Table) -> int:
    width = next((at for at, heading in enumerate(table.headings) if heading), 0)
    return width if parse_period(table.headings[width]) else 0


def _has_coded_regions(table: Table) -> bool:
    if len(found := table.positions("place")) != 1:
        return False
    return all(map(_CODED.match, table.cells[:200, found[0]]))


def _is_px_web(table: Table) -> bool:
    return bool(_stub_width(table)) or _has_coded_regions(table)


def _from_px_web(table: Table) -> Table:
    if width := _stub_width(table):
        # A label is written once, for all the rows down to the next.
        stub = pd.DataFrame(table.cells[:, :width], dtype=object)
        filled = stub.mask(stub == "").ffill().fillna("").to_numpy(object)
        headings = [*(f"column {at + 1}" for at in range(width)), *table.headings[width:]]
        cells = np.column_stack([filled, table.cells[:, width:]])
        return replace(table, headings=headings, own_headings=headings, cells=cells)
    heading = table.heading("place")
    names = table.convert("place", lambda text: _CODED.sub("", text, count=1))
    # A town may share its county's name, and then only their codes tell them apart.
    if len(set(names)) == len(table.distinct("place")[1]):
        table = with_cells(table, heading, names)
    countries = [name for name in pd.unique(names) if match_country(name).place]
    if len(countries) != 1:
        return table
    return within(table, countries[0], heading, table.text("place")[names == countries[0]][0])


# Statistics Canada's full-table CSV, in English or French.

_STATISTICS_CANADA_ATTRIBUTES = (
    *("DGUID", "UOM_ID", "SCALAR_ID", "VECTOR", "COORDINATE", "STATUS", "SYMBOL", "TERMINATED"),
    *("DECIMALS", "IDENTIFICATEUR D'UNITÉ DE MESURE", "IDENTIFICATEUR SCALAIRE", "VECTEUR"),
    *("COORDONNÉES", "STATUT", "SYMBOLE", "TERMINÉ", "DÉCIMALES"),
)
_OF_RESIDENCE = re.compile(r", (?:place of|lieu d).*")


def _is_statistics_canada(table: Table) -> bool:
    return has(table, "REF_DATE", "GEO", "VALUE") or has(table, "GÉO", "VALEUR", "DGUID")


def _from_statistics_canada(table: Table) -> Table:
    provinces = first_of(table, "GEO", "GÉO")
    names = [_OF_RESIDENCE.sub("", text) for text in column(table, provinces)]
    table = with_roles(
        with_cells(
            hide(table, *_STATISTICS_CANADA_ATTRIBUTES), provinces, np.array(names, dtype=object)
        ),
        year=first_of(table, "REF_DATE", "PÉRIODE DE RÉFÉRENCE"),
        value=first_of(table, "VALUE", "VALEUR"),
        indicator=first_of(table, "Characteristics", "Caractéristiques"),
    )
    return within(table, "CAN", provinces, "Canada")


# UNdata's tables from the Demographic Yearbook, which may report a year more than once.

_UNDATA_ATTRIBUTES = ("Record Type", "Reliability", "Source Year", "Value Footnotes")


def _is_undata(table: Table) -> bool:
    return has(table, "Country or Area", "Value", "Record Type", "Source Year")


def _from_undata(table: Table) -> Table:
    records, reliability = column(table, "Record Type"), column(table, "Reliability")
    types = np.array(list(map(_undata_type, records, reliability)), dtype=object)
    if all(re.search("de (?:facto|jure)", record) for record in set(records)):
        table = replace(table, title="population")
    elif not table.options.kind:
        message = "%s: UNdata's files do not say whether they count births or deaths: check."
        logger.warning(message, table.path)
    if not is_chosen_by_user(table, *_UNDATA_ATTRIBUTES):
        others = set(map(table.spelt, (*_UNDATA_ATTRIBUTES, "Value", "Sex")))
        labels = [column(table, text) for text in table.headings if text not in others]
        cells = combined([types, *labels], len(table))
        reports = combined([cells, records, reliability, column(table, "Source Year")], len(table))
        male, female = (
            np.bincount(reports, column(table, "Sex") == sex) > 0 for sex in ("Male", "Female")
        )
        # A report with both sexes comes first; then one by year of occurrence; then the latest.
        by_occurrence = np.array(["occurrence" in text for text in records])
        order = np.lexsort(
            (column(table, "Source Year").astype(str), by_occurrence, (male & female)[reports])
        )
        best = pd.Series(reports[order]).groupby(cells[order]).last().to_numpy()[cells]
        table = set_aside(table, reports != best, "another report of the same year is preferred")
    if (doubtful := np.array(["incomplete" in text for text in reliability])).any():
        places = ", ".join(pd.unique(column(table, "Country or Area")[doubtful]))
        logger.warning("%s: the UN marks some counts as incomplete: %s.", table.path, places)
    table = with_columns(hide(table, *_UNDATA_ATTRIBUTES), source_type=types)
    return replace(table, suggests_births=True)


def _undata_type(record: str, reliability: str) -> str:
    if "census" in record.lower():
        return "Census"
    return "Other" if re.search("survey|estimate", f"{record} {reliability}".lower()) else "VR"


# The population file of the WHO Mortality Database, whose last column is live births.

_SEXES = {"1": "male", "2": "female", "9": "unknown"}
_NAMES = ("mort_country_codes.zip", "country_codes", "country_codes.csv")


def _is_who_mortality(table: Table) -> bool:
    return has(table, "Country", "Admin1", "SubDiv", "Year", "Sex", "Lb")


def _from_who_mortality(table: Table) -> Table:
    path = beside(table.path, *_NAMES)
    if path is None:
        table.refuse_file(f"has WHO's own country codes, which need {_NAMES[0]} beside it")
    codes = read_table(path)
    names = dict(zip(column(codes, "country"), column(codes, "name"), strict=True))
    partial = (column(table, "Admin1") != "") | (column(table, "SubDiv") != "")
    table = set_aside(replace(table, measure="births"), partial, "only part of the country")
    return with_columns(
        only(table, year="Year", value="Lb"),
        place=[names.get(code, f"WHO {code}") for code in column(table, "Country")],
        sex=[_SEXES.get(code, code) for code in column(table, "Sex")],
        series="WHO",
    )


# WHO's Global Health Observatory: the Health Equity Monitor's surveys, and model estimates.

_INDICATORS = {"MDG_0000000001": "IMR", "MDG_0000000007": "U5MR"}
# WHO gives a survey's year only. These are its type, and the years before it that its rates cover.
PROGRAMMES = {
    "EQ_DHS": ("DHS Direct", 10),
    "EQ_MICS": ("MICS Direct", 4),
    "EQ_RHS": ("Others Direct", 10),
}


def _is_who_observatory(table: Table) -> bool:
    return has(table, "GHO", "YEAR", "COUNTRY", "SEX", "Numeric")


def _from_who_observatory(table: Table) -> Table:
    table = set_aside(table, ~np.isin(column(table, "SEX"), ("MLE", "FMLE")), "not by sex")
    table = set_aside(table, column(table, "COUNTRY") == "", "aggregate of places")
    indicators = [_INDICATORS.get(code, code) for code in column(table, "GHO")]
    roles = {"place": "COUNTRY", "sex": "SEX", "value": "Numeric"}
    if not has(table, "DATASOURCE"):
        _warn_of_estimates(table)
        return with_columns(only(table, year="YEAR", **roles), indicator=indicators)
    sources, year = column(table, "DATASOURCE"), number(table, "YEAR")
    types, lengths = zip(*(PROGRAMMES.get(code, ("", np.nan)) for code in sources), strict=True)
    table = set_aside(table, np.isnan(lengths), "a survey programme that we do not know")
    return with_columns(
        only(table, collected="YEAR", lower="Low", upper="High", **roles),
        indicator=indicators,
        year_from=as_years(year - lengths),
        year_to=as_years(year - 1),
        source_type=types,
        series=[code.removeprefix("EQ_") for code in sources + " " + column(table, "YEAR")],
    )


# CDC WONDER: a column of notes that marks totals, codes beside labels, and the query below.

_AREAS = (
    r"(?:(?:Residence|Occurrence) )?(?:States?|Count(?:y|ies)|(?:Census|HHS) (?:Region|Division)s?)"
    r"(?: of Residence)?"
)
_QUERY = re.compile(r"Query Parameters:\n(.*?)\n?(?:Group By:|---)", re.DOTALL)


def _is_wonder(table: Table) -> bool:
    marked = "Dataset:" in table.notes or any(text.endswith(" Code") for text in table.headings)
    return marked and table.headings[0] == "Notes" and bool(first_of(table, "Births", "Deaths"))


def _from_wonder(table: Table) -> Table:
    # A total leaves empty the labels that it runs over.
    totals = (column(table, "Notes") == "Total")[:, None]
    table = replace(table, cells=np.where(totals & (table.cells == ""), "Total", table.cells))
    if "sex" in table:
        table = set_aside(table, table.text("sex") == "Total", "not by sex")
    codes = [text for text in table.headings if text.removesuffix(" Code") in table.headings]
    table = hide(table, "Notes", *(text for text in codes if text.endswith(" Code")))
    query = found[1] if (found := _QUERY.search(table.notes)) else ""
    if query:
        logger.warning("%s: the query chose %s.", table.path, query.replace("\n", "; "))
    if has(table, "Year"):
        years = column(table, "Year")
        table = set_aside(table, ["partial" in text for text in years], "part of a year")
        table = with_cells(table, "Year", np.array([text.partition(" (")[0] for text in years]))
    ages = [text for text in table.headings if re.fullmatch(r"\w+-Year Age(?:s| Groups)", text)]
    table = with_roles(table, age=ages[0]) if ages else table
    chosen = re.search(rf"^{_AREAS}: (?!All\b|The United States)(.*)", query, re.MULTILINE)
    if areas := [text for text in table.headings if re.fullmatch(_AREAS, text)]:
        some = bool(chosen) & (column(table, areas[0]) == "Total")
        return within(set_aside(table, some, "total of some areas"), "USA", areas[0])
    if table.options.place or not chosen:
        return table if table.options.place else within(table, "USA")
    return replace(within(table, re.sub(r" \(\d+\)", "", chosen[1])), subnational=True)


# The World Bank's downloads: the sex and the age are in the indicator's name.


def _is_world_bank(table: Table) -> bool:
    coded = first_of(table, "Indicator Code", "Series Code", "Time Code")
    return has(table, "Country Name", "Country Code") and bool(coded)


def _from_world_bank(table: Table) -> Table:
    _warn_of_estimates(table)
    headings = ("Indicator Name", "Series Name", "Indicator Code", "Series Code")
    named = next((heading for heading in headings if column(table, heading).any()), "")
    table = hide(table, "Time Code", *(heading for heading in headings if heading != named))
    return with_roles(table, indicator=named)


# The UN's World Population Prospects: a model's estimates, and from 2024 its projections.

_LAST_ESTIMATE = 2023


def _is_wpp(table: Table) -> bool:
    variants = set(column(table, "Variant")) & {"Estimates", "Medium", "Medium variant"}
    return has(table, "LocID") or bool(variants)


def _from_wpp(table: Table) -> Table:
    _warn_of_estimates(table)
    others = ("SortOrder", "Index", "Notes", "VarID", "Variant", "Type", "MidPeriod", "LocTypeName")
    later = rough_periods(table)[:, 1] > _LAST_ESTIMATE
    return set_aside(hide(table, *others), later, "a projection")


# Each name, with its test and its translation. PX-Web's marks are the least distinctive.
_PRODUCERS = {
    "the Chao group's databases": (_is_chao, _from_chao),
    "Eurostat": (_is_eurostat, _from_eurostat),
    "the Human Mortality Database": (_is_hmd, _from_hmd),
    "UN IGME": (_is_igme, _from_igme),
    "KOSIS": (_is_kosis, _from_kosis),
    "Our World in Data": (_is_owid, _from_owid),
    "Statistics Canada": (_is_statistics_canada, _from_statistics_canada),
    "UNdata": (_is_undata, _from_undata),
    "the WHO Mortality Database": (_is_who_mortality, _from_who_mortality),
    "WHO's Global Health Observatory": (_is_who_observatory, _from_who_observatory),
    "CDC WONDER": (_is_wonder, _from_wonder),
    "the World Bank": (_is_world_bank, _from_world_bank),
    "World Population Prospects": (_is_wpp, _from_wpp),
    "PX-Web": (_is_px_web, _from_px_web),
}


def in_our_terms(table: Table) -> Table:
    """The table as its producer means it. Any other table comes back as it is."""
    for name, (recognises, translate) in _PRODUCERS.items():
        if recognises(table):
            logger.info("%s: read in the layout of %s.", table.path, name)
            return translate(table)
    return table
