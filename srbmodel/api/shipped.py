"""Rebuild data/world/ from finished runs: `python -m srbmodel.api.shipped RUN...`.

The first run of each model gives its estimates. Any further one gives only what a refit of its
variant needs.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from srbmodel.api.answers import answers_of
from srbmodel.core.resources import WORLD
from srbmodel.runs.earlier import ship
from srbmodel.runs.run import Run, open_run
from srbmodel.runs.shipped import pack_run, unpacked_run


def rebuild(runs: Sequence[Run], folder: Path = WORLD) -> None:
    done = set()
    for run in runs:
        if run.model in done:
            ship(run, folder, f"{run.model}-{run.info['config']['variant']}")
            continue
        done.add(run.model)
        ship(run, folder)
        pack_run(run, folder / f"{run.model}-estimates.zip")
        run.close()
        write_answers(run.model, folder)


def write_answers(model: str, folder: Path = WORLD) -> None:
    """What `show` prints, worked out beforehand so that it need not load the estimates."""
    answers = answers_of(unpacked_run(folder / f"{model}-estimates.zip"))
    text = json.dumps(answers, indent=0, ensure_ascii=False)
    (folder / f"{model}-answers.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    rebuild([open_run(argument) for argument in sys.argv[1:]])
    # Without a run, this only words the answers anew.
    for name in () if sys.argv[1:] else ("births", "mortality"):
        write_answers(name)
