"""Simulated worlds, and the demonstration that fits one for each model."""

import logging
from pathlib import Path

import numpy as np

from srbmodel.api.fit import fit
from srbmodel.core.csv_text import write_csv
from srbmodel.core.errors import InputError
from srbmodel.core.model import SimulatedWorld
from srbmodel.core.registry import MODELS, model_named
from srbmodel.runs.destination import Destination
from srbmodel.runs.run import Run

log = logging.getLogger(__name__)
_DEMO_PLACES = 40
_MOST_PLACES = 5000


def simulate(
    model: str, out: Path | str, *, places: int = _DEMO_PLACES, seed: int = 1, force: bool = False
) -> Path:
    """Write an invented world's input files and truth.csv into `out`; return its config's path.

    Parameters
    ----------
    model
        "births" or "mortality".
    out
        The folder to write.
    places
        How many places to invent.
    seed
        The same seed gives the same world.
    force
        Whether to write into a folder that is not empty.

    Examples
    --------
    >>> import srbmodel
    >>> config = srbmodel.simulate("births", "invented", places=5)
    """
    out = Path(out)
    simulator = model_named(model)
    if not 1 <= places <= _MOST_PLACES or seed < 0:
        raise InputError(
            f"needs 1 to {_MOST_PLACES} places and a seed from 0, not {places}, {seed}"
        )
    if out.exists() and not force and (out.is_file() or any(out.iterdir())):
        raise InputError("is not an empty folder; use --force to write into it", file=out)
    return write_world(out, model, simulator.simulate(places, np.random.default_rng(seed)))


def write_world(folder: Path, model: str, world: SimulatedWorld) -> Path:
    """Write the world's tables, truth.csv, and the config, which is returned."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in {**world.tables, "truth": world.truth}.items():
        write_csv(table.round(6), folder / f"{name}.csv")
    lines = [
        f'model = "{model}"',
        *world.settings,
        'title = "A simulated world of invented places"',
        "simulated = true",
        "",
        "[data]",
        *(f'{name} = "{name}.csv"' for name in world.tables),
    ]
    config = folder / "config.toml"
    config.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return config


def demo(
    folder: Path | str = "runs", *, engine: str | None = None, force: bool = False
) -> list[Run]:
    """Simulate and fit a small world for each model, as `demo-births` and `demo-mortality`.

    Parameters
    ----------
    folder
        Where the two runs and their inputs go.
    engine
        "auto", "cmdstan" or "stanli".
    force
        Whether to replace what is there already.

    Examples
    --------
    >>> import srbmodel
    >>> births, mortality = srbmodel.demo("runs")  # doctest: +SKIP
    """
    outs = {model: Path(folder) / f"demo-{model}" for model in MODELS}
    for out in outs.values():
        Destination(out, force=force)  # Refuse before any work, not between the two fits.
    runs = []
    for model, out in outs.items():
        log.info("Fitting the %s model to a simulated world of invented places.", model)
        config = simulate(model, Path(folder) / "demo-inputs" / model, force=True)
        runs.append(fit(config, out, engine=engine, force=force))
    return runs
