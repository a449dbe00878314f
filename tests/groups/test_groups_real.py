"""The runs of groups of `make world`."""

from pathlib import Path

import pytest

import srbmodel
from evidence.compare_births import missing_births
from evidence.compare_groups import INDIAN_YEARS, korean_total

pytestmark = pytest.mark.real
RUNS = Path(__file__).parents[2] / "runs"


def test_koreas_sex_selection_was_in_later_births():
    run = srbmodel.open_run(RUNS / "korea-birth-order")
    named = run.tables["inflation"].set_index("group")["reported"]
    assert named.to_dict() == {"1": False, "2": True, "3+": True}
    third = run.tables["estimates"].query("group == '3+' and year == 1993")
    assert third["median"].item() == pytest.approx(2.1, abs=0.05)


@pytest.mark.parametrize("name", ["korea-birth-order", "korea-provinces"])
def test_koreas_groups_add_up_to_the_national_fit(name):
    run, world = (srbmodel.open_run(RUNS / each) for each in (name, "world-births"))
    assert run.converged
    assert korean_total(run)["median"] == pytest.approx(korean_total(world)["median"], rel=0.15)


@pytest.mark.parametrize("state", ["Punjab", "Haryana"])
def test_indias_clearest_states_agree_with_the_published_model(state):
    ours, levels = (
        missing_births(srbmodel.open_run(RUNS / name), state, INDIAN_YEARS)[0]
        for name in ("india-states", "india-states-levels")
    )
    assert ours == pytest.approx(levels, rel=0.15)
