"""Totals and their parts: a total is used where there is one, and never beside its parts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from srbmodel.tables.breakdowns import Breakdown, breakdown_of, combined
from srbmodel.tables.columns import PROVINCE_HEADINGS
from srbmodel.tables.headings import quoted
from srbmodel.tables.table import Table
from srbmodel.tables.totals import Totals, find_totals, is_total
from srbmodel.tables.words import key, keys

logger = logging.getLogger(__name__)

# Their labels are other measures, or other counts of the same births.
_NOT_OF_PARTS = keys(
    "indicator, indicator name, measure, variable, variant, source, source year, record type,"
    "series, series name, status, version, characteristic, breakdown"
)
_MOST_CELLS = 2_000_000
# A sum may lack parts that elsewhere hold this share of it, or this many births.
_SMALL_SHARE, _FEW_BIRTHS = 0.02, 50


@dataclass(frozen=True)
class Parts:
    """Gives `reasons`, in place, to the rows that would count births twice or only in part."""

    table: Table
    keys: pd.DataFrame
    counts: np.ndarray | None
    reasons: np.ndarray
    adds_all: bool

    def resolve(self, breakdowns: list[Breakdown], groups: Sequence[str]) -> None:
        wholes = self._contexts([])
        unsettled = []
        for at, column in enumerate(breakdowns):
            contexts = self._contexts(breakdowns[at + 1 :])
            totals = self._totals(column, contexts)
            grand = totals.grand[column.codes] & self._live
            covered = np.isin(contexts, contexts[grand])
            self._reject(covered & ~grand, "part of a total")
            self._reject(self._second_labels(column, contexts, grand), "duplicate row")
            subtotals = ~covered & totals.at_any_level[column.codes]
            has_parts = np.isin(contexts, contexts[self._live & ~subtotals])
            self._reject(subtotals & has_parts, f"total over '{column.heading}'")
            series = self._contexts(breakdowns[at + 1 :], "year_from", "year_to")
            short = self._lacks_parts(column, contexts, series, ~covered & self._live)
            unsettled.append((column, ~covered, short, contexts))
        for name in groups:
            column = breakdown_of(name, self.keys[name].to_numpy())
            totals = self._totals(column, self._contexts([], name))
            if not totals.at_any_level.all():
                reason = "aggregate of places" if name == "place" else f"total over {name}"
                self._reject(totals.at_any_level[column.codes], reason)
        self._settle(unsettled, wholes)

    @property
    def _live(self) -> np.ndarray:
        return self.reasons == ""

    def _reject(self, rows: np.ndarray, reason: str) -> None:
        self.reasons[rows & self._live] = reason

    def _contexts(self, others: Sequence[Breakdown], *without: str) -> np.ndarray:
        columns = [self.keys[name].to_numpy() for name in self.keys if name not in without]
        return combined([*columns, *(column.codes for column in others)], len(self.keys))

    def _totals(self, column: Breakdown, contexts: np.ndarray) -> Totals:
        counts, live = None, self._live
        if self.counts is not None and live.any():
            # The fullest contexts are evidence enough, and keep the work linear in rows.
            sizes = np.bincount(contexts[live])
            most = max(1, _MOST_CELLS // len(column.labels) // 50)
            fullest = np.sort(np.argsort(-sizes, kind="stable")[:most])
            rows = live & np.isin(contexts, fullest)
            grid = np.zeros((len(column.labels), len(fullest), 2))
            cells = column.codes[rows], np.searchsorted(fullest, contexts[rows])
            np.add.at(grid, cells, self.counts[rows])
            counts = grid.reshape(len(grid), -1)
        totals = find_totals(column.labels, counts, self.table.options.codes)
        if totals.doubtful.any():
            label = column.labels[totals.doubtful.argmax()]
            self.table.refuse_file(
                f"'{label}' is nearly the sum of the other labels of {column.heading}. Say whether "
                f"it is their total, or a part like them (--code part=LABEL)",
                "--code",
                f"total={label}",
            )
        found = [column.labels[at] for at in np.flatnonzero(totals.at_any_level)]
        if not all(map(is_total, found)):
            logger.info("%s: totals of %s: %s.", self.table.path, column.heading, quoted(found, 8))
        return totals

    @staticmethod
    def _second_labels(column: Breakdown, contexts: np.ndarray, grand: np.ndarray) -> np.ndarray:
        """Grand totals that repeat an earlier one under another label."""
        first = pd.Series(np.where(grand, column.codes, np.nan)).groupby(contexts).transform("min")
        return grand & (column.codes != first.to_numpy())

    def _lacks_parts(
        self, column: Breakdown, contexts: np.ndarray, series: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Rows of a year that lacks parts which the other years have."""
        short = np.zeros(len(rows), dtype=bool)
        if self.counts is None or self.adds_all or not rows.any():
            return short
        cells = pd.DataFrame({"series": series, "context": contexts, "label": column.codes})
        births = pd.Series(self.counts.sum(axis=1))[rows].groupby([cells[n] for n in cells]).sum()
        usual = births.groupby(level=["series", "label"]).mean()
        held = births.groupby(level=["series", "label"]).transform("mean")
        held = held.groupby(level=["series", "context"]).sum()
        whole = usual.groupby(level="series").sum().reindex(held.index, level="series")
        lacking = whole - held > np.maximum(_SMALL_SHARE * whole, _FEW_BIRTHS)
        return rows & np.isin(contexts, held.index.get_level_values("context")[lacking])

    def _settle(
        self,
        unsettled: list[tuple[Breakdown, np.ndarray, np.ndarray, np.ndarray]],
        wholes: np.ndarray,
    ) -> None:
        """Parts without a total are added up, set aside or refused."""
        table, options = self.table, self.table.options
        asked = {table.heading(table.named(name)) for name in options.sum_over}
        chosen = {table.heading(table.named(name)) for name in options.where}
        added, refused = [], []
        for column, bare, short, contexts in unsettled:
            rows, heading = bare & self._live, column.heading
            pairs = combined([contexts[rows], column.codes[rows]], int(rows.sum()))
            several = len(np.unique(pairs)) > len(np.unique(contexts[rows]))
            free = self.adds_all and key(heading) not in _NOT_OF_PARTS
            if not rows.any() or (not several and (self.adds_all or heading in chosen)):
                continue
            if column.implied and not (several and self._repeats(column, rows)):
                continue
            if self.counts is not None and not column.implied and (free or heading in asked):
                added += [heading] * several
                self._reject(np.isin(wholes, wholes[short & rows]), f"'{heading}' lacks a part")
            elif (self._live & ~bare).any() and heading not in asked:
                self._reject(np.isin(wholes, wholes[rows]), f"part of '{heading}' without a total")
            else:
                refused.append((column, rows))
        if refused:
            self._refuse(refused)
        if added:
            logger.info("%s: counts are added up over %s.", table.path, quoted(added))

    def _repeats(self, column: Breakdown, rows: np.ndarray) -> bool:
        """Whether each label holds all the births again, as in a table by area, then by age."""
        if self.counts is None:
            return False
        sums = pd.DataFrame(self.counts[rows]).groupby(column.codes[rows]).sum()
        return bool((sums.max() - sums.min() <= 1e-3 * sums.max()).all())

    def _refuse(self, refused: list[tuple[Breakdown, np.ndarray]]) -> NoReturn:
        flags = []
        for column, rows in refused:
            labels = [column.labels[at] for at in pd.unique(column.codes[rows])]
            rival = column.implied or key(column.heading) in _NOT_OF_PARTS
            if rival or len(labels) == 1:
                flags += ["--where", f"{column.heading}={labels[0]}"]
            else:
                flags += ["--by" if self.counts is None else "--sum-over", column.heading]
        ways = [
            "--by COLUMN keeps its labels apart",
            "--sum-over COLUMN adds up counts, if they are all the parts",
            "--where COLUMN=LABEL keeps one",
            "--code total=LABEL names their total",
            "--ignore COLUMN says that it is no breakdown",
        ]
        if key(column.heading).removeprefix("by") in map(key, PROVINCE_HEADINGS):
            ways.append("refit --parent COUNTRY fits provinces")
        self.table.refuse_file(
            f"is broken down by '{column.heading}' ({quoted(labels, 6)}) and has no total, so no "
            f"row speaks for a whole place. {'; '.join(ways)}",
            *flags,
        )
