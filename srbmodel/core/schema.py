"""What a model's observations look like. The readers are told this, and know no model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_DATING = ("place", "year_from", "year_to", "year")
_ORIGIN = ("se_log", "source_type", "series", "collected", "derived", "file", "row")


@dataclass(frozen=True)
class Schema:
    """The columns and labels of one model's observations."""

    name: str
    """The model's, for messages."""
    value: str
    """The column of the ratio. The model's draws of the true ratio have the same name."""
    source_types: Mapping[str, str]
    """Each source type, with its other spellings as a comma-separated list."""
    default_source_type: str
    """For ratios that come without one."""
    plausible: tuple[float, float]
    """Ratios beyond these are misread. Wide, since judging a value is left to screening."""
    by_age: bool = False
    """Whether each row is about an age."""
    counted: bool = True
    """Whether values by sex are counts of births; otherwise they are rates."""
    region_column: str = "region"
    """The column of data/countries.csv that gives a country its region."""
    place_columns: tuple[str, ...] = ("name", "region")
    amounts: tuple[str, ...] = ()
    """What a row's ratio was made from. They are kept as given, for cleaning, and not fitted."""

    @property
    def columns(self) -> list[str]:
        age, counts = ["age"] * self.by_age, ["males", "females"] * self.counted
        return [*_DATING, *age, self.value, *counts, *_ORIGIN]

    @property
    def given_columns(self) -> list[str]:
        return [*self.columns, *self.amounts]


def schema_for(schemas: Sequence[Schema], *, by_age: bool) -> Schema:
    """The first that suits a table with ages, or one without."""
    return next((schema for schema in schemas if schema.by_age == by_age), schemas[0])


COMPLETE_REGISTRATION = (
    "vital registration, civil registration, registration, CRVS, vital statistics"
)
SAMPLE_REGISTRATION = "SRS, SVR, sample registration, sample registration system"
REGISTRATION = f"{COMPLETE_REGISTRATION}, {SAMPLE_REGISTRATION}"
"""Other spellings of the source type VR, in a model that does not tell the two apart."""
