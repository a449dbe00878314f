"""Periods and errors inferred from a series, and births that two rows report."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srbmodel.demography.rows import (
    BIRTHS_COLUMNS,
    OWN_TABLE,
    Notes,
    adjoining_periods,
    error_from_scatter,
    in_use,
    pooled_years,
    stack,
)
from srbmodel.demography.screening import reject_overlapping_windows, reject_reported_before
from tests.demography.birth_rows import prepare


def rows_of(*records, **shared):
    columns = ["source_type", "year_from", "year_to", "srb", "collected", "reason"]
    table = pd.DataFrame([dict(zip(columns, record, strict=False)) for record in records])
    return stack([table.assign(**{"place": "SWE"} | shared)], BIRTHS_COLUMNS)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=12), st.integers(1950, 2000))
def test_inferred_periods_have_the_given_middles_and_adjoin(lengths, start):
    edges = start + np.cumsum([0, *lengths])
    middles = (edges[1:] + edges[:-1]) / 2
    first, last = adjoining_periods(middles).T
    assert ((first + last + 1) / 2 == middles).all()
    assert (first[1:] == last[:-1] + 1).all() and (first <= last).all()
    assert np.var(last - first) <= np.var(lengths) + 1e-9


@pytest.mark.parametrize("middles", [[1990.5, 1991.5, 1999.5, 2000.5], [1990.3, 1992.3]])
def test_some_middles_have_no_adjoining_periods(middles):
    assert adjoining_periods(np.array(middles)) is None


def test_a_pooled_register_row_grows_to_its_births_but_not_into_a_neighbour():
    rows = rows_of(("VR", 1980, 1980, 1), ("VR", 1990, 1990, 1), ("VR", 1992, 1993, 1))
    rows["se_log"] = 2 / np.sqrt([1500, 1500, 600])
    periods = pooled_years(rows, pd.Series(300, index=rows.index))
    assert periods.tolist() == [[1978, 1982], [1989, 1991], [1992, 1993]]


def test_scatter_recovers_the_error_of_a_long_series():
    ratios = 1.1 * np.exp(np.random.default_rng(1).normal(0, 0.03, 2000))
    rows = rows_of(*[("Other", year, year, ratio) for year, ratio in enumerate(ratios)])
    assert error_from_scatter(rows)[0] == pytest.approx(0.03, rel=0.1)
    assert error_from_scatter(rows.assign(srb=1.1))[0] == 0.01
    assert error_from_scatter(rows[:9]).isna().all()


@given(st.lists(st.tuples(st.integers(1990, 2010), st.integers(0, 4)), min_size=1, max_size=15))
def test_windows_that_are_kept_share_no_year_and_reach_the_latest(windows):
    rows = rows_of(*[("VR", first, first + more, 1.1) for first, more in windows])
    reject_overlapping_windows(rows)
    kept = rows[in_use(rows)]
    years = np.concatenate([np.arange(row.year_from, row.year_to + 1) for row in kept.itertuples()])
    assert len(set(years)) == len(years)
    assert years.max() == rows["year_to"].max()


@pytest.mark.parametrize(
    ("earlier", "later", "is_same"),
    [
        (("DHS", 1990, 1991, 1.05, 2006), ("Other DHS", 1980, 1980, 1.1, 2007), True),
        (("DHS", 1990, 1991, 1.05, 2006), ("DHS", 1990, 1991, 1.05, 2012), False),
        (("Census", 2009, 2010, 1.21), ("Other", 2010, 2010, 1.18), True),
        (("Other", 2001, 2001, 1.09), ("Other", 2000, 2000, 1.0902), True),
        (("Other", 2001, 2001, 1.09), ("Other", 2000, 2000, 1.07), False),
        (("Other", 2001, 2001, 1.09, 2001), ("DHS", 2001, 2001, 1.09, 2001), False),
        (("Other", 2001, 2001, 1.09, 2001, "missing value"), ("Other", 2001, 2001, 1.1), False),
        (("VR", 1992, 1992, 1.08, 1992, "listed exclusion: odd"), ("VR", 1991, 1992, 1.08), True),
        (("VR", 1992, 1992, 1.08, 1992, "listed exclusion: odd"), ("VR", 1993, 1993, 1.08), False),
        (("VR", 1992, 1992, np.nan, 1992, "missing value"), ("VR", 1992, 1992, 1.08), False),
    ],
)
def test_births_that_an_earlier_source_holds(earlier, later, is_same):
    rows = stack([rows_of(later), rows_of(later, place="NOR")], BIRTHS_COLUMNS)
    reject_reported_before(rows, rows_of(earlier), "first")
    assert rows["reason"].str.match("same births: .*first").tolist() == [is_same, False]


def beside_open_rows(*own, **columns):
    """The ratios that are fitted, and the notes, when the user's rows meet these open ones."""
    opened = rows_of(
        ("DHS", 2002, 2006, 1.01, 2006),
        ("DHS", 2002, 2006, 1.02, 2011),
        ("DHS", 2007, 2011, 1.03, 2011),
        ("Census", 2011, 2011, 1.07, 2011),
        ("VR", 2015, 2015, 1.0812, 2015),
        ("VR", 2016, 2016, 1.0934, 2016),
        table="open",
    )
    notes = Notes()
    tables = (rows_of(*own, table=OWN_TABLE, **columns), opened)
    kept, _ = prepare(*(t.assign(se_log=0.02) for t in tables), notes=notes, screen=False)
    return set(kept["srb"]), set(pd.concat(tables)["srb"]), " ".join(notes)


@pytest.mark.parametrize(
    ("own", "series", "left_out", "note"),
    [
        ([("DHS", 2004, 2011, 1.2, 2012)], "", {1.02, 1.03}, ""),
        ([("Other DHS", 2009, 2009, 1.2, 2011)], "", {1.02, 1.03}, ""),
        ([("DHS", 2004, 2011, 1.2, 2016)], "", set(), ""),
        ([("DHS", 2004, 2011, 1.2)], "DHS 2011", {1.02, 1.03}, ""),
        ([("DHS", 2003, 2006, 1.2)], "", {1.01, 1.02}, "column `collected`"),
        ([("Census", 2011, 2011, 1.2, 2011)], "", {1.07}, ""),
        ([("Other", 2015, 2015, 1.081), ("Other", 2016, 2016, 1.093)], "", {1.081, 1.093}, ""),
        ([("Other", 2015, 2015, 1.081), ("Other", 2016, 2016, 1.2)], "", set(), "`source_type`"),
        ([("Other", 2020, 2020, 1.081)], "", set(), ""),
    ],
)
def test_what_the_user_and_the_open_data_both_have_counts_once(own, series, left_out, note):
    kept, given, said = beside_open_rows(*own, series=series)
    assert given - kept == left_out
    assert note in said and bool(note) == bool(said)
