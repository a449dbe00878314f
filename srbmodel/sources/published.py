"""Published estimates. They are for comparison, and are never fitted."""

from pathlib import Path

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.sources.chao import ESTIMATES, table_in
from srbmodel.sources.reading import match_countries, read_columns

_CHAO_MEDIAN = "Sex ratio at birth (Chao et al. 2019)"
_IGME_SHEETS = {"infant": "IMR", "child": "CMR", "under5": "U5MR"}
_IGME_BLOCKS = {"sex ratio": "ratio", "p factor": "multiplier"}


def read_chao_medians(path: Path) -> pd.DataFrame:
    """`place, year, median` (males per female), from Chao, Gerland, Cook and Alkema (2019)."""
    table = read_columns(path, text=["Entity"], numbers=["Year", _CHAO_MEDIAN])
    rows = match_countries(table["Entity"]).assign(
        year=table["Year"].astype(int), median=table[_CHAO_MEDIAN] / 100
    )
    return rows[rows["reason"] == ""].drop(columns="reason").reset_index(drop=True)


def read_chao_estimates(path: Path) -> pd.DataFrame:
    """`place, year, median, lower, upper` (95%), from the figure of the same authors (2020)."""
    bounds = {"lower95": "lower", "upper95": "upper"}
    table = read_columns(
        table_in(path, ESTIMATES), text=["country"], numbers=["year", "median", *bounds]
    )
    rows = table.join(match_countries(table["country"])).rename(columns=bounds)
    rows = rows[rows["reason"] == ""].astype({"year": int})
    return rows[["place", "year", "median", *bounds.values()]].reset_index(drop=True)


def read_igme_ratios(path: Path) -> pd.DataFrame:
    """UN IGME's sex ratios of mortality, from its workbook of estimates by sex.

    Gives `place, year, age, quantity` (ratio, multiplier) and `median, lower, upper` (90%).
    """
    names = {age: f"Sex-specific {rate} estimates" for age, rate in _IGME_SHEETS.items()}
    try:
        sheets = pd.read_excel(path, sheet_name=list(names.values()), header=None)
        return pd.concat(
            [_igme_sheet(sheets[name]).assign(age=age) for age, name in names.items()],
            ignore_index=True,
        )[["place", "year", "age", "quantity", "median", "lower", "upper"]]
    except (OSError, LookupError, ValueError) as error:
        raise InputError(f"is not UN IGME's workbook by sex ({error})", file=path) from None


def _igme_sheet(cells: pd.DataFrame) -> pd.DataFrame:
    is_data = cells[2].isin(["Lower", "Median", "Upper"])
    first = cells.index[is_data][0]
    # A block's title stands over its first column only.
    titles = cells.loc[first - 2, 3:].ffill().str.lower()
    blocks = []
    for title, quantity in _IGME_BLOCKS.items():
        columns = titles.index[titles.str.contains(title, na=False)]
        block = cells.loc[is_data, columns].astype(float)
        block.columns = pd.Index(
            cells.loc[first - 1, columns].astype(float).astype(int), name="year"
        )
        block.index = pd.MultiIndex.from_arrays(
            [cells.loc[is_data, 0], cells.loc[is_data, 2].str.lower()], names=["place", "bound"]
        )
        by_bound = block.stack().unstack("bound").rename_axis(columns=None)
        blocks.append(by_bound.reset_index().assign(quantity=quantity))
    return pd.concat(blocks)
