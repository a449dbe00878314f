"""Refits from a stored run and from the shipped world fit."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import srbmodel
from srbmodel.api import store
from srbmodel.runs import shipped
from srbmodel.runs.earlier import shipped_world, with_priors

YEARS = np.arange(1985, 2021)
TRAPEZOID = np.interp(YEARS, [1992, 2001, 2008, 2028], [0, 0.11, 0.11, 0])
RECENT = range(2018, 2023)


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """But for the shared runs, which other tests would find without a report."""
    usual = store.illustrate
    monkeypatch.setattr(
        store,
        "illustrate",
        lambda run: run.info["config"]["output"]["figures"] == "none" and usual(run),
    )


def counts(path, **inflation_by_place):
    rng, tables = np.random.default_rng(0), []
    for place, inflation in inflation_by_place.items():
        males = rng.binomial(60_000, 1 - 1 / (2.058 + inflation + 0 * YEARS))
        rows = {"place": place, "year": YEARS, "males": males, "females": 60_000 - males}
        tables.append(pd.DataFrame(rows))
    pd.concat(tables).to_csv(path, index=False)
    return path


def own_rows(run, place, path):
    rows = pd.read_csv(run.path.parent / "world" / "observations.csv")
    rows[rows["place"] == place].to_csv(path, index=False)
    return path


def test_one_spreadsheet_gives_an_inflation_and_missing_births(tmp_path):
    run = srbmodel.refit(data=counts(tmp_path / "a.csv", Armenia=TRAPEZOID))
    assert run.converged
    (inflation,) = run.tables["inflation"].itertuples()
    assert inflation.place == "ARM" and inflation.probability > 0.999
    assert inflation.start_lower <= 1992 <= inflation.start_upper
    (total,) = (
        run.tables["missing_births"]
        .query("place == 'ARM' and year_to - year_from == 35")
        .itertuples()
    )
    assert total.lower < (60_000 * TRAPEZOID / 1.058 / (2.058 + TRAPEZOID)).sum() < total.upper
    assert "World" not in set(run.tables["missing_births"]["place"])


def test_a_high_country_outside_the_list_is_assessed(command, tmp_path):
    data = counts(tmp_path / "a.csv", Kosovo=TRAPEZOID, Norway=0)
    norway = []
    for name, flags in {"plain": (), "risk": ("--at-risk",)}.items():
        result = command("refit", "--data", data, "--out", tmp_path / name, *flags)
        assert result.status == 0
        assert ("prior probability of an inflation of 0.02" in result.err) == (not flags)
        inflation = srbmodel.open_run(tmp_path / name).tables["inflation"].set_index("place")
        assert inflation["reported"].to_dict() == {"NOR": False, "XKX": True}
        norway.append(inflation.at["NOR", "probability"])
    assert norway[0] < 0.02 < norway[1]


@pytest.mark.parametrize("variant", [None, "transition"])
def test_provinces_need_only_their_parent(tmp_path, variant):
    data = counts(tmp_path / "a.csv", Punjab=TRAPEZOID * 6 / 11, Georgia=0)
    run = srbmodel.refit(data=data, parent="India", variant=variant, engine="stanli")
    assert run.converged and run.info["config"]["variant"] == (variant or "groups")
    assert run.tables["inflation"].query("reported")["place"].tolist() == ["Punjab"]
    assert set(run.tables["aggregates"]["place"]) == {"IND-provinces"}


@pytest.mark.parametrize("model", ["births", "mortality"])
def test_a_places_own_rows_count_once_and_reproduce_its_estimates(request, tmp_path, model):
    world = request.getfixturevalue(f"{model}_run")
    fitted = world.inputs.observations
    place = fitted["place"].value_counts().idxmax()
    run = srbmodel.refit(
        world, data=own_rows(world, place, tmp_path / "a.csv"), out=tmp_path / "run"
    )
    assert len(run.inputs.observations) == (fitted["place"] == place).sum()
    assert not run.converged

    keys = ["place", "year", *(["age", "quantity"] if model == "mortality" else [])]
    both = run.tables["estimates"].merge(world.tables["estimates"], on=keys)
    sd = (both["upper_y"] - both["lower_y"]) / 3.6
    # The medians of two sets of 200 draws differ by about an eighth of a standard deviation.
    assert len(both) and ((both["median_x"] - both["median_y"]).abs() / sd).mean() < 0.2


def test_new_rows_join_or_replace_the_stored_ones(births_run, tmp_path):
    fitted = births_run.inputs.observations
    place = fitted.query("source_type == 'VR'")["place"].iloc[0]
    (tmp_path / "a.csv").write_text(
        f"place,year,males,females\n{place},2022,5130,4870\n{place},2023,5180,4900\n"
    )
    joined, replaced = (
        srbmodel.refit(births_run, data=tmp_path / "a.csv", replace=alone)
        for alone in (False, True)
    )
    assert len(joined.inputs.observations) == (fitted["place"] == place).sum() + 1
    assert joined.tables["excluded"][["year", "reason"]].to_numpy().tolist() == [
        [2022, "replaced by a row of the new file"]
    ]
    assert replaced.inputs.observations["year"].tolist() == [2022, 2023]


def test_a_mortality_refit_takes_its_totals(command, tmp_path):
    data, totals = tmp_path / "a.csv", tmp_path / "totals.csv"
    data.write_text("place,year,age,ratio,se_log,source_type\nIND,2012,child,0.72,0.02,VR\n")
    totals.write_text("place,year,imr,u5mr\nIND,2012,43,55\nIND,2013,41,52\n")
    assert (
        command("refit", "--data", data, "--out", tmp_path / "run", "--totals", totals).status == 0
    )
    estimates = srbmodel.open_run(tmp_path / "run").tables["estimates"]
    child = estimates.query("age == 'child' and year == 2012").set_index("quantity")["median"]
    assert child["ratio"] == pytest.approx(0.72, abs=0.02)
    assert child["multiplier"] < 0.8


@pytest.mark.parametrize(
    ("place", "flags", "cause"),
    [
        ("Atlantis", [], "unknown place"),
        ("Punjab", ["--parent", "Korea"], "KOR"),
        ("Punjab", [], "--parent"),
        ("Armenia", ["--variant", "levels"], "With --parent"),
        ("Armenia", ["--all-provinces"], "needs --parent"),
        ("Armenia", ["--totals", "totals.csv"], "--totals has no meaning"),
    ],
)
def test_bad_refits_are_refused(command, tmp_path, place, flags, cause):
    data = counts(tmp_path / "a.csv", **{place: 0})
    result = command("refit", "--data", data, "--out", tmp_path / "run", *flags)
    assert result.status == 2 and cause in result.err


def test_missing_births_follow_the_counts_of_a_later_refit(tmp_path):
    rows = pd.read_csv(counts(tmp_path / "all.csv", Armenia=TRAPEZOID))
    rows.query("year <= 2009").to_csv(tmp_path / "early.csv", index=False)
    rows.query("year > 2009").to_csv(tmp_path / "late.csv", index=False)
    early = srbmodel.refit(data=tmp_path / "early.csv", out=tmp_path / "early")
    late = srbmodel.refit(early, data=tmp_path / "late.csv")
    assert late.tables["missing_births"]["year_to"].max() == 2020


def test_a_vague_early_row_leaves_a_shipped_baseline_alone(tmp_path):
    rows = "place,year,srb,se_log,source_type\nHKG,1965,1.2,0.2,Other\nCHN,2000,1.17,0.01,Census\n"
    (tmp_path / "a.csv").write_text(rows)
    run = srbmodel.refit(data=tmp_path / "a.csv")
    shipped = shipped_world("births").inputs.covariates.sel(place="HKG")
    drawn = np.log(run.draws["national_baseline"].sel(place="HKG"))
    assert drawn.mean() == pytest.approx(shipped["log_baseline_mean"].item(), abs=5e-4)
    assert drawn.std() == pytest.approx(shipped["log_baseline_sd"].item(), rel=0.1)


def test_a_baseline_that_no_row_informs_says_so(births_run, tmp_path):
    place = births_run.inputs.places.query("at_risk").index[0]
    for year, evidence in ((1960, "data"), (2000, "prior")):
        (tmp_path / "a.csv").write_text(f"place,year,males,females\n{place},{year},5130,4870\n")
        run = srbmodel.refit(births_run, data=tmp_path / "a.csv", replace=True)
        assert run.tables["baselines"]["evidence"].tolist() == [evidence]


@pytest.fixture
def five_years(tmp_path):
    counts = {"country": "Armenia", "year": RECENT, "boys": 19_400, "girls": 17_600}
    pd.DataFrame(counts).to_csv(tmp_path / "five.csv", index=False)
    return tmp_path / "five.csv"


def test_a_refit_opens_with_its_answer_and_what_it_leaves_out(command, five_years, tmp_path):
    flags = ["--variant", "2021", "--prior", "baseline=1.04", "--prior", "sigma_baseline=0.0001"]
    result = command("refit", "--data", five_years, "--out", tmp_path / "run", *flags)
    run, said = srbmodel.open_run(tmp_path / "run"), " ".join(result.out.split())
    assert result.out == f"{srbmodel.show(run)}\n\n{run}\n"
    observed = srbmodel.world().inputs.observed.query("place == 'ARM'")
    assert f"{observed['rows'].sum()} observations of" in said and "--open-data" in said
    assert any("--open-data" in note for note in run.info["notes"])
    assert "This is a refit" not in result.err and "..." not in result.err

    assert run.info["config"]["variant"] == "2021" and "gross_share" not in run.parameters
    assert run.info["config"]["data"]["recall_years"] == 25
    assert "baseline = 1.04" in said
    assert run.tables["baselines"]["median"].item() == pytest.approx(1.04, abs=1e-3)


def test_verbose_adds_the_routine_notes(command, tmp_path):
    (tmp_path / "a.csv").write_text("country,year,boys,girls\nNorway,2020,27100,25800\n")
    flags = ["--verbose", "--kind", "births", "--prior", "unlisted_probability=0.5"]
    result = command("refit", "--data", tmp_path / "a.csv", "--out", tmp_path / "run", *flags)
    assert "This is a refit" in result.err and "probability of an inflation of 0.5" in result.err


def test_a_value_replaces_only_the_draws_that_it_names():
    omega = np.random.default_rng(0).random((2, 5, 3)) * [0, 1, 1]
    draws = xr.Dataset({"omega": (("chain", "draw", "type"), omega)}, {"type": ["VR", "A", "B"]})
    priors = {"omega": {"value": 0.1}, "omega[B]": {"value": 0.2}}
    fixed = with_priors(draws, "births", priors, np.random.default_rng(0))
    np.testing.assert_array_equal(fixed["omega"], np.broadcast_to([0, 0.1, 0.2], omega.shape))
    assert draws["omega"].sel(type="A").std() > 0


def test_a_prior_may_be_a_distribution_and_only_own_draws_are_judged():
    rows = pd.DataFrame({"country": "Norway", "year": [2020], "boys": 60, "girls": 55})
    priors = {"baseline": {"mean": 1.03, "sd": 0.01}, "sigma_baseline": 1e-4}
    run = srbmodel.refit(data=rows, priors=priors | {"rho": {"lower": 0.5, "upper": 0.6}})
    level = run.draws["national_baseline"]  # So few births leave it at its prior.
    assert (level.mean(), level.std()) == pytest.approx((1.03, 0.01), abs=0.001)
    assert run.parameters["rho"].quantile([0, 1]).values == pytest.approx([0.5, 0.6], abs=0.001)

    assert run.info["engine"] is None and run.info["min_ess"] is None
    assert run.tables["parameters"]["inherited"].all()
    assert "stanli" not in repr(run) and "effective draws" not in repr(run)
    own = [table for name, table in run.tables.items() if "rhat" in table and name != "parameters"]
    assert f"{np.nanmax([table['rhat'].max() for table in own]):.3f}" in repr(run)
    assert "the wider fit's" in repr(run)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--prior", "rh=0.9"], "try rho"),
        (["--prior", "baseline=105"], "must lie between 1 and 1.1"),
        (["--prior", "rho=0,9"], "decimal point"),
        (["--prior", "rho=nan"], "must be a number"),
        (["--variant", "2016"], "robust or 2021"),
        (["--kind", "deaths"], "'children' or 'mortality'"),
        (["--open-data", "--replace"], "cannot go with --replace"),
    ],
)
def test_bad_choices_are_refused(command, five_years, tmp_path, flags, cause):
    result = command("refit", "--data", five_years, "--out", tmp_path / "run", *flags)
    assert result.status == 2 and cause in result.err


@pytest.mark.real
def test_open_data_join_what_the_world_fit_had(real_data, five_years):
    run = srbmodel.refit(data=five_years, open_data=True, data_dir=real_data)
    world, rows = srbmodel.world(), run.inputs.observations
    had = world.inputs.observed.query("place == 'ARM'")
    assert "leaves_out" not in run.info["refit_of"]
    assert had["rows"].sum() <= len(rows) <= had["rows"].sum() + len(RECENT)
    assert rows.query("source_type == 'VR'")["year"].is_unique
    ours, theirs = (r.tables["inflation"].set_index("place").loc["ARM"] for r in (run, world))
    assert abs(ours["start"] - theirs["start"]) <= 1
    assert ours["start_upper"] - ours["start_lower"] < 10


@pytest.mark.real
@pytest.mark.parametrize(
    "row", [{"srb": 1.1}, {"ratio": 1.1, "age": "under5"}], ids=["births", "mortality"]
)
def test_a_survey_replaces_its_open_copy_in_a_refit(real_data, row):
    survey = {"place": "NPL", "year_from": 1995, "year_to": 2016, "se_log": 0.03, **row}
    data = pd.DataFrame([survey]).assign(source_type="DHS", collected=2016)
    run = srbmodel.refit(data=data, open_data=True, data_dir=real_data)
    rows = run.inputs.observations
    surveys = rows[rows["source_type"].str.startswith("DHS")]
    assert surveys.query("2015 <= collected <= 2017")["year_from"].tolist() == [1995]
    assert (surveys["collected"] < 2015).any()


def test_a_refit_of_provinces_says_what_the_open_data_have(command, tmp_path):
    (tmp_path / "a.csv").write_text("province,year,boys,girls\nHill,2020,5400,5000\n")
    flags = ["--data", tmp_path / "a.csv", "--out", tmp_path / "run", "--open-data"]
    result = command("refit", *flags, "--parent", "NPL")
    assert (
        result.status == 2 and "no such provinces" in result.err and "India's states" in result.err
    )


@pytest.mark.real
def test_provinces_and_birth_orders_join_their_open_data(real_data):
    rows = pd.DataFrame({"birth_order": ["3+"], "year": 2024, "boys": 8300, "girls": 7900})
    given = {"open_data": True, "data_dir": real_data}
    run = srbmodel.refit(data=rows.assign(country="South Korea"), by="birth_order", **given)
    had = shipped.groups("korea-birth-order").inputs.observed["rows"].sum()
    assert len(run.inputs.observations) == had + 1 and len(run.inputs.places) == 3

    rows = pd.DataFrame({"state": ["Hariana"], "year": 2020, "boys": 5400, "girls": 5000})
    with pytest.raises(srbmodel.InputError, match=r"no Hariana.*Haryana"):
        srbmodel.refit(data=rows, parent="India", **given)
