"""Score the robust births variant beside the 2021 one, and print those tables of validation.md."""

import argparse
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from evidence import driver
from evidence.markdown import markdown_table
from evidence.validation import TRIAL, missed
from srbmodel.api.setup import simulate
from srbmodel.api.validate import validate_model
from srbmodel.core import files
from srbmodel.core.registry import check_config
from srbmodel.validation.plan import Settings
from srbmodel.validation.scores import Validation, score_table

# A structure is chosen on the early origins, and scored on the later ones.
EARLY, LATER = Settings(origins=(1996, 2000, 2004)), Settings(origins=(2005, 2009, 2013, 2017))
NO_BIAS = {"priors": {"survey_bias_sd": {"value": 0}}}
STUDIES: dict[tuple[str, str], tuple[dict[str, Any], Settings]] = {
    ("later", "robust"): ({}, LATER),
    ("later", "2021"): ({"variant": "2021"}, LATER),
    ("random", "robust"): ({}, Settings(("random",), repeats=4)),
    ("early", "robust"): ({}, EARLY),
    ("early", "robust, no survey bias"): (NO_BIAS, EARLY),
}
_TRIAL = {"sampling": TRIAL, "inflation": {"particles": 500, "stan_particles": 100}}


def _subsets(purpose: str, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    registered = rows["source_type"] == "VR"
    if purpose == "random":
        yield from {"registers": rows[registered], "surveys": rows[~registered]}.items()
        return
    yield "at risk", rows[rows["at_risk"]]
    yield "at risk, registers", rows[rows["at_risk"] & registered]
    yield "not at risk", rows[~rows["at_risk"]]


def table(done: Mapping[tuple[str, str], Validation]) -> pd.DataFrame:
    lines = []
    for (purpose, variant), validation in done.items():
        for subset, rows in _subsets(purpose, validation.predictions):
            if rows.empty:
                continue
            score = score_table(rows, seed=1).iloc[0]
            lines.append(
                {
                    "Exercise": purpose,
                    "Rows": subset,
                    "Variant": variant,
                    "Number": score["rows"],
                    "Places": score["places"],
                    "CRPS": f"{score['crps']:.4f}",
                    "Error": f"{score['mean_absolute_error']:.4f}",
                    "Last observation": f"{score['last_observation_mean']:.4f}",
                    "Missed": missed(score),
                }
            )
    return pd.DataFrame(lines).sort_values(["Exercise", "Rows"], kind="stable")


def _convergence(done: Mapping[tuple[str, str], Validation]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Exercise": purpose,
            "Variant": variant,
            "Converged": f"{each.fits['converged'].sum()} of {len(each.fits)}",
            "Worst R-hat of a hyperparameter": f"{each.fits['max_rhat'].max():.2f}",
            "Of a prediction": f"{each.fits['max_reported_rhat'].max():.2f}",
        }
        for (purpose, variant), each in done.items()
    )


def main(arguments: argparse.Namespace) -> None:
    file, effort = files.CONFIGS / "world-births.toml", dict[str, Any]()
    if arguments.smoke:
        file, effort = simulate("births", arguments.out / "world", places=8, force=True), _TRIAL
    world, done = tomllib.loads(file.read_text(encoding="utf-8")), {}
    for key, (changes, settings) in STUDIES.items():
        if arguments.exercise and key[0] not in arguments.exercise:
            continue
        if arguments.variant and key[1] != arguments.variant:
            continue
        if arguments.smoke:
            settings = replace(settings, origins=settings.origins[:1], repeats=1)
        config = check_config(world | effort | changes, file)
        folder = arguments.out / "-".join(" ".join(key).replace(",", "").split())
        done[key] = validate_model(config, settings, folder, arguments.data_dir)
    print(markdown_table(table(done)), markdown_table(_convergence(done)), sep="\n")


if __name__ == "__main__":
    parser = driver.make_parser("forecasts", __doc__)
    parser.add_argument("--data-dir", type=Path, help="a local copy of the open sources")
    parser.add_argument("--exercise", action="append", choices=("early", "later", "random"))
    parser.add_argument("--variant", choices=("robust", "2021"), help="only this one")
    driver.run(parser, main)
