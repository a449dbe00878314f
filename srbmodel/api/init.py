"""A commented config and example tables to start from."""

import shutil
from pathlib import Path

from srbmodel.core import resources
from srbmodel.core.errors import InputError
from srbmodel.core.output_files import check_free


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
    templates = {path.name: path for path in (resources.DATA / "templates").iterdir()}
    if model not in templates:
        raise InputError(f"unknown model '{model}'; choose {' or '.join(sorted(templates))}")
    copies = {path: Path(folder) / path.name for path in sorted(templates[model].iterdir())}
    for copy in copies.values():
        check_free(copy, force=force)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for template, copy in copies.items():
        shutil.copyfile(template, copy)
    return list(copies.values())
