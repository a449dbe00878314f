"""Changes to a table on its way from cells to observations. The file's own columns all stay."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from srbmodel.core.errors import InputError
from srbmodel.tables.limits import MAX_ROWS
from srbmodel.tables.table import Table


def with_roles(table: Table, **headings: str) -> Table:
    """Say which heading holds each of our columns. Absent headings are passed over."""
    present = {name: found for name, text in headings.items() if (found := table.spelt(text))}
    return replace(table, roles={**table.roles, **present})


def with_columns(table: Table, **columns: Any) -> Table:
    """Add our columns, each from one text or a text for each row."""
    headings = {name: f"{name} (as read)" if name in table.headings else name for name in columns}
    cells = [np.broadcast_to(np.asarray(texts, object), len(table)) for texts in columns.values()]
    # A column that one of these replaces must not come back as a breakdown.
    replaced = [table.headings[at] for name in columns for at in table.positions(name)]
    return replace(
        table,
        headings=[*table.headings, *headings.values()],
        cells=np.column_stack([table.cells, *cells]),
        roles={**table.roles, **headings},
        hidden=table.hidden | set(replaced),
    )


def hide(table: Table, *headings: str) -> Table:
    """Leave columns uninterpreted. Rows can still be chosen or grouped by them."""
    hidden = set(map(table.spelt, headings))
    roles = {name: heading for name, heading in table.roles.items() if heading not in hidden}
    return replace(table, hidden=table.hidden | hidden, roles=roles)


def set_aside(table: Table, rows: Any, reason: Any) -> Table:
    """Give these rows a reason not to be read, unless they have one."""
    reasons = np.where(np.asarray(rows, bool) & table.live, reason, table.reasons)
    return replace(table, reasons=reasons.astype(object))


def stack(
    table: Table, values: Mapping[str, Sequence[int]], labels: Mapping[str, Sequence[str]]
) -> Table:
    """Make a wide table long: each of `values` is a run of columns, which `labels` describe."""
    first = next(iter(values.values()))
    if len(table) * len(first) > MAX_ROWS:
        raise InputError(f"has over {MAX_ROWS:,} values, the limit", file=table.path)
    stacked = {at for run in values.values() for at in run}
    others = [at for at in range(len(table.headings)) if at not in stacked]

    def tiled(texts: Sequence[str]) -> np.ndarray:
        return np.tile(np.array(texts, dtype=object), len(table))

    headings = [table.headings[at] for at in others]
    long = replace(
        table,
        headings=headings,
        cells=table.cells[:, others].repeat(len(first), axis=0),
        rows=table.rows.repeat(len(first)),
        reasons=table.reasons.repeat(len(first)),
        origins=tiled([table.headings[at] for at in first]),
        roles={name: heading for name, heading in table.roles.items() if heading in headings},
        used=set(),
    )
    columns = {name: tiled(texts) for name, texts in labels.items()}
    columns |= {name: table.cells[:, list(run)].ravel() for name, run in values.items()}
    return with_columns(long, **columns)
