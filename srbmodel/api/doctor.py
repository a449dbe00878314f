"""What srbmodel finds on this computer."""

import platform
from importlib.metadata import version
from pathlib import Path

from srbmodel import __version__
from srbmodel.core import resources
from srbmodel.core.registry import MODELS
from srbmodel.inference.cmdstan_engine import CmdStanEngine, why_unusable
from srbmodel.inference.engines import choose_engine
from srbmodel.inference.parallel import available_cores
from srbmodel.runs.earlier import is_shipped, shipped_world
from srbmodel.sources import catalogue
from srbmodel.sources.files import files_at_hand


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
        "stanli": version("stanli"),
        "cmdstan": why_unusable() or CmdStanEngine().versions()["cmdstan"],
        "cache": str(resources.cache_folder("data").parent),
    }
    for model in filter(is_shipped, MODELS):
        created = shipped_world(model).info["created"][:10]
        findings[f"world fit: {model}"] = f"in the package, fitted on {created}"
    for name, source in catalogue().items():
        found, needed = files_at_hand(source, data_dir), len(source.files)
        state = f"{found} of {needed} files" if found else "not here"
        findings[f"data: {name}"] = "found" if found == needed else state
    return findings
