"""Write a simulated world as the files that a user would bring."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel.core.csv_text import write_csv


def long_table(values: xr.Dataset) -> pd.DataFrame:
    return values.to_dataframe().dropna(how="all").reset_index()


def write_world(
    folder: Path, model: str, tables: Mapping[str, pd.DataFrame], truth: pd.DataFrame
) -> Path:
    """Write each table under its key of [data], truth.csv, and the config, which is returned."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in {**tables, "truth": truth}.items():
        write_csv(table.round(6), folder / f"{name}.csv")
    lines = [
        f'model = "{model}"',
        'title = "A simulated world of invented places"',
        "simulated = true",
        "",
        "[data]",
        *(f'{name} = "{name}.csv"' for name in tables),
    ]
    config = folder / "config.toml"
    config.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return config
