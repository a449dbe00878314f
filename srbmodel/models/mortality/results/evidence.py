"""Which years have evidence for each age, and for the split between the two younger ones."""

import numpy as np
import xarray as xr

from srbmodel.core.evidence import evidence_names, year_levels
from srbmodel.core.inputs import AGES, Inputs


def informs(observed_ages: np.ndarray, age: str) -> np.ndarray:
    """Which rows say something about this age: under five overlaps both other ages."""
    return (observed_ages == age) | (observed_ages == "under5") | (age == "under5")


def evidence_levels(inputs: Inputs) -> xr.DataArray:
    """The `span_levels` of each year, over (place, age, year)."""
    rows, places = inputs.observed, inputs.places.index
    years = inputs.covariates["year"].values
    ages = rows["age"].to_numpy(object)
    by_age = [year_levels(rows[informs(ages, age)], places, years) for age in AGES]
    coords = {"place": list(places), "age": list(AGES), "year": years}
    return xr.DataArray(np.stack(by_age, axis=1), dims=list(coords), coords=coords)


def split_levels(inputs: Inputs) -> xr.DataArray:
    """Over (place, year), the `span_levels` of the rows that tell infants from ages 1-4.

    Either age's rows do so, together with the under-five rows. Those alone cannot.
    """
    rows, places = inputs.observed, inputs.places.index
    years = inputs.covariates["year"].values
    levels = year_levels(rows[rows["age"] != "under5"], places, years)
    return xr.DataArray(levels, {"place": list(places), "year": years})


def split_names(levels: np.ndarray) -> np.ndarray:
    return np.where(levels == 0, "curve", evidence_names(levels))
