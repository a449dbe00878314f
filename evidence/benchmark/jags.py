"""Run a model through the `jags` command, a process per chain."""

import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evidence.benchmark.process import run_measured
from srbmodel.inference.parallel import available_cores

SAMPLERS = {"default": "", "glm": "load glm"}
WARMUP_SHARE = 0.1
_MOST_KEPT = 2000
_SCRIPT = """\
{load}
model in "model.jags"
data in "data.R"
compile, nchains(1)
parameters in "start.R"
initialize
adapt {warmup}
{monitors}
update {iterations}
coda *
exit
"""


@dataclass(frozen=True)
class JagsModel:
    """`starts` has an entry per chain. `names` gives our name for each element to monitor."""

    source: str
    data: Mapping[str, Any]
    starts: Sequence[Mapping[str, Any]]
    names: Mapping[str, str]


def find_jags() -> str:
    command = shutil.which("jags")
    if command is None:
        raise SystemExit(
            "The benchmark needs the `jags` command. Install it with `sudo apt-get install jags` "
            "(Debian, Ubuntu) or `brew install jags` (macOS)."
        )
    return command


def dump(variables: Mapping[str, Any]) -> str:
    """R's dump format, in which the first index runs fastest and NaN is NA."""
    lines = []
    for name, value in variables.items():
        values = np.asarray(value, dtype=float)
        numbers = ",".join(f"{number:.10g}" for number in values.ravel("F")).replace("nan", "NA")
        text = f"c({numbers})"
        if values.ndim > 1:
            text = f"structure({text}, .Dim=c({','.join(map(str, values.shape))}))"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)


def chain_files(model: JagsModel, samplers: str, iterations: int) -> list[dict[str, str]]:
    """For each chain, the text of every file that JAGS reads. `iterations` follow the warm-up."""
    thin = max(1, iterations // _MOST_KEPT)
    monitored = dict.fromkeys(name.partition("[")[0] for name in model.names)
    script = _SCRIPT.format(
        load=SAMPLERS[samplers],
        warmup=round(iterations * WARMUP_SHARE),
        monitors="\n".join(f"monitor {name}, thin({thin})" for name in monitored),
        iterations=iterations,
    )
    # Comments change nothing, so they do not count towards what a stored run is valid for.
    source = re.sub(r"^\s*#.*\n", "", model.source, flags=re.MULTILINE)
    shared = {"script": script, "model.jags": source, "data.R": dump(model.data)}
    generator = '".RNG.name" <- "base::Mersenne-Twister"\n'
    return [
        shared | {"start.R": generator + dump({".RNG.seed": seed, **start})}
        for seed, start in enumerate(model.starts, 1)
    ]


def run_chains(
    chains: Sequence[Mapping[str, str]], elements: Sequence[str]
) -> tuple[np.ndarray, float]:
    """Draws (chain, draw, element), and the CPU seconds of all chains from start to exit."""

    def run(files: Mapping[str, str]) -> tuple[np.ndarray, float]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in files.items():
                (folder / file).write_text(text, encoding="utf-8")
            finished = run_measured([find_jags(), "script"], folder)
            # JAGS reports most errors only in words, and carries on.
            if finished.status or re.search("error|fail", finished.output, re.IGNORECASE):
                raise RuntimeError(f"JAGS failed:\n{finished.output}")
            return _read_coda(folder, elements), finished.cpu_seconds

    with ThreadPoolExecutor(available_cores()) as pool:
        draws, seconds = zip(*pool.map(run, chains), strict=True)
    return np.stack(draws), sum(seconds)


def _read_coda(folder: Path, elements: Sequence[str]) -> np.ndarray:
    index = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", header=None, index_col=0)
    values = pd.read_csv(folder / "CODAchain1.txt", sep=r"\s+", header=None)[1].to_numpy()
    # JAGS drops the index of an array that has one element.
    found = [name if name in index.index else name.removesuffix("[1]") for name in elements]
    return np.column_stack([values[first - 1 : last] for first, last in index.loc[found].values])
