"""A first start: what this computer has, a config to copy, and simulated worlds to fit."""

import logging
import platform
import shutil
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from srbmodel import __version__
from srbmodel.api.fit import fit
from srbmodel.core import files
from srbmodel.core.errors import InputError
from srbmodel.core.files import check_free, write_csv
from srbmodel.core.model import SimulatedWorld
from srbmodel.core.registry import MODELS, model_named
from srbmodel.inference.cmdstan_engine import CmdStanEngine, why_unusable
from srbmodel.inference.parallel import available_cores
from srbmodel.inference.sampler import choose_engine
from srbmodel.runs.earlier import is_shipped, shipped_world
from srbmodel.runs.run import Run
from srbmodel.runs.write import Destination
from srbmodel.sources import catalogue
from srbmodel.sources.catalogue import files_at_hand

log = logging.getLogger(__name__)
_DEMO_PLACES = 40
_MOST_PLACES = 5000


def doctor(data_dir: Path | str | None = None) -> dict[str, str]:
    """The versions, engines, shipped fits and open sources, by name. It downloads nothing.

    Parameters
    ----------
    data_dir
        A local copy of the open sources, to look for them in.

    Examples
    --------
    >>> import srbmodel
    >>> findings = srbmodel.doctor()
    """
    findings = {
        "srbmodel": f"{__version__} on Python {platform.python_version()}",
        "arviz": version("arviz"),
        "cores": str(available_cores()),
        "engine": f"auto chooses {choose_engine('auto').name}",
        "stanli": version("stanli")
        if find_spec("stanli")
        else "not installed, so fits need CmdStan",
        "cmdstan": why_unusable() or CmdStanEngine().versions()["cmdstan"],
        "cache": str(files.cache_folder("data").parent),
    }
    for model in filter(is_shipped, MODELS):
        created = shipped_world(model).info["created"][:10]
        findings[f"world fit: {model}"] = f"in the package, fitted on {created}"
    for name, source in catalogue().items():
        found, needed = files_at_hand(source, data_dir), len(source.files)
        state = f"{found} of {needed} files" if found else "not here"
        findings[f"data: {name}"] = "found" if found == needed else state
    return findings


def init(folder: Path | str = ".", *, model: str = "births", force: bool = False) -> list[Path]:
    """Write `config.toml` and the tables that it names into `folder`; return their paths.

    Parameters
    ----------
    folder
        Where to write them.
    model
        "births" or "mortality".
    force
        Whether to replace what is there already.

    Examples
    --------
    >>> import srbmodel
    >>> paths = srbmodel.init("my-study", model="mortality")
    """
    templates = {path.name: path for path in (files.DATA / "templates").iterdir()}
    if model not in templates:
        raise InputError(f"unknown model '{model}'; choose {' or '.join(sorted(templates))}")
    copies = {path: Path(folder) / path.name for path in sorted(templates[model].iterdir())}
    for copy in copies.values():
        check_free(copy, force=force)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for template, copy in copies.items():
        shutil.copyfile(template, copy)
    return list(copies.values())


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
