"""The Registrar General of India: the Sample Registration System."""

from pathlib import Path

import pandas as pd

from srbmodel.sources.reading import read_periods, refuse_implausible

_RATIO = "females_per_1000_males"


def read_sample_registration(path: Path, place: str) -> pd.DataFrame:
    """A VR row for each window of years, however the windows overlap."""
    rows = read_periods(path, [_RATIO])
    rows["srb"] = 1000 / rows[_RATIO]
    refuse_implausible(rows, path, _RATIO, "girls per 1,000 boys")
    return rows.assign(place=place, source_type="VR", series="Sample Registration System")
