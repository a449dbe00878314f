"""What the `[data]` table of every config has: the user's files, and whether to screen."""

from srbmodel.core.config.base import ConfigPath, Section
from srbmodel.core.config.reading import ReadOptions


class Preparation(Section):
    screen: bool = True
    """Set aside rows that the screening rules or the project's table of exclusions reject."""


class DataFiles(Preparation):
    observations: ConfigPath | None = None
    """Your table of observations. Its rows come before those of any open source."""
    places: ConfigPath | None = None
    """The places to estimate. Without it, they are the countries in the observations."""
    births: ConfigPath | None = None
    """Births by place and year, for missing births, deaths and aggregates."""
    exclusions: ConfigPath | None = None
    """Rows to leave out: `place, year_from, year_to, reason`, and optionally `series`."""
    all_countries: bool = False
    """Also estimate every country that has covariates but no observations."""
    reading: ReadOptions = ReadOptions()
    """How to read the table of observations, where the defaults do not do."""

    def _check_shared(self, sources: tuple[str, ...]) -> None:
        if self.observations is None and not sources:
            raise ValueError("name a file in `observations`, or open sources in `sources`")
        if len(set(sources)) < len(sources):
            raise ValueError(f"`sources` names a source twice: {list(sources)}")
        if self.all_countries and self.places is not None:
            raise ValueError("`all_countries` and `places` both choose the places; keep one")
