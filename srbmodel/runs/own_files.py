"""What a user has put into a run folder, which replacing the run must not delete."""

import json
import logging
import os
import shutil
from collections.abc import Iterator
from itertools import count
from pathlib import Path, PurePosixPath

from srbmodel.core.errors import InputError
from srbmodel.demography.rows import listed
from srbmodel.runs import layout

log = logging.getLogger(__name__)
# Some file systems keep times to two seconds.
_CLOCK_STEP = 2


def carry_over(old: Path, new: Path, shown: Path) -> None:
    """Put into `new` all of `old` that we did not write, under another name where one is taken."""
    kept = []
    for name in list(_not_ours(old, shown)):
        copy = _free(new / name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        _link_or_copy(old / name, copy)
        kept.append(copy.relative_to(new).as_posix())
    if kept:
        log.warning(
            "Kept in %s, and not updated, since srbmodel did not write them: %s.",
            shown,
            listed(kept),
        )


def _not_ours(folder: Path, shown: Path) -> Iterator[PurePosixPath]:
    try:
        info = json.loads((folder / layout.INFO).read_bytes())
        contents, figures = dict(info["contents"]), info.get("figures")
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"has a {layout.INFO} that does not say which files are the run's, so it is never "
            "replaced; remove the folder yourself, or write elsewhere",
            file=shown,
        ) from None
    finished = (folder / layout.INFO).stat().st_mtime + _CLOCK_STEP

    def is_ours(name: PurePosixPath, path: Path) -> bool:
        if path.is_dir():
            return str(name) in (layout.STAGES, layout.FIGURES)
        if expected := contents.get(str(name)):
            return "sha256" not in expected or layout.text_checksum(path) == expected["sha256"]
        if str(name.parent) == layout.STAGES:
            return name.suffix == ".npz"
        if str(name.parent) == layout.FIGURES and figures is not None:
            return name.name in figures
        if str(name.parent) == layout.FIGURES:
            # Format 1 does not list its figures, but wrote them just before run.json.
            return name.suffix == ".png" and path.stat().st_mtime <= finished
        return str(name) in (layout.INFO, layout.REPORT)

    for path in sorted(folder.rglob("*")):
        name = PurePosixPath(path.relative_to(folder).as_posix())
        is_filled = path.is_dir() and not path.is_symlink() and any(path.iterdir())
        if path.is_symlink() or not (is_filled or is_ours(name, path)):
            yield name


def _free(path: Path) -> Path:
    others = (path.with_name(f"{path.stem}.yours-{n}{path.suffix}") for n in count(1))
    return next(p for p in others if not os.path.lexists(p)) if os.path.lexists(path) else path


def _link_or_copy(source: Path, copy: Path) -> None:
    if source.is_symlink():
        copy.symlink_to(source.readlink())
    elif source.is_dir():
        copy.mkdir()
    else:
        try:
            os.link(source, copy)
        except OSError:
            shutil.copy2(source, copy)
