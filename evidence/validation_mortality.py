"""Validate the mortality model, by refitting the world without recent or random rows."""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

from evidence import driver
from evidence.markdown import markdown_table
from evidence.validation import TRIAL, error_table
from srbmodel.api.setup import simulate
from srbmodel.api.validate import validate_model
from srbmodel.core import files
from srbmodel.core.registry import load_config, with_changes
from srbmodel.validation.plan import Settings

SETTINGS = Settings(("recent", "random"), repeats=5)
_LEAST_PLACES = 5  # Fewer say nothing about a group.


def table(scores: pd.DataFrame) -> pd.DataFrame:
    shown = scores["by"].isin(["all", "age", "source_type"]) & (scores["places"] >= _LEAST_PLACES)
    return error_table(scores[shown], "exercise", "group")


def main(arguments: argparse.Namespace) -> None:
    file, sampling, settings = files.CONFIGS / "world-mortality.toml", {}, SETTINGS
    if arguments.smoke:
        file = simulate("mortality", arguments.out / "world", places=8, force=True)
        sampling, settings = TRIAL, replace(settings, repeats=1)
    config = with_changes(load_config(file), sampling=sampling)
    done = validate_model(config, settings, arguments.out / "scores", arguments.data_dir)
    diagnostics = done.fits[["converged", "max_rhat", "max_reported_rhat", "min_ess"]].round(3)
    print(markdown_table(table(done.scores)), markdown_table(diagnostics), sep="\n")


if __name__ == "__main__":
    parser = driver.make_parser("validation_mortality", __doc__)
    parser.add_argument("--data-dir", type=Path, help="a local copy of the open sources")
    driver.run(parser, main)
