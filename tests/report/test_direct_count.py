"""The direct count on worked examples, and how an answer tells it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import srbmodel
from srbmodel.models.births.quantities import direct_counts, ranked_sources
from srbmodel.models.births.states import YEARS
from srbmodel.report.results import Results
from srbmodel.report.text import answer_of
from srbmodel.runs.run import config_of
from tests.births.test_answers import planted
from tests.report.runs import with_tables


def rows(source_type, years, srb, se_log):
    known = {"place": "A", "source_type": source_type, "series": source_type.lower()}
    return pd.DataFrame(
        known | {"year_from": years, "year_to": years, "srb": srb, "se_log": se_log}
    )


def test_lesser_sources_fill_the_years_that_the_register_lacks_unless_they_are_rough():
    observations = [
        rows("VR", range(2000, 2005), 1.10, 0.002),
        rows("Other", range(2003, 2020), 1.15, 0.012),
        rows("DHS", range(1998, 2020), 1.30, 0.05),
    ]
    run = srbmodel.world("births")
    births = xr.DataArray(np.full((1, len(YEARS)), 21_000.0), {"place": ["A"], "year": YEARS})
    inputs = replace(
        run.inputs,
        places=pd.DataFrame(index=["A"]),
        observations=pd.concat(observations, ignore_index=True),
        covariates=xr.Dataset({"births": births}),
    )
    sources = ranked_sources(inputs, config_of(run))
    counts, ranks = direct_counts(sources, inputs, pd.Series({"A": 1.05}))
    assert ranks.loc["A"].dropna().to_dict() == {y: 1 + (y > 2004) for y in range(2000, 2020)}
    # 11,000 boys go with 10,476 girls, and 10,000 were born.
    assert counts.loc["A", 2004] == pytest.approx(476.2, abs=0.1)
    assert counts.loc["A", 2005] == pytest.approx(21_000 / 2.15 * (1.15 / 1.05 - 1))
    assert counts.loc["A"].count() == 20


def test_the_answer_says_in_how_many_years_another_source_stands_in(births_run):
    run, place = planted(births_run, model=200_000, direct=210_000)
    missing = run.tables["missing_births"]
    missing.loc[missing["year_from"] >= 2007, "direct_source"] = "A survey"
    fact = answer_of(Results(run), place).facts["Direct count, 1990\N{EN DASH}2009"]
    assert fact.detail == "taking the Civil register and, in 3 years, the next best source as right"


@pytest.mark.parametrize(("last_high", "is_past"), [(1996, True), (2005, False)])
def test_a_doubt_about_years_long_past_is_dated(births_run, last_high, is_past):
    run, place = planted(births_run, direct=99_000, error=np.log(1.085 / 1.05))
    errors = run.tables["source_errors"]
    errors.loc[errors["year"] > last_high, "median"] = 0.0
    headline = answer_of(Results(with_tables(run, source_errors=errors)), place).headline
    assert ("whether girls were missing in 1992\N{EN DASH}1996:" in headline) == is_past
    assert ("not been above the natural range since 1996" in headline) == is_past
    assert ("whether girls are missing" in headline) != is_past
