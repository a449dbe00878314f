from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from srbmodel.demography.rows import Notes
from tests.demography.birth_rows import counted, prepare, registered, rejected, with_counts

NORMAL = [1.055] * 30


def with_share(rows, years, share):
    for year in years:
        total = 180_000 + 37 * year
        rows = with_counts(rows, year, round(share * total), total - round(share * total))
    return rows


def test_a_run_of_an_assumed_share_goes_with_its_single_years():
    # Far enough from the share that no counted year meets it by chance.
    rows = with_share(registered([1.04] * 30), [1985, 1986, 1987, 2000], 0.5152)
    assert rejected(rows) == dict.fromkeys([1985, 1986, 1987, 2000], "assumed share")


def test_a_single_year_at_51_percent_goes_only_where_its_file_has_a_run_of_it():
    single = with_share(registered([1.04] * 30, seed=1), [1990], 0.51)
    run = with_share(registered([1.04] * 30, place="B"), [2001, 2002, 2003], 0.51)
    assert rejected(single) == {}
    assert set(rejected(single, run)) == {1990, 2001, 2002, 2003}


def test_provisional_and_final_figures_are_no_run_of_one_share():
    final = pd.read_csv(Path(__file__).parents[2] / "docs" / "examples" / "one-country.csv")
    final = counted(final["boys"].to_numpy(), final["girls"].to_numpy())
    provisional = counted(final["males"].to_numpy() + 7, final["females"].to_numpy() + 5)
    assert rejected(final) == {}
    excluded = prepare(final, provisional)[1]
    assert len(excluded) == len(final) and excluded["reason"].str.contains("twice").all()


def test_an_odd_total_halved():
    rows = with_counts(registered(NORMAL, 37_000), 1990, 18_501, 18_500)
    assert rejected(rows) == {1990: "assumed share"}


def test_both_of_two_copied_years_go():
    rows = registered(NORMAL)
    rows = with_counts(rows, 1991, *rows.loc[10, ["males", "females"]])
    assert rejected(rows) == {1990: "copied year", 1991: "copied year"}


@pytest.mark.parametrize("years", [[1990], [1980], [2006, 2007, 2008, 2009]])
def test_swapped_sexes(years):
    rows = registered(NORMAL, 50_000)
    for year in years:
        rows = with_counts(rows, year, *rows.loc[year - 1980, ["females", "males"]])
    assert rejected(rows) == dict.fromkeys(years, "swapped sexes")


@pytest.mark.parametrize(
    ("year", "ratio"), [(1990, 1.12), (1990, 1.6), (1990, 0.8), (1980, 1.15), (2009, 1.3)]
)
def test_gross_errors(year, ratio):
    ratios = np.array(NORMAL)
    ratios[year - 1980] = ratio
    assert rejected(registered(ratios)) == {year: "gross error"}


def test_an_erratic_start_goes_whole_and_the_transition_after_it_stays():
    transition = np.interp(range(30), [3, 12, 16, 28], [1.06, 1.15, 1.15, 1.06])
    rows = registered([1.13, 1.13, 1.05, 1.13, *transition], 800_000)
    assert set(rejected(rows)) == {1980, 1981, 1982, 1983}


@pytest.mark.parametrize("births", [30_000, 1_000_000])
@pytest.mark.parametrize(
    ("years", "ratios"),
    [
        ([10, 14, 15, 17], [1.06, 1.16, 1.16, 1.07]),
        ([8, 16, 29], [1.06, 1.30, 1.28]),
        ([26, 29], [1.06, 1.20]),
        ([0, 4], [1.18, 1.06]),
    ],
)
def test_real_inflation_stays(years, ratios, births):
    assert rejected(registered(np.interp(range(30), years, ratios), births)) == {}


def test_a_rise_and_fall_between_rare_observations_stays():
    rows = registered(np.interp(range(41), [10, 20, 30], [1.06, 1.2, 1.06]), 1_000_000)
    assert rejected(rows[::10]) == {}


def clean_world(seed, places=100):
    generator = np.random.default_rng(seed)
    tables = []
    for place in range(places):
        natural = np.zeros(60)
        for year in range(1, 60):
            natural[year] = 0.9 * natural[year - 1] + generator.normal(0, 0.004)
        corners = 20 + np.cumsum(generator.uniform([0, 3, 0, 3], [30, 15, 10, 20]))
        height = generator.uniform(0, 0.2) * (place % 4 == 0)
        truth = generator.uniform(1.02, 1.07) * np.exp(natural)
        truth += np.interp(range(60), corners, [0, height, height, 0])
        births = 10 ** generator.uniform(3, 6.5)
        rows = registered(truth, births, first=1960, seed=[seed, place], place=f"P{place}")
        if place % 2:
            error, extra = generator.uniform([0.01, 0.015], [0.08, 0.075])
            noisy = truth * np.exp(generator.normal(0, np.hypot(error, extra), 60))
            ratio = noisy.round(generator.choice([2, 3]))
            rows = rows.assign(srb=ratio, se_log=error, males=np.nan, source_type="DHS")
        tables.append(rows)
    return pd.concat(tables)


def test_a_clean_world_loses_no_more_than_a_stray_row_in_a_thousand():
    kept, excluded = prepare(clean_world(0))
    assert len(excluded) <= len(kept) / 1000


def test_a_table_made_by_hand_is_kept_with_a_warning():
    notes = Notes()
    kept, _ = prepare(counted([10_500] * 10, [10_000] * 10), notes=notes)
    assert len(kept) == 10
    assert "too narrow" in notes[0]


def test_losing_a_whole_series_is_loud_and_can_be_turned_off(caplog):
    tables = registered(NORMAL), counted([10_500] * 5, [10_000] * 5, place="B")
    assert set(prepare(*tables)[0]["place"]) == {"A"}
    assert "WHOLE SERIES for B" in caplog.text
    assert "screen = false" in caplog.text
    assert rejected(*tables, screen=False) == {}


@pytest.mark.parametrize("ratios", [[1.055] * 27 + [1.13] * 2, [1.055] * 9 + [1.15] + [1.055] * 9])
def test_our_variants_keep_whatever_could_be_true(ratios):
    assert rejected(registered(ratios, 600_000))
    assert rejected(registered(ratios, 600_000), as_published=False) == {}


def test_a_group_may_be_low_but_a_whole_population_may_not():
    rows = registered([0.85] * 10, 4000)
    assert rejected(rows, as_published=False, of_groups=True) == {}
    rows = pd.concat([registered(NORMAL), registered([0.94, 1.6], first=2010, seed=1)])
    assert rejected(rows, as_published=False) == {2010: "gross error", 2011: "gross error"}
