"""A run appears whole or not at all, and replaces another only when told to."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from srbmodel.core.errors import InputError
from srbmodel.core.frames import frame_at
from srbmodel.core.locks import locked
from srbmodel.core.output_files import check_writable
from srbmodel.runs import layout
from srbmodel.runs.own_files import carry_over


class Destination:
    """Where a run will go. Until it is there, its work is kept in a hidden folder beside it."""

    def __init__(self, out: Path | str, *, force: bool = False, keep: Iterable[Path] = ()) -> None:
        """Refuses at once if `out` is taken, or if replacing it would delete any of `keep`."""
        self.out = Path(out)
        self._force = force
        self._target = self.out.resolve()
        self._workspace = self._target.parent / f".{self._target.name}.unfinished"
        self.stages = self._workspace / layout.STAGES
        self._check_free()
        for path in (Path.cwd(), *keep):
            if frame_at(path) is None and path.resolve().is_relative_to(self._target):
                raise InputError(f"holds {path}, which would be lost; write elsewhere", file=out)
        check_writable(self._target.parent, self.out)

    def _check_free(self) -> None:
        target = self._target
        if not target.exists() or (target.is_dir() and not any(target.iterdir())):
            return
        if not (target / layout.INFO).is_file():
            raise InputError("exists and is not a run, so it is never replaced", file=self.out)
        if not self._force:
            raise InputError("holds a run already; use --force to replace it", file=self.out)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A folder to fill, which becomes the run if the block ends without an error."""
        folder = self._workspace / f"writing-{os.getpid()}" / self._target.name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            if self.stages.is_dir():
                shutil.copytree(self.stages, folder / layout.STAGES)
            yield folder
            self._swap(folder)
        finally:
            shutil.rmtree(folder.parent, ignore_errors=True)
        shutil.rmtree(self._workspace, ignore_errors=True)

    def _swap(self, folder: Path) -> None:
        self._check_free()
        earlier = self._workspace / f"replaced-{os.getpid()}"
        try:
            if self._target.exists():
                carry_over(self._target, folder, self.out)
                self._move_aside(earlier)
            folder.rename(self._target)
        finally:
            if earlier.exists() and not self._target.exists():
                earlier.rename(self._target)

    def _move_aside(self, earlier: Path) -> None:
        try:
            self._target.rename(earlier)
        except OSError as error:
            raise InputError(
                f"cannot be replaced ({error.strerror}). Close any of its files that a program "
                "has open, and repeat the command: the finished stages are kept",
                file=self.out,
            ) from None


@contextmanager
def destination_for(
    out: Path | str | None, *, force: bool = False, keep: Iterable[Path] = ()
) -> Iterator[Destination | None]:
    """A destination that no other process can write meanwhile; None for a run in memory."""
    if out is None:
        yield None
        return
    destination = Destination(out, force=force, keep=keep)
    with locked(destination.out):
        yield destination
