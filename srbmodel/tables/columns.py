"""The headings and labels under which people keep the same thing."""

import re
from collections.abc import Mapping, Sequence

from srbmodel.tables import words
from srbmodel.tables.words import key as key
from srbmodel.tables.words import split

Spellings = Mapping[str, Sequence[str]]


def _sex(*sexes: str) -> tuple[str, ...]:
    forms = ("{}", "{} births", "{} birth", "births {}", "{} live births", "live births {}")
    return tuple(form.format(word) for word in sexes for form in (*forms, "n {}", "number of {}"))


PROVINCE_HEADINGS = split(
    "district, district name, county, province, province name, state, state name, state ut,"
    "governorate, domain name"
)
CODE_HEADINGS = split(
    "iso3, iso3 code, iso alpha3 code, iso3 alpha code, iso code, iso, iso2, iso2 code, un code,"
    "m49, m49 code, loc id, location code, country code, country or area code, ref area, pop name"
)
NAME_HEADINGS = split(
    "country, country name, country or area, country area, country territory, entity, location,"
    "geographic area, region subregion country or area, nation, geo, territory, place name"
)

# Case, spaces and punctuation do not matter. Of several place columns, the first listed is read.
SPELLINGS: Spellings = {
    "place": (
        "place code",
        *PROVINCE_HEADINGS,
        *CODE_HEADINGS,
        *NAME_HEADINGS,
        *words.COUNTRY,
        *split("code, name, region, area"),
    ),
    "year": split(
        "years, yr, period, time, time period, year of birth, birth year, reference year,"
        "calendar year, reference period, year period, dob yy"
    )
    + words.YEAR,
    "birth_date": split("date of birth, dob, date"),
    "year_from": split("from, from year, start, start year, year start, first year, period start"),
    "year_to": split("to, to year, end, end year, year end, last year, period end"),
    "males": ("m", *words.MALE, *_sex("male", "males", "boy", "boys")),
    "females": ("f", *words.FEMALE, *_sex("female", "females", "girl", "girls")),
    "total": (*words.BIRTHS, *split("both sexes, total births, number of births")),
    "sex": words.SEX,
    "value": split("obs value, count, number, n, estimate"),
    "srb": split("sex ratio at birth, observed srb, birth sex ratio, srb estimate"),
    "ratio": split(
        "sex ratio, observed ratio, male female ratio, mf ratio, mortality ratio, males per female,"
        "males per 100 females, boys per 100 girls, females per 1000 males, girls per 1000 boys,"
        "males per 1000 females, females per 100 males, girls per 100 boys"
    ),
    "se_log": split("log se, se ln, se log srb, se log ratio, se of log, log standard error"),
    "se": split("standard error, std error, std err, se srb, srb se, se ratio, ratio se"),
    "lower": split(
        "low, lo, lcl, lci, lb, lower bound, lower limit, lower ci, ci lower, ci low, conf low,"
        "srb lower, ratio lower, lower srb"
    ),
    "upper": split(
        "high, hi, ucl, uci, ub, upper bound, upper limit, upper ci, ci upper, ci high, conf high,"
        "srb upper, ratio upper, upper srb"
    ),
    "interval": split("ci, confidence interval, uncertainty interval"),
    "source_type": split("type of source, data type, source category, series category"),
    "source": split("data source, type"),
    "series": split("series name, survey, survey name"),
    "collected": split("year collected, collection year, survey year, series year"),
    "age": split("age group, ages"),
    "male_rate": split("rate male, male mortality, male mortality rate, q male"),
    "female_rate": split("rate female, female mortality, female mortality rate, q female"),
    "rate": split("mortality, mortality rate, deaths per 1000"),
}

_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_INTERVAL_LEVEL = re.compile(r"(?<!\d)(?:80|90|95|99)(?!\d)")


def interval_level(heading: str) -> float | None:
    """The level that a heading such as "Lower 90%" states."""
    found = _INTERVAL_LEVEL.search(heading)
    return int(found[0]) / 100 if found else None


class Vocabulary:
    """Our column names with their spellings, and the user's own map, which wins."""

    def __init__(self, spellings: Spellings, column_map: Mapping[str, str]) -> None:
        self.spellings = spellings
        self._mapped = {name: key(heading) or heading for name, heading in column_map.items()}
        self._known = {key(text) for name in spellings for text in (name, *spellings[name])}
        self._known |= set(self._mapped.values())

    def _key(self, heading: str) -> str:
        """A heading's key, without its remarks where it is only known without them."""
        bare = _BRACKETS.sub("", heading)
        forms = (key(heading) or heading, key(bare), key(_INTERVAL_LEVEL.sub("", bare)))
        return next((form for form in forms if form in self._known), forms[0])

    def knows(self, heading: str) -> bool:
        return self._key(heading) in self._known

    def is_mapped(self, name: str, headings: Sequence[str]) -> bool:
        return any(self._key(heading) == self._mapped.get(name) for heading in headings)

    def positions(self, name: str, headings: Sequence[str]) -> list[int]:
        """The columns with the best claim to be `name`. More than one means that it is unclear."""
        keys = [self._key(heading) for heading in headings]

        def among(*wanted: str | None) -> list[int]:
            return [position for position, found in enumerate(keys) if found in wanted]

        if mapped := among(self._mapped.get(name)):
            return mapped
        keys = ["" if found in self._mapped.values() else found for found in keys]
        if exact := among(key(name) or name):
            return [at for at in exact if key(headings[at]) == key(name)] or exact
        others = [key(spelling) for spelling in self.spellings.get(name, ())]
        if name == "place":
            return next((among(other) for other in others if other in keys), [])
        return among(*others)
