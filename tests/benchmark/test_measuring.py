import sys

import numpy as np
import pytest

from evidence.benchmark import jags
from evidence.benchmark.commands import Command
from evidence.benchmark.efficiency import Sampled, agreement, describe
from evidence.benchmark.plan import Plan
from evidence.benchmark.process import run_measured


def test_agreement_tells_a_shifted_posterior_from_a_stuck_chain():
    rng = np.random.default_rng(1)
    names = ["same", "shifted", "stuck", "fixed"]
    ours, other = rng.normal(size=(2, 2, 1000, 4))
    other[..., 1] += 0.5
    other[..., 2] = other[..., 2].cumsum(axis=1)
    ours[..., 3] = other[..., 3] = 1
    slow = Sampled(describe(names, other), 10.0)
    table = agreement(Sampled(describe(names, ours), 1.0), slow)

    assert table["mixes"].to_dict() == {"same": True, "shifted": True, "stuck": False}
    assert abs(table.loc["same", "errors"]) < 3
    assert table.loc["shifted", "errors"] == pytest.approx(0.5 / np.sqrt(2 / 2000), rel=0.2)
    assert slow.least_ess == slow.quantities.at["stuck", "ess_bulk"]
    assert slow.efficiency < 1


def test_a_childs_memory_is_its_own():
    ballast = np.ones(40_000_000)
    small = run_measured([sys.executable, "-c", "print('done'); raise SystemExit(3)"])
    large = run_measured([sys.executable, "-c", "b'x' * 200_000_000"])
    assert (small.status, small.output) == (3, "done\n")
    assert small.peak_bytes < 100e6 < 200e6 < large.peak_bytes < ballast.nbytes


def test_only_the_named_later_steps_and_the_untimed_rest_are_not_sampling():
    stages = '{"tuning": 1, "M1": 9, "particles": 20, "M2": 30, "places": 5, "tables": 15}'
    runs = f'[{{"stage_cpu_seconds": {stages}}}, {{"stage_cpu_seconds": {{"paths": 2}}}}]'
    assert Command({"runs": runs, "cpu_seconds": 100}).parts() == {
        "start and reading": 18,
        "sampling": 60,
        "paths": 7,
        "tables": 15,
        "files and figures": 0,
    }


def test_a_measurement_is_repeated_only_for_other_inputs(tmp_path):
    counts = iter(range(9))

    def remembered(inputs):
        return Plan(tmp_path).remember("case", inputs, lambda: {"count": next(counts)})["count"]

    assert [remembered(inputs) for inputs in ("a", "a", "b")] == [0, 0, 1]


def test_arrays_reach_jags_column_by_column():
    text = jags.dump({"bend": [[1, 2.5], [3, np.nan]]})
    assert text == '"bend" <- structure(c(1,3,2.5,NA), .Dim=c(2,2))\n'


def test_a_missing_jags_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="apt-get install jags"):
        jags.find_jags()
