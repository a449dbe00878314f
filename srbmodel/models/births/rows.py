"""One place's observations as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR
from srbmodel.demography.rows import CHILDREN, PARTS
from srbmodel.models.births.schema import BIRTHS_SOURCE_TYPES
from srbmodel.models.births.states import STATES, YEARS, Part, State
from srbmodel.models.births.variants import Settings

REGISTER = "VR"
NOT_VR = "not VR"
"""The one class of error that all surveys and censuses share, where types are not told apart."""
SOURCE_KINDS = (REGISTER, NOT_VR)
ERA_YEARS = 25


def source_types(settings: Settings) -> tuple[str, ...]:
    """Those that have an omega. The register comes first."""
    if settings.one_survey_error:
        return SOURCE_KINDS
    return (*BIRTHS_SOURCE_TYPES, *[CHILDREN] * ("children_error" in settings.states))


@dataclass(frozen=True)
class Rows:
    """In the order of their table. A filter needs them in order of year."""

    years: np.ndarray
    periods: np.ndarray
    """(row, 2): the first and the last year that the model lets the row stand for."""
    log_srb: np.ndarray
    sampling_variance: np.ndarray
    source: np.ndarray
    """The position among `source_types`."""
    series: np.ndarray
    """What the row shares its noise with. All of a place's VR rows are of one register."""
    era: np.ndarray
    """Such as "VR from 1975", or "". A register that is not complete can be erratic for a time."""
    is_ratio: np.ndarray
    """False for the gap between a country's parts, which shows the inflation alone."""
    loadings: np.ndarray
    """(row, state of STATES): whether the row has that state in it."""

    @classmethod
    def of(cls, table: pd.DataFrame, settings: Settings) -> "Rows":
        years, named = table["year"].to_numpy(int), table["source_type"].to_numpy(str)
        periods = np.column_stack([years, years])
        if settings.rows_span_years:
            periods = table[["year_from", "year_to"]].to_numpy(int).clip(FIRST_YEAR, LAST_YEAR)
        types = pd.Index(source_types(settings))
        otherwise = NOT_VR if settings.one_survey_error else "Census"
        series = (table["source_type"].astype(str) + ": " + table["series"].astype(str)).to_numpy(
            str
        )
        is_ratio = named != PARTS
        is_complete = table.reindex(columns=["complete"])["complete"].eq(True).to_numpy(bool)

        eras = np.char.add(f"{REGISTER} from ", (years // ERA_YEARS * ERA_YEARS).astype(str))

        def loads(state: State) -> np.ndarray:
            if state.part == Part.SOURCE:
                return np.isin(named, state.source_types) & ~is_complete
            return is_ratio | (state.part == Part.INFLATION)

        return cls(
            years,
            periods,
            np.log(table["srb"].to_numpy(float)),
            table["se_log"].to_numpy(float) ** 2,
            types.get_indexer(np.where(np.isin(named, types), named, otherwise)),
            np.where(named == REGISTER, REGISTER, series),
            np.where((named == REGISTER) & ~is_complete, eras, ""),
            is_ratio,
            np.column_stack([loads(state) for state in STATES]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.years)

    def __getitem__(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(column[chosen] for column in vars(self).values()))

    def before(self, year: float) -> "Rows":
        return self[self.years < year]

    def have_noise(self, name: str) -> np.ndarray:
        """Whether each row is of this series or this era."""
        return (self.series == name) | (self.era == name)

    def loading(self, state: State) -> np.ndarray:
        return self.loadings[:, [own.name for own in STATES].index(state.name)]

    @property
    def kind(self) -> np.ndarray:
        """The position among SOURCE_KINDS."""
        return (self.source > 0).astype(int)

    @property
    def gaps(self) -> np.ndarray:
        return np.diff(self.years, prepend=self.years[:1])


def rows_by_place(
    observations: pd.DataFrame, places: pd.Index, settings: Settings
) -> dict[str, Rows]:
    """The rows of each of these places in order of year; some may have none."""
    table = observations.sort_values("year", kind="stable")
    rows, positions = Rows.of(table, settings), table.groupby("place").indices
    return {place: rows[positions.get(place, np.empty(0, int))] for place in places}


def averaging(periods: np.ndarray) -> np.ndarray:
    """The matrix (row, year) that takes the mean over each period of (row, 2)."""
    within = (periods[:, :1] <= YEARS) & (periods[:, 1:] >= YEARS)
    return within / within.sum(axis=1, keepdims=True)
