"""What shows only in a process of its own: its imports, and the order of its sets."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
REFIT = """
import sys
from srbmodel.cli import flags, main

summary = flags._summary
def watched(run):
    print("Loaded:", *(name for name, module in sys.modules.items() if module))
    return summary(run)

flags._summary = watched
main()
"""


def refit(data, out, *flags, hash_seed="0"):
    arguments = [sys.executable, "-c", REFIT, "refit", "--data", data, "--out", out, *flags]
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    return subprocess.run(arguments, env=environment, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_a_national_refit_answers_before_it_loads_what_it_does_not_need(tmp_path):
    loaded = refit(EXAMPLES / "one-country.csv", tmp_path / "run").stdout.splitlines()[0].split()
    assert "numba" in loaded
    assert not {"arviz", "dask", "matplotlib", "shapely", "xlsxwriter"} & set(loaded)


@pytest.mark.slow
def test_two_processes_write_the_same_tables_to_the_last_digit(tmp_path):
    runs = [tmp_path / "1", tmp_path / "2"]
    for run in runs:
        refit(EXAMPLES / "provinces.csv", run, "--parent", "Armenia", hash_seed=run.name)
    first, second = ({p.name: p.read_bytes() for p in run.glob("tables/*")} for run in runs)
    assert len(first) > 10 and [name for name in first if first[name] != second[name]] == []
