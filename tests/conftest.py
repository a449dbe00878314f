import gc
import os
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings

from srbmodel.cli import main
from srbmodel.runs.run import read_run
from tests.tiny import tiny_run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_USUAL_RNG = np.random.default_rng


def pytest_addoption(parser):
    parser.addoption("--streams", type=int, default=0, help="run on other random numbers")


def pytest_configure(config):
    """Another processor sends the same seed down other paths, so no test may need its own."""
    if streams := config.getoption("--streams"):

        def shifted(seed=None):
            if seed is None or isinstance(seed, np.random.Generator):
                return _USUAL_RNG(seed)
            return _USUAL_RNG(np.random.SeedSequence(seed, spawn_key=[streams]))

        np.random.default_rng = shifted


def pytest_collection_finish():
    """As the command does: or the collector keeps visiting all that was imported."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture
def usual_streams(monkeypatch):
    """For stored output of draws that no chain has steered, which every processor repeats."""
    monkeypatch.setattr(np.random, "default_rng", _USUAL_RNG)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data. Its absence fails a test; it never skips one."""
    folder = os.environ.get("SRBMODEL_DATA")
    assert folder, "set SRBMODEL_DATA, or run `make test-real DATA=...`"
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _claimed_programs(request):
    """A test marked `cmdstan("births/baseline")` must really sample that program on CmdStan."""
    claimed = [name for mark in request.node.iter_markers("cmdstan") for name in mark.args]
    if not claimed:
        yield
        return
    from srbmodel.inference.cmdstan_engine import CmdStanEngine
    from srbmodel.inference.engine import program_source

    with mock.patch.object(
        CmdStanEngine, "run", autospec=True, side_effect=CmdStanEngine.run
    ) as run:
        yield
    sampled = {call.args[1].source for call in run.call_args_list}
    assert not [name for name in claimed if program_source(name) not in sampled]


@pytest.fixture
def command(capsys):
    """Run `srbmodel ARGUMENTS` in this process; gives its status, out and err."""

    def run(*arguments):
        capsys.readouterr()
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run


def shared_run(model, tmp_path_factory):
    """Fitted by the first worker that needs it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / f"shared-{model}"
    with FileLock(folder.with_suffix(".lock")):
        if not (folder / "run").exists():
            tiny_run(model, folder)
    return read_run(folder / "run")


@pytest.fixture(scope="session")
def births_run(tmp_path_factory):
    """A tiny simulated world, fitted too briefly to converge. Its inputs are in `../world`."""
    return shared_run("births", tmp_path_factory)


@pytest.fixture(scope="session")
def mortality_run(tmp_path_factory):
    """As `births_run`."""
    return shared_run("mortality", tmp_path_factory)
