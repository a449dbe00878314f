"""Compare two rounds of estimates."""

from pathlib import Path

from srbmodel.api.choices import Years, period_of
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.frames import Tabular, as_path, frame_at
from srbmodel.core.registry import schemas
from srbmodel.runs.comparison import Comparison, compare_sides
from srbmodel.runs.comparison_side import Side
from srbmodel.runs.run import Run, open_run
from srbmodel.tables.estimates import read_estimates
from srbmodel.tables.place_column import Places


def compare(
    a: Run | Tabular,
    b: Run | Tabular,
    *,
    years: Years | None = None,
    options: ReadOptions | None = None,
) -> Comparison:
    """How the sex ratios of `b` differ from those of `a`, largest changes first.

    Parameters
    ----------
    a, b
        Each is a run, its folder, or a published table of `place, year, value` (and `age`, for
        mortality) as a file or a DataFrame.
    years
        The years to compare, such as (2000, 2020) or "2000-2020".
    options
        How to read a published table.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> published = pd.DataFrame({"place": ["India"], "year": [2010], "value": [1.11]})
    >>> changes = srbmodel.compare(published, srbmodel.world("births")).estimates
    """
    period = None if years is None else period_of(years)
    sources = [run_or_table(a, "a"), run_or_table(b, "b")]
    runs = [source for source in sources if isinstance(source, Run)]
    places: Places = runs[0].inputs.places if runs else "auto"
    first, second = (
        Side.of(source)
        if isinstance(source, Run)
        else Side(str(source), read_estimates(source, schemas(), places, options))
        for source in sources
    )
    return compare_sides(first, second, period)


def run_or_table(source: Run | Tabular, side: str = "") -> Run | Path:
    """A folder is a run; a file is a table."""
    if isinstance(source, Run):
        return source
    path = as_path(source, side)
    return open_run(path) if frame_at(path) is None and path.is_dir() else path
