"""Large arrays of draws as compressed 16-bit steps, which any NetCDF reader unpacks."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

STEP = np.float32(2**-14)
"""So a draw is at most 0.00003 off, which is less than the Monte Carlo error of a median."""
_UNKNOWN = np.iinfo(np.int16).min


@dataclass(frozen=True)
class Packing:
    """A whole `offset` keeps zeros exact."""

    offset: np.float32

    @classmethod
    def of(cls, values: np.ndarray) -> "Packing | None":
        """None if the values span too much, as those of a fit without data may."""
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        offset = np.round((low + high) / 2)
        fits = max(high - offset, offset - low) < STEP * np.iinfo(np.int16).max
        return cls(np.float32(offset)) if fits else None

    @property
    def attrs(self) -> dict[str, Any]:
        return {"scale_factor": STEP, "add_offset": self.offset}

    @property
    def storage(self) -> dict[str, Any]:
        return {"dtype": "<i2", "fillvalue": _UNKNOWN, "shuffle": True, "compression": "gzip"}

    def chunk(self, values: np.ndarray) -> bytes:
        """As HDF5's shuffle and deflate filters store it, with zlib's checksum.

        Draws never repeat a pattern, so we spare zlib the slow search for one.
        """
        steps = np.nan_to_num(np.rint((values - self.offset) / STEP), copy=False, nan=_UNKNOWN)
        low, high = steps.astype("<i2", order="C").reshape(-1, 1).view(np.uint8).T
        deflate = zlib.compressobj(strategy=zlib.Z_RLE)
        return deflate.compress(low.tobytes() + high.tobytes()) + deflate.flush()


def unpacked(stored: np.ndarray, attrs: Any) -> np.ndarray:
    if "scale_factor" not in attrs:
        return stored
    step, offset = (np.float32(np.ravel(attrs[key])[0]) for key in ("scale_factor", "add_offset"))
    return np.where(stored == _UNKNOWN, np.float32("nan"), stored * step + offset)
