"""What a refit keeps of an earlier fit, and what it replaces."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import srbmodel
from srbmodel.core.model import Update
from srbmodel.core.registry import model_named
from srbmodel.demography.covariates import without_rows
from srbmodel.models.births.config import default_config
from srbmodel.models.births.hierarchy import start_priors
from srbmodel.runs.earlier import fit_of_run, shipped_world
from tests.runs.refits import refit_inputs

STORED = Path(__file__).parents[1] / "stored" / "format-1"
YEARS = np.arange(2000, 2010)
MANY_YEARS = np.arange(1985, 2015)
PLACES = ("ARM", "SWE")


def register(years=YEARS, births=40_000, place="ARM"):
    males = np.random.default_rng(0).binomial(births, 0.53, len(years))
    return pd.DataFrame({"place": place, "year": years, "males": males, "females": births - males})


def deaths(*ages, years=YEARS, place="IND", **columns):
    cells = pd.MultiIndex.from_product([[place], years, ages], names=["place", "year", "age"])
    return cells.to_frame(False).assign(ratio=1.1, se_log=0.02, source_type="VR", **columns)


def totals(years=YEARS, place="IND"):
    return pd.DataFrame({"place": place, "year": years, "imr": 50, "u5mr": 70})


@pytest.fixture
def armenia(tmp_path):
    return refit_inputs(
        shipped_world("births"), tmp_path / "first", on_disk=True, observations=register()
    )


def test_counts_that_replace_the_stored_ones_give_the_births(armenia, tmp_path):
    register(births=80_000).to_csv(tmp_path / "doubled.csv", index=False)
    model = model_named("births")
    plan = model.plan_refit(armenia, Update({"observations": tmp_path / "doubled.csv"}))
    for stored in (armenia.inputs, without_rows(armenia.inputs, plan.tables.places.index)):
        births = model.prepare(plan.tables, plan.config, stored).covariates["births"]
        assert set(births.to_series().dropna()) == {80_000}


def test_a_survey_that_equals_the_register_does_not_evict_it(armenia, tmp_path):
    same = register().eval("srb = males / females")[["place", "year", "srb"]].head(1)
    fit = refit_inputs(armenia, tmp_path / "next", observations=same.assign(source_type="DHS"))
    assert fit.inputs.observations.query("year == 2000")["source_type"].tolist() == ["VR", "DHS"]


def test_a_bare_ratio_takes_its_error_from_the_births_that_the_run_knows(armenia, tmp_path):
    ratio = pd.DataFrame({"place": ["ARM"], "year": 2009, "srb": 1.13, "source_type": "VR"})
    inputs = refit_inputs(armenia, tmp_path / "next", observations=ratio).inputs
    (row,) = inputs.observations.query("year == 2009").itertuples()
    assert (row.srb, row.se_log) == (1.13, pytest.approx(2.13 / np.sqrt(1.13 * 40_000)))
    assert inputs.covariates["births"].sel(year=2009).item() == 40_000


def test_rows_that_came_unscreened_stay_so(tmp_path):
    rows = register()
    rows.loc[4, "males"] *= 2
    first = refit_inputs(shipped_world("births"), tmp_path / "a", screen=False, observations=rows)
    later = refit_inputs(first, tmp_path / "b", observations=register(YEARS + 10))
    assert later.inputs.excluded.empty


def test_later_births_add_to_the_stored_ones(tmp_path):
    def given(years):
        births = pd.DataFrame({"place": "IND", "year": years, "value": years})
        return {
            "observations": deaths("infant", years=years),
            "totals": totals(years),
            "births": births,
        }

    fit = refit_inputs(shipped_world("mortality"), tmp_path / "a", on_disk=True, **given(YEARS))
    fit = refit_inputs(fit, tmp_path / "b", **given(YEARS + 10))
    assert fit.inputs.covariates["births"].values.ravel().tolist() == list(range(2000, 2020))


def test_a_run_of_format_1_joins_its_rows_and_gains_years_and_places(tmp_path):
    run = srbmodel.open_run(STORED / "mortality")
    earlier, years = fit_of_run(run), np.arange(2021, 2024)
    given = earlier.inputs.given
    given.covariates["srb"] = 1.11 + 0 * given.covariates["imr"]
    places = pd.DataFrame({"place": ["P001", "New"], "region": run.inputs.places["region"].iloc[0]})
    inputs = refit_inputs(
        earlier,
        tmp_path / "next",
        observations=pd.concat(deaths("infant", years=years, place=p) for p in places["place"]),
        totals=pd.concat(totals(years, place) for place in places["place"]),
        places=places,
    ).inputs
    stored = (run.inputs.observations["place"] == "P001").sum()
    assert inputs.observations["place"].value_counts().to_dict() == {"P001": stored + 3, "New": 3}
    assert inputs.covariates["srb"].sel(year=2023).values.tolist() == [1.11, 1.05]
    assert any("lacks these places, which keep 1.05: New" in note for note in inputs.notes)


def test_a_registers_under_five_rows_do_not_join_its_ages(tmp_path):
    stored = {"observations": deaths("infant", "child", series="Office"), "totals": totals()}
    first = refit_inputs(shipped_world("mortality"), tmp_path / "a", **stored)
    inputs = refit_inputs(first, tmp_path / "b", observations=deaths("under5")).inputs
    assert len(inputs.observations) == len(first.inputs.observations)
    assert inputs.excluded["reason"].str.startswith("same deaths twice").sum() == 10


@pytest.mark.parametrize("years", [(2000, 2020), (2015, 2020), (1950, 1960)])
def test_the_end_of_a_fertility_file_is_no_milestone(tmp_path, years):
    def prior(folder, known=True, **tables):
        rows = register(place="IND")
        fit = refit_inputs(shipped_world("births"), tmp_path / folder, observations=rows, **tables)
        covariates = fit.inputs.covariates if known else fit.inputs.covariates[["fertility"]]
        return start_priors(covariates, ["IND"], default_config())["IND"]

    usual, span = prior("a"), np.arange(years[0], years[1] + 1)
    values = np.interp(span, [1950, 1965, usual.centre, 2030], [6.2, 6.1, 2.9, 2.0])
    fertility = pd.DataFrame({"place": "IND", "year": span, "value": values})
    short = prior("b", fertility=fertility)
    assert (short.earliest, short.centre) == (usual.earliest, usual.centre)
    assert prior("c", known=False, fertility=fertility).earliest == 1970


def yearly(rng, **columns):
    cells = pd.MultiIndex.from_product([PLACES, MANY_YEARS], names=["place", "year"]).to_frame(
        False
    )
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
    fit = refit_inputs(fit, tmp_path / "b", on_disk=True, observations=rows.query("place == 'SWE'"))
    assert list(fit.inputs.places.index) == ["SWE"]
    fit = refit_inputs(fit, tmp_path / "c", observations=armenia.query("year >= 2000"))
    whole = refit_inputs(world, tmp_path / "whole", observations=armenia)
    pd.testing.assert_frame_equal(*(comparable(f.inputs.observations) for f in (fit, whole)))
