"""A finished validation, and its folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from srbmodel.core.csv_text import write_csv
from srbmodel.core.errors import InputError
from srbmodel.core.output_files import check_writable, writing
from srbmodel.validation.summary import summarise_validation

KEPT_FITS = "fits"
_INFO = "validation.json"


@dataclass(frozen=True, repr=False)
class Validation:
    """The tables of a validation, as they are in `path`. Printing it gives the summary."""

    path: Path
    scores: pd.DataFrame
    predictions: pd.DataFrame
    fits: pd.DataFrame
    info: dict[str, Any]

    @property
    def converged(self) -> bool:
        """Whether every fit has."""
        return bool(self.info["converged"])

    def __repr__(self) -> str:
        return summarise_validation(self.scores, self.fits, self.info)


def check_folder(out: Path, *, force: bool) -> None:
    """Refuse a folder that holds anything but an unfinished validation, or with `force` any."""
    if (out / _INFO).exists():
        if not force:
            raise InputError("holds a validation already; use --force to replace it", file=out)
    elif out.is_dir() and any(out.iterdir()) and not _has_kept_fits(out):
        raise InputError("holds other files than a validation; name another folder", file=out)
    check_writable(out, out)


def _has_kept_fits(out: Path) -> bool:
    """The first release kept pickles. They mark the folder as ours, but are never read."""
    return any(path.suffix in (".json", ".pickle") for path in (out / KEPT_FITS).glob("*/*"))


def write_validation(validation: Validation) -> None:
    """Write the tables, and last the file that marks the folder as finished."""
    folder = validation.path
    (folder / _INFO).unlink(missing_ok=True)
    for name in ("scores", "predictions", "fits"):
        with writing(folder / f"{name}.csv", force=True) as path:
            write_csv(getattr(validation, name), path)
    texts = {"summary.txt": str(validation), _INFO: json.dumps(validation.info, indent=2)}
    for name, text in texts.items():
        with writing(folder / name, force=True) as path:
            path.write_text(text + "\n", encoding="utf-8")
