import logging
import sys

import numpy as np
import pandas as pd
import pytest

from srbmodel.core.errors import InputError
from srbmodel.inference.jobs import Executor, source_digest
from tests.validation import work


def test_a_lost_local_worker_costs_only_a_retry(tmp_path):
    results = Executor(workers=2).map(work.draw_or_die_once, work.numbered(tmp_path, 5))
    assert list(results.items()) == list(work.expected(5).items())
    assert work.starts(tmp_path).count(2) == 2


def test_finished_jobs_are_not_run_again(tmp_path):
    executor = Executor(tmp_path / "kept", workers=1)
    executor.map(work.draw, work.numbered(tmp_path, 2))
    assert executor.map(work.draw, work.numbered(tmp_path, 4)) == work.expected(4)
    assert work.starts(tmp_path) == [0, 1, 2, 3]


def test_a_damaged_result_is_made_again(tmp_path):
    executor, jobs = Executor(tmp_path / "kept", workers=1), work.numbered(tmp_path, 2)
    executor.map(work.draw, jobs)
    (kept,) = (tmp_path / "kept").glob("job-1.*")
    kept.write_bytes(kept.read_bytes()[:5])
    assert executor.map(work.draw, jobs) == work.expected(2)
    assert work.starts(tmp_path) == [0, 1, 1]


def test_a_kept_result_serves_no_other_input_or_function(tmp_path):
    executor, frame = Executor(tmp_path, workers=1), pd.DataFrame({"value": np.zeros(10_000)})
    assert executor.map(work.total, {"a": frame}) == {"a": 0}
    frame.loc[5000, "value"] = 1  # Too deep in the table to show when it is printed.
    assert executor.map(work.total, {"a": frame}) == {"a": 1}
    assert executor.map(len, {"a": frame}) == {"a": 10_000}


def test_the_source_digest_follows_the_code(tmp_path):
    for folder, text in {"a": "rho = 1", "b": "rho = 1", "c": "rho = 2"}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "model.py").write_text(text)
    first, same, changed = (source_digest(tmp_path / folder) for folder in "abc")
    assert first == same != changed


def test_a_failure_names_its_job_and_loses_nothing_finished(tmp_path):
    with pytest.raises(InputError, match="row 3: is no ratio") as raised:
        Executor(tmp_path / "kept", workers=1).map(work.refuse_job_2, work.numbered(tmp_path, 4))
    assert raised.value.__notes__ == ["In the job 'job 2'."]
    assert len(list((tmp_path / "kept").iterdir())) == 2


def test_a_job_in_this_process_has_one_thread_and_leaves_no_trace():
    before = work.threads(None), logging.getLogger("srbmodel").level
    assert Executor(workers=1).map(work.threads, {"a": 0}) == {"a": {1}}
    assert (work.threads(None), logging.getLogger("srbmodel").level) == before


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"srbmodel\[dask\]"):
        Executor(scheduler="never used").map(len, {"a": ""})


@pytest.mark.slow
def test_a_job_that_always_kills_its_worker_ends_in_a_message():
    with pytest.raises(ChildProcessError, match="lost 3 times"):
        Executor(workers=2).map(work.die, {"a": 0, "b": 1})
