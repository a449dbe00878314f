"""Simulated counts under real names, whose true ratios and missing girls are known."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import srbmodel

pytestmark = pytest.mark.slow
CASES = Path(__file__).parent / "truths"


@pytest.fixture
def refit(command, tmp_path):
    """The converged run of a case, with what `show` says of it as `answer`."""

    def run(case, *flags):
        out = tmp_path / "run"
        said = command("refit", "--out", out, "--data", CASES / f"{case}.csv", *flags)
        assert said.status == 0, said.err
        fitted = srbmodel.open_run(out)
        assert fitted.converged
        return fitted, " ".join(command("show", out).out.split())

    return run


def named(run):
    return run.tables["inflation"].query("reported")["place"].tolist()


def estimates(run, place):
    table = run.tables["estimates"]
    return table[table["place"] == place].set_index("year")


def missing(run, place, first, last):
    """The row of `missing_births` that sums these years."""
    table = run.tables["missing_births"].query("year_from <= @first and year_to == @last")
    return table[table["place"] == place].sort_values("year_from").iloc[0]


def summed(run, first, last):
    """The 2.5%, 50% and 97.5% quantiles of the girls missing in all the run's places."""
    cells = {"place": run.draws["risk_place"].values, "year": range(first, last + 1)}
    srb, births = run.draws["srb"].sel(cells), run.inputs.covariates["births"].sel(cells)
    added = run.draws["inflation"].rename(risk_place="place").sel(cells)
    girls = (births / (1 + srb) * added / (srb - added)).sum(["place", "year"])
    return np.quantile(girls, [0.025, 0.5, 0.975])


def says(answer, count, within=0.15):
    numbers = [float(text.replace(",", "")) for text in re.findall(r"\d{1,3}(?:,\d{3})+", answer)]
    return any(abs(number / count - 1) < within for number in numbers)


@pytest.mark.parametrize("case", ["dip_103", "fall_small"])
def test_a_fall_is_no_rise_and_no_girls_are_missing(refit, case):
    run, answer = refit(case)
    assert named(run) == []
    table = run.tables["missing_births"].dropna(subset="median")
    assert (table["lower"] >= 0).all()
    assert (table["median"] == 0).all()
    assert not re.search(r"[ (]-\d+,\d{3}", answer)


def test_one_provinces_dip_does_not_hide_anothers_rise(refit):
    run, answer = refit("prov_dip", "--parent", "India")
    assert named(run) == ["High"]
    lower, median, upper = summed(run, 1995, 2023)
    assert lower < 305_000 < upper
    assert median == pytest.approx(305_000, rel=0.2)
    assert says(answer, 305_000, 0.2)


def test_a_group_that_is_really_low_keeps_its_rows_and_has_no_rise(refit):
    run, _ = refit("order_low_first", "--by", "birth_order")
    assert run.inputs.excluded.empty
    assert named(run) == []


def test_births_after_sons_are_fitted_and_those_after_daughters_counted(refit):
    run, _ = refit("order_fourth_high", "--by", "birth_order")
    assert run.inputs.excluded.empty
    assert run.tables["inflation"].query("reported")["group"].tolist() == ["3 after daughters"]
    table = run.tables["missing_births"].query("group == '3 after daughters' and year_to == 2023")
    assert table["median"].max() == pytest.approx(44_700, rel=0.1)


@pytest.mark.parametrize("case", ["underreg_112", "underreg"])
def test_a_register_that_surveys_contradict_is_not_believed(refit, case):
    run, answer = refit(case)
    assert named(run) == []
    assert re.search("conflict|disagree", answer)
    assert re.search("regist", answer, re.IGNORECASE)
    assert re.search("survey|DHS", answer)
    years = estimates(run, "NPL").loc[1995:2023]
    assert ((years["lower"] < 1.05) & (years["upper"] > 1.05)).mean() > 0.9


@pytest.mark.parametrize(
    ("case", "place", "direct"),
    [
        ("plateau_unl_110b", "UZB", 341_000),
        ("plateau_unl_110", "UZB", 267_000),
        ("plateau_listed_109", "NPL", 229_000),
    ],
)
def test_a_register_that_was_always_high_gets_its_direct_count(refit, case, place, direct):
    run, answer = refit(case)
    # The count moves by 7,000-8,000 for each 0.001 of the region's norm.
    count = missing(run, place, 2000, 2023)["direct"]
    assert count == pytest.approx(direct, rel=0.25)
    assert says(answer, count, 0.01)
    assert "no sign of a rise" not in answer.lower()


def test_a_rise_in_the_last_two_years_is_kept(refit):
    run, _ = refit("step_last2")
    assert run.inputs.excluded.empty
    assert estimates(run, "NPL").loc[2023, "median"] == pytest.approx(1.13, abs=0.01)
    assert summed(run, 1995, 2023)[1] == pytest.approx(40_000, rel=0.2)


def test_an_early_rise_converges(refit):
    run, _ = refit("early_rise")
    assert named(run) == ["VNM"]


def test_provinces_that_rise_at_different_times_converge(refit):
    run, _ = refit("prov_timing", "--parent", "India")
    assert sorted(named(run)) == ["Early", "Late"]


@pytest.mark.parametrize("seed", [1, 6, 9])
def test_orders_that_were_always_high_converge_and_hold_the_truth(refit, seed):
    run, _ = refit("order_plateau_all", "--by", "birth_order", "--seed", str(seed))
    lower, _, upper = summed(run, 2005, 2023)
    assert lower < 13_700_000 < upper


def test_kosovos_missing_girls_are_in_the_first_sentences(refit):
    _, answer = refit("kosovo")
    assert says(answer[:600], 17_700, 0.25)


def test_rows_labelled_census_count(refit):
    run, _ = refit("census_orders", "--by", "birth_order")
    second = estimates(run, "VNM").query("group == '2'")["median"]
    assert second[[2009, 2019]].tolist() == pytest.approx([1.29, 1.06], abs=0.03)


def test_children_are_carried_back_to_their_years_of_birth(refit):
    run, _ = refit("children", "--kind", "children", "--age", "0-6")
    rows = run.inputs.observations
    assert rows[["year_from", "year_to"]].to_numpy().tolist() == [[2005, 2011], [2015, 2021]]
    assert set(rows["source_type"]) == {"Children"}
    assert estimates(run, "NPL").loc[2015:2021, "median"].mean() > 1.08


def test_children_are_never_taken_for_the_births_of_the_census_year(command, tmp_path):
    said = command("refit", "--out", tmp_path / "run", "--data", CASES / "children.csv")
    if said.status:
        assert "--kind children" in " ".join(said.err.split())
    else:
        rows = srbmodel.open_run(tmp_path / "run").inputs.observations
        assert set(rows["source_type"]) == {"Children"}


def test_ratios_without_errors_take_the_size_of_their_scatter(refit):
    run, _ = refit("no_errors", "--parent", "India")
    assert named(run) == []
    assert len(run.inputs.observations) == len(pd.read_csv(CASES / "no_errors.csv"))
    assert run.inputs.observations["se_log"].between(0.11, 0.17).all()
