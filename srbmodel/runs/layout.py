"""The files of a run folder. A change to any of them needs a new format version."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2
INFO = "run.json"
PARAMETERS = "posterior.nc"
DRAWS = "draws.nc"
PLACES = "inputs/places.csv"
OBSERVATIONS = "inputs/observations.csv"
COVERAGE = "inputs/coverage.csv"  # Only where the observations are withheld.
COVARIATES = "inputs/covariates.nc"
PRIORS = "inputs/priors.csv"
GIVEN_PLACES = "inputs/given_places.csv"
GIVEN_ROWS = "inputs/given_rows.csv"
GIVEN_COVARIATES = "inputs/given_covariates.nc"
GROUPS = {PARAMETERS: ("posterior", "sample_stats"), DRAWS: ("posterior",)}
TABLES = "tables"
EXCLUDED = f"{TABLES}/excluded.csv"
ORIGINALS = "inputs/originals.zip"
"""A second copy of the tables that the draws cannot give back."""
STAGES = "stages"
FIGURES = "figures"
REPORT = "report.html"


def text_checksum(path: Path) -> str:
    """SHA-256 of a table, the same after git or a transfer has changed its line ends."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def marks(info: Mapping[str, Any]) -> dict[str, bool]:
    """A table travels without its run, so each row carries these warnings as columns."""
    return {"converged": info["converged"]} | ({"simulated": True} if info["simulated"] else {})
