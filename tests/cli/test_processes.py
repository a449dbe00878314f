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


TABLES = """
import sys, pandas, srbmodel
from srbmodel.core.model import Posterior
from srbmodel.runs.checks import tabulated
from srbmodel.runs.run import config_of

for path in sys.argv[1:]:
    run = srbmodel.open_run(path)
    draws, details = run.draws.compute(), run.info["details"]
    posterior = Posterior(run.parameters, draws, run._priors, details=details)
    for name, table in tabulated(posterior, run.inputs, config_of(run), is_refit=False).items():
        print(name, *table, pandas.util.hash_pandas_object(table.reset_index(drop=True)).sum())
"""


def printed(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True).splitlines()


@pytest.mark.slow
def test_a_national_refit_answers_before_it_loads_what_it_does_not_need(tmp_path):
    flags = ["--data", EXAMPLES / "one-country.csv", "--out", tmp_path / "run"]
    loaded = set(printed(REFIT, "refit", *flags)[0].split())
    assert "numba" in loaded
    assert not {"arviz", "matplotlib", "scipy.stats", "shapely", "xlsxwriter"} & loaded


@pytest.mark.slow
def test_two_processes_give_the_same_tables_to_the_last_bit(births_run, mortality_run):
    paths = births_run.path, mortality_run.path
    first, second = (printed(TABLES, *paths, PYTHONHASHSEED=seed) for seed in "12")
    assert first == second and any("share_not_named" in line for line in first)
