"""The 2021 model on its authors' rows, against their results."""

from pathlib import Path

import pytest

import srbmodel
from evidence.compare_births import PUBLISHED, differences, missing_births

pytestmark = pytest.mark.real


@pytest.fixture(scope="module")
def run():
    return srbmodel.open_run(Path(__file__).parents[2] / "runs" / "world-births-2021")


def test_it_converges(run):
    assert run.converged


def test_the_medians_are_the_published_ones(run, real_data):
    by_country = differences(run, real_data)
    assert len(by_country) == 211
    assert by_country.mean() <= 0.0015


def test_the_worlds_missing_births_are_inside_the_published_interval(run):
    assert 36.4e6 <= missing_births(run, "World", (1970, 2017))[0] <= 54.8e6


def test_the_published_inflations_are_found(run):
    inflation = run.tables["inflation"]
    assert set(inflation.loc[inflation["reported"], "place"]) == set(PUBLISHED)
