"""How sources are named, coloured, compared and credited."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import srbmodel
from srbmodel.core.inputs import InputFile
from srbmodel.report import text
from srbmodel.report.chart import error_panel
from srbmodel.report.page import report_html
from srbmodel.report.results import Results
from srbmodel.report.sources import kind_of, series_looks, sources_of
from tests.report.runs import best_observed_place, data_in, with_tables

YEARS = np.arange(1990, 2015)
DHS = ("DHS", "DHS 2015", YEARS[5:], 1.05, 0.02)


def with_series(run, *series, truth=1.05):
    """Each is a type, a name, its years, its ratios and their error, in the best-observed place."""
    place, rows = best_observed_place(run), run.inputs.observations
    frames = [
        pd.DataFrame({"year": years, "year_from": years, "year_to": years, "srb": ratios}).assign(
            place=place, source_type=kind, series=name, se_log=error, file=f"{kind}.csv"
        )
        for kind, name, years, ratios, error in series
    ]
    estimates = run.tables["estimates"]
    own = estimates["place"] == place
    estimates.loc[own, "median"] = np.interp(estimates["year"][own], YEARS, truth + 0 * YEARS)
    rows = pd.concat([rows[rows["place"] != place], *frames], ignore_index=True)
    return Results(with_tables(run, rows, estimates=estimates)), place


def test_a_series_is_known_by_its_kind_and_years_and_a_kind_keeps_its_colour(births_run):
    unnamed = ("DHS", "Chao et al. series 29", YEARS[:10], 1.05, 0.02)
    register = ("VR", "HMD", YEARS, 1.05, 0.002)
    alone, both = (
        list(series_looks(*with_series(births_run, *series)).values())
        for series in ([unnamed], [unnamed, register])
    )
    labels = [look.label.replace("\N{EN DASH}", "-") for look in both]
    assert labels == ["Registration (HMD), 1990-2014", "Survey, 1990-1999"]
    assert alone[0].colour == both[1].colour != both[0].colour


def test_a_conflict_names_both_sources_and_their_gap(births_run):
    results, place = with_series(births_run, ("VR", "Register", YEARS, 1.12, 0.003), DHS)
    told = (
        "The sources conflict: for 1995\N{EN DASH}2014, the ratio is 112.0 boys per 100 girls by "
        "the Register and 105.0 by the surveys, a gap of 7.0."
    )
    assert told in " ".join(text.as_text(text.answer_of(results, place)).split())
    without_rows = with_tables(
        results.run, results.run.inputs.observations.iloc[:0], **text.conflict_table(results)
    )
    assert text.describe_conflict(Results(without_rows), place) == told


def test_neither_chance_nor_a_trend_makes_a_conflict(births_run):
    rng, truth = np.random.default_rng(1), np.linspace(1.05, 1.2, len(YEARS))
    rows = [0, 20, 21, 22, 23, 24]  # The surveys see mostly the high years.
    for _ in range(5):
        register = ("VR", "", YEARS, truth * rng.lognormal(0, 0.003, len(YEARS)), 0.003)
        survey = ("DHS", "", YEARS[rows], truth[rows] * rng.lognormal(0, 0.015, len(rows)), 0.015)
        assert text.describe_conflict(*with_series(births_run, register, survey, truth=truth)) == ""


def test_rows_that_observe_an_inflation_are_never_shown_as_ratios(births_run):
    results, place = with_series(births_run, DHS, ("Parts", "States", YEARS + 5, 1.03, 0.001))
    page = report_html(results)
    (own,) = (entry for entry in data_in(page)["places"] if entry["code"] == place)
    assert own["answer"]["basis"].startswith("Based on 20 observations of 1995\N{EN DASH}2014")
    assert "States" not in page and "conflict" not in str(own["answer"])


def test_a_place_credits_only_the_sources_of_its_own_rows(births_run):
    results, place = with_series(births_run, DHS)
    files = [InputFile("a/DHS.csv", "0", "Used"), InputFile("b", "0", "Not")]
    results.run.inputs = replace(results.run.inputs, files=files)
    others = set(results.names) - {place}
    assert [source.credit for source in sources_of(results, place)] == ["Used"]
    assert not any(sources_of(results, other) for other in others)


@pytest.mark.parametrize("model", ["births", "mortality"])
def test_the_shipped_fit_credits_a_database_only_where_it_is_used(model):
    sources = sources_of(Results(srbmodel.world(model)))
    credits = [source.credit for source in sources if source.serves("NPL")]
    assert credits and not any("Human Mortality" in credit for credit in credits)


def test_the_error_of_the_surveys_has_their_colour_whatever_row_comes_first():
    error = dict.fromkeys(("year", "median", "lower", "upper"), np.zeros(1))
    errors = {("Census", "surveys"): error, ("VR", "register"): error}
    assert [curve.colour for curve in error_panel(errors, "").curves] == [
        kind_of("DHS").colour,
        kind_of("VR").colour,
    ]
