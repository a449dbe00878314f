"""Finished stages on disk, so that an interrupted or continued fit does not repeat them."""

import hashlib
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from srbmodel.inference.engine import Arrays


def fingerprint(*parts: object) -> str:
    """A digest of nested mappings, sequences, arrays and plain values."""
    digest = hashlib.sha256()

    def add(part: object) -> None:
        if isinstance(part, Mapping):
            add(sorted(part.items()))
        elif isinstance(part, list | tuple):
            digest.update(f"[{len(part)}".encode())
            for item in part:
                add(item)
        elif isinstance(part, np.ndarray) and part.dtype != object:
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            digest.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())

    add(parts)
    return digest.hexdigest()


class StageStore:
    """A file of arrays per stage, valid only for the fingerprint of what went into it."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def load(self, stage: str, key: str) -> Arrays | None:
        if self.folder is None:
            return None
        try:
            with np.load(self.folder / f"{stage}.npz") as stored:
                if stored["fingerprint"] != key:
                    return None
                return {name: stored[name] for name in stored.files if name != "fingerprint"}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged: the stage is simply fitted again.

    def save(self, stage: str, key: str, arrays: Arrays) -> None:
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        arriving = self.folder / f"{stage}.arriving.npz"
        np.savez(arriving, allow_pickle=False, fingerprint=np.array(key), **arrays)
        arriving.replace(self.folder / f"{stage}.npz")
