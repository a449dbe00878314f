"""Counts by sex for each place, as the methods of preparation take them."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.account import report_account, unread_rows
from srbmodel.tables.located import locate, own_places, settle_unknown, with_place_column
from srbmodel.tables.sexes import Amount, read_amounts
from srbmodel.tables.table import Table
from srbmodel.tables.tabulation import BOTH_SEXES, tabulate


def read_by_place(
    table: Table, read_keys: Callable[[Table], pd.DataFrame], amounts: Sequence[Amount], what: str
) -> pd.DataFrame:
    """`place`, the keys, each amount's male and female column, `row`, and a `reason` if set aside.

    The keys tell one cell of the tabulation from another. A given place stands as it is written.
    """
    if table.options.by:
        raise InputError("--by is not for this method: choose one group with --where")
    table = with_place_column(table, "auto")
    if table.options.place is None:
        table, places = locate(table, "auto", np.zeros(len(table), dtype=bool))
    else:
        places = table.text("place")
    live = table.select(table.live)
    if len(live) == 0:
        causes = "; ".join(pd.unique(table.reasons)[:8])
        raise InputError(f"has no row that can be used ({causes})", file=table.path)
    keys = read_keys(live).assign(place=places[table.live])
    rows = tabulate(live, keys, read_amounts(live, amounts), groups=own_places(keys["place"]))
    used = rows[rows["reason"] == ""]
    if len(rivals := used[used.duplicated(list(keys))]):
        first = used.merge(rivals[list(keys)].head(1))["row"].iloc[0]
        live.refuse(
            live.rows == rivals["row"].iloc[0],
            amounts[0].columns(live)[0],
            f"differs from row {first}, a duplicate for the same group. Keep one row, with the "
            "sum if they are parts",
        )
    settle_unknown(table, rows, "auto")
    rows = pd.concat([rows, unread_rows(table, amounts[0])], ignore_index=True)
    if (rows["reason"] != "").any():
        report_account(table.path, rows, amounts[0], what)
    return rows[rows["reason"] != BOTH_SEXES].drop(columns="unsexed", errors="ignore")
