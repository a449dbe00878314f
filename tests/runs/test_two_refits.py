"""Data given in two refits yield the same inputs as the same data given in one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from srbmodel.runs.earlier import shipped_world
from tests.runs.refits import refit_inputs

YEARS = np.arange(1985, 2015)
PLACES = ("ARM", "SWE")


def yearly(rng, **columns):
    cells = pd.MultiIndex.from_product([PLACES, YEARS], names=["place", "year"]).to_frame(False)
    table = cells.assign(**{name: make(cells["year"]) for name, make in columns.items()})
    return table[rng.random(len(table)) < 0.85]


def births_tables(rng):
    """Thin and full registers, with a gross error and bare ratios, and a survey of thin years."""
    size = rng.choice([150, 40_000])
    rows = yearly(
        rng,
        males=lambda year: rng.poisson(1.06 * size, len(year)),
        females=lambda year: rng.poisson(size, len(year)),
    )
    rows.loc[rng.choice(rows.index), "males"] *= 2
    rows = rows.assign(srb=rows["males"] / rows["females"], source_type="VR", series="")
    rows.loc[rng.random(len(rows)) < 0.2, ["males", "females"]] = np.nan
    survey = yearly(
        rng,
        males=lambda year: rng.poisson(100, len(year)),
        females=lambda year: rng.poisson(95, len(year)),
    )
    return {
        "observations": pd.concat([rows, survey.assign(source_type="DHS", series="DHS 2015")]),
        "births": yearly(rng, value=lambda year: 2 * size + year).query(
            f"year > {rng.choice([0, 2000, 2020])}"
        ),
        "fertility": yearly(rng, value=lambda year: 4 - (year - 1985) / 12),
    }


def mortality_tables(rng):
    """A register that gives any of the three ages, and a survey."""
    parts = [
        yearly(rng, ratio=lambda year: rng.lognormal(0.15, 0.1, len(year)))
        .sample(frac=0.4, random_state=rng)
        .assign(age=age, source_type=kind, series=series)
        for age in ("infant", "child", "under5")
        for kind, series in (("VR", ""), ("DHS Direct", "DHS 2015"))
    ]
    if rng.random() < 0.5:
        # Rates by sex, from which the totals may come.
        level = {"infant": 10, "child": 3, "under5": 14}
        parts = [part.assign(female_rate=part["age"].map(level)) for part in parts]
        parts = [part.assign(male_rate=part["ratio"] * part["female_rate"]) for part in parts]
    totals = yearly(rng, imr=lambda year: 2030 - year, u5mr=lambda year: 2040 - year)
    return {
        "observations": pd.concat(parts),
        "totals": totals[totals["year"] > rng.choice([0, 2000, 2020])],
        "births": yearly(rng, value=lambda year: 20 * year),
    }


def comparable(rows):
    rows = rows.drop(columns=["file", "row", "reason"], errors="ignore")
    return rows.sort_values(list(rows.columns)).reset_index(drop=True)


@pytest.mark.parametrize(
    ("model", "invent"), [("births", births_tables), ("mortality", mortality_tables)]
)
@settings(max_examples=5)
@given(seed=st.integers(0, 10_000), by_time=st.booleans())
def test_two_refits_give_the_inputs_of_one(tmp_path_factory, model, invent, seed, by_time):
    folder, rng = tmp_path_factory.mktemp(model), np.random.default_rng(seed)
    tables, world = invent(rng), shipped_world(model)
    is_early = {
        key: (table["year"] < 2001).to_numpy() if by_time else rng.random(len(table)) < 0.5
        for key, table in tables.items()
    }

    whole = refit_inputs(world, folder / "whole", **tables).inputs
    first = refit_inputs(world, folder / "a", **{k: t[is_early[k]] for k, t in tables.items()})
    both = refit_inputs(
        first, folder / "b", **{k: t[~is_early[k]] for k, t in tables.items()}
    ).inputs

    pd.testing.assert_frame_equal(both.places, whole.places)
    for rows in ("observations", "excluded"):
        pd.testing.assert_frame_equal(*(comparable(getattr(i, rows)) for i in (both, whole)))
    xr.testing.assert_allclose(both.covariates, whole.covariates)


def test_a_refit_of_another_place_in_between_loses_nothing(tmp_path):
    rows = births_tables(np.random.default_rng(0))["observations"]
    armenia, world = rows.query("place == 'ARM'"), shipped_world("births")
    fit = refit_inputs(world, tmp_path / "a", observations=armenia.query("year < 2000"))
    fit = refit_inputs(fit, tmp_path / "b", observations=rows.query("place == 'SWE'"))
    assert list(fit.inputs.places.index) == ["SWE"]
    fit = refit_inputs(fit, tmp_path / "c", observations=armenia.query("year >= 2000"))
    whole = refit_inputs(world, tmp_path / "whole", observations=armenia)
    pd.testing.assert_frame_equal(*(comparable(f.inputs.observations) for f in (fit, whole)))
