"""Samples for the classical methods, from a table of counts."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from srbmodel.classical import Sample
from srbmodel.classical.trends import Trend
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.output_files import writing

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions
    from srbmodel.tables.counts import Where

logger = logging.getLogger(__name__)

_NUMBER_OR_RANGE = re.compile(r"(\d{1,4})(?:\s*(?:[-\u2010-\u2015]|to)\s*(\d{1,4}))?(?:[.,]0+)?")


def read_samples(
    path: Tabular,
    by: str | Sequence[str] = (),
    *,
    where: "Where | None" = None,
    options: "ReadOptions | None" = None,
) -> list[Sample]:
    """One sample for each value of the `by` columns, or one for the whole table.

    Parameters
    ----------
    path
        A file or a DataFrame of counts.
    by
        The columns whose values tell the samples apart.
    where
        Keeps only the rows with given values in a column, such as {"outcome": "live"}.
    options
        How to read the table, where the defaults do not do.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> table = pd.DataFrame({"area": ["town", "farm"], "males": [540, 510], "females": 500})
    >>> [sample.label for sample in srbmodel.read_samples(table, "area")]
    ['town', 'farm']
    """
    from srbmodel.tables.counts import read_counts

    counts = read_counts(as_path(path), _columns(by), where, options)
    return [
        Sample(males, females, ", ".join(_columns(group)))
        for group, males, females in counts.itertuples()
    ]


def read_strata(
    path: Tabular,
    by: str,
    strata: str | Sequence[str],
    *,
    where: "Where | None" = None,
    options: "ReadOptions | None" = None,
) -> list[tuple[Sample, Sample]]:
    """The two groups of the column `by`, within each value of the `strata` columns.

    Parameters
    ----------
    path
        A file or a DataFrame of counts.
    by
        The column of the two groups.
    strata
        The columns of the strata.
    where
        Keeps only the rows with given values in a column, such as {"outcome": "live"}.
    options
        How to read the table, where the defaults do not do.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> table = pd.DataFrame({"area": ["town", "farm"], "males": [540, 510], "females": 500})
    >>> pairs = srbmodel.read_strata(table.assign(order=1), "area", "order")
    """
    from srbmodel.tables.counts import read_counts

    path = as_path(path)
    counts = read_counts(path, [by, *_columns(strata)], where, options)
    groups = counts.index.unique(0).tolist()
    if len(groups) != 2:
        raise InputError(
            f"must hold 2 groups to compare, not {len(groups)}: {', '.join(groups[:12])}",
            file=path,
            column=by,
        )
    found: dict[str, dict[str, Sample]] = {}
    for (group, *stratum), males, females in counts.itertuples():
        found.setdefault(", ".join(stratum), {})[group] = Sample(males, females, group)
    if lone := [stratum for stratum, samples in found.items() if len(samples) < 2]:
        logger.warning("%s: strata with only one group are left out: %s.", path, "; ".join(lone))
    return [(pair[groups[0]], pair[groups[1]]) for pair in found.values() if len(pair) == 2]


def label_positions(samples: Sequence[Sample]) -> list[float] | None:
    """The middle of each label (2010, 2010-14, 20-24), or None unless every label has one.

    Parameters
    ----------
    samples
        Samples with labels.

    Examples
    --------
    >>> import srbmodel
    >>> srbmodel.label_positions([srbmodel.classical.Sample(540, 500, "2010-2014")])
    [2012.0]
    """
    from srbmodel.tables.period_text import parse_period

    positions = []
    for sample in samples:
        if period := parse_period(sample.label):
            positions.append(sum(period) / 2)
        elif found := _NUMBER_OR_RANGE.fullmatch(sample.label):
            positions.append((int(found[1]) + int(found[2] or found[1])) / 2)
        else:
            logger.info(
                "'%s' is not a number or a closed range, so the groups count as evenly spaced, "
                "in the order given.",
                sample.label,
            )
            return None
    return positions


def save_trend_figure(
    trend: Trend, path: Path | str, *, axis_label: str = "", force: bool = False
) -> None:
    """Draw a trend and its band, as PNG, SVG or PDF.

    Parameters
    ----------
    trend
        The result of `classical.trend`.
    path
        The file to write. Its ending gives the format.
    axis_label
        What the positions are, such as years.
    force
        Whether to replace what is there already.

    Examples
    --------
    >>> import srbmodel
    >>> from srbmodel import classical
    >>> samples = [classical.Sample(males, 5000) for males in (5250, 5400, 5500)]
    >>> srbmodel.save_trend_figure(classical.trend(samples), "trend.svg")
    """
    from srbmodel.report.sheet import FORMATS, encode
    from srbmodel.report.trend import trend_figure

    path = Path(path)
    format = path.suffix.lower().removeprefix(".")
    if format not in FORMATS:
        raise InputError(f"a figure's name must end in .{', .'.join(FORMATS)}", file=path)
    with writing(path, force=force) as unfinished:
        unfinished.write_bytes(encode(trend_figure(trend, axis_label), format))


def _columns(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
