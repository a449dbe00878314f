"""What every method of preparation gives, and how it is saved."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from srbmodel.core.csv_text import write_csv
from srbmodel.core.errors import InputError
from srbmodel.core.output_files import check_free, writing
from srbmodel.core.registry import schemas
from srbmodel.core.schema import schema_for
from srbmodel.demography.rows import in_use, listed, period_name, reject
from srbmodel.tables.account import report_set_aside

logger = logging.getLogger(__name__)

_WHOLE = ("year_from", "year_to", "collected", "row", "child_age", "sample_births")


@dataclass(frozen=True)
class Prepared:
    """Observations, and each record, row or period of `source` that is not among them.

    `excluded` has a `reason`, and the `row` of the source where there is a single one.
    """

    observations: pd.DataFrame
    excluded: pd.DataFrame
    source: Path

    def write(self, out: Path | str, *, force: bool = False) -> None:
        """Write the observations as CSV, and the exclusions beside them as NAME-excluded.csv."""
        paths = free_paths(Path(out), self.source, force=force)
        with writing(paths[0], force=force) as first, writing(paths[1], force=force) as second:
            write_csv(self.observations, first)
            write_csv(self.excluded, second)
        logger.info(
            f"Wrote {paths[0]} (observations: {len(self.observations):,}) "
            f"and {paths[1]} (left out: {len(self.excluded):,})."
        )


def free_paths(out: Path, source: Path, *, force: bool) -> tuple[Path, Path]:
    """Where the observations and the exclusions go. Refuses if either is taken."""
    if out.suffix.lower() != ".csv":
        raise InputError("observations are written as CSV: end the name in .csv", file=out)
    paths = out, out.with_name(f"{out.stem}-excluded.csv")
    for path in paths:
        check_free(path, force=force, source=source)
    return paths


def conclude(rows: pd.DataFrame, columns: Sequence[str], source: Path | str) -> Prepared:
    """Part rows by their `reason`, and tell the user about those that are left out."""
    source = Path(source)
    rows = rows.reindex(columns=[*columns, "row", "reason"])
    rows = rows.astype({name: "Int64" for name in _WHOLE if name in rows})
    _reject_extreme(rows)
    labels = columns[: list(columns).index("year_from")]
    order = [name for name in dict.fromkeys((*labels, "age", "year_from", "row")) if name in rows]
    rows = rows.sort_values(order, kind="stable", ignore_index=True)
    excluded = rows.loc[~in_use(rows), ["row", "reason", *columns]]
    _report(excluded, source)
    if len(excluded) == len(rows):
        reasons = listed(excluded["reason"], separator="; ")
        raise InputError(f"gives no observation ({reasons})", file=source)
    observations = rows.loc[in_use(rows), list(columns)]
    return Prepared(observations.reset_index(drop=True), excluded.reset_index(drop=True), source)


def _reject_extreme(rows: pd.DataFrame) -> None:
    """A handful of events can give a ratio that a fit would refuse to read."""
    schema = schema_for(schemas(), by_age="age" in rows)
    lowest, highest = schema.plausible
    extreme = ~rows[schema.value].between(lowest, highest, inclusive="neither")
    reject(rows, extreme, f"extreme ratio: outside {lowest:g}-{highest:g}")


def _report(excluded: pd.DataFrame, source: Path) -> None:
    merged = excluded["reason"].str.startswith("merged")
    if merged.any():
        logger.info("%s: thin years pooled with later ones: %s.", source, merged.sum())
    has_row = excluded["row"].notna()
    report_set_aside(source, excluded[has_row & ~merged])
    for reason, periods in excluded[~has_row].groupby("reason", sort=False):
        names = list(map(period_name, periods["year_from"], periods["year_to"]))
        logger.warning("%s: periods left out (%s): %s.", source, reason, listed(names))
