"""National rows derived from rows for parts of a country."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.demography.rows import BIRTHS_COLUMNS, in_use, reject, stack

_LEAST_COVERAGE = 0.8
_SHARED = ["file", "source_type", "series"]


def combine_provinces(rows: pd.DataFrame, births: xr.DataArray, country: str) -> pd.DataFrame:
    """The provinces' rows, all with a reason now, followed by the national rows that they give.

    Each series gives a row for every year in which its provinces hold 80% of `births` (place,
    year; only their proportions matter). A row that spans n years enters each of them with n
    times its variance, so that it counts once.
    """
    rows = stack([rows], BIRTHS_COLUMNS)
    weights = (births / births.sum("place")).to_series().rename("weight")
    annual = _by_year(rows[in_use(rows)]).join(weights, on=["place", "year"])
    annual = annual[annual["weight"] > 0]
    annual = annual[
        annual.groupby([*_SHARED, "year"])["weight"].transform("sum") >= _LEAST_COVERAGE
    ]
    reject(rows, rows.index.isin(annual.index), f"combined into derived rows for {country}")
    reject(rows, ~rows["place"].isin(weights.dropna().index.unique("place")), "no birth weight")
    reject(
        rows,
        in_use(rows),
        f"not national: in these years the series covers under {_LEAST_COVERAGE:.0%} of births",
    )

    girls = annual["weight"] / (1 + annual["srb"])
    boys = annual["weight"] - girls
    sums = (
        annual.assign(
            boys=boys,
            girls=girls,
            variance=(boys * girls / annual["weight"] * annual["se_log"]) ** 2 * annual["length"],
        )
        .groupby([*_SHARED, "year"], as_index=False)
        .agg({"boys": "sum", "girls": "sum", "variance": "sum", "collected": "max"})
    )
    national = sums.assign(
        place=country,
        year_from=sums["year"],
        year_to=sums["year"],
        srb=sums["boys"] / sums["girls"],
        se_log=np.sqrt(sums["variance"]) * (1 / sums["boys"] + 1 / sums["girls"]),
        derived=True,
    )
    return stack([rows, national], BIRTHS_COLUMNS)


def _by_year(rows: pd.DataFrame) -> pd.DataFrame:
    length = (rows["year_to"] - rows["year_from"] + 1).astype(int)
    annual = rows.assign(length=length).loc[rows.index.repeat(length)]
    offset = annual.groupby(level=0).cumcount().to_numpy()
    return annual.assign(year=annual["year_from"].to_numpy(dtype=int) + offset)


def average_residences(rows: pd.DataFrame) -> pd.DataFrame:
    """A country's urban and rural rows, all with a reason now, followed by their yearly means.

    The two are separate samples, so the error of their mean is half that of their difference,
    which the series itself measures. Any real difference only makes it larger.
    """
    rows = stack([rows], BIRTHS_COLUMNS)
    pairs = rows[in_use(rows)].groupby(["place", "file", "source_type", "year_from", "year_to"])
    means = pairs["srb"].agg(["size", "mean", "min", "max"]).query("size == 2").reset_index()
    difference = np.log(means["max"] / means["min"])
    national = means.assign(
        srb=means["mean"],
        se_log=np.sqrt((difference**2).mean()) / 2,
        series="Mean of urban and rural",
        collected=means["year_to"],
        derived=True,
    )
    reject(rows, rows["year_from"].isin(means["year_from"]), "combined into a derived national row")
    reject(rows, in_use(rows), "not national: the year lacks its urban or its rural ratio")
    return stack([rows, national], BIRTHS_COLUMNS)


def fixed_shares(weighted_births: pd.DataFrame) -> pd.Series:
    """Each province's share of national births, from weighted births by province and survey.

    Surveys cover different provinces, so each is scaled by the provinces that all of them cover.
    """
    always_covered = weighted_births.dropna().sum()
    relative = (weighted_births / always_covered).mean(axis="columns")
    return relative / relative.sum()
