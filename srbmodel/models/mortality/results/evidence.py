"""What stands behind an estimate: observations in those years, in other years, or none."""

import numpy as np
import xarray as xr

from srbmodel.core.inputs import AGES, Inputs

_NAMES = np.array(["prior", "extrapolated", "data"], dtype=object)


def informs(observed_ages: np.ndarray, age: str) -> np.ndarray:
    """Which rows say something about this age: under five overlaps both other ages."""
    return (observed_ages == age) | (observed_ages == "under5") | (age == "under5")


def span_levels(values: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """2 within the span of the observations, 1 outside it, and 0 if the span is NaN."""
    return np.isfinite(lowest).astype(int) + ((lowest <= values) & (values <= highest))


def evidence_levels(inputs: Inputs) -> xr.DataArray:
    """The `span_levels` of each year, over (place, age, year)."""
    rows, places = inputs.observed, inputs.places.index
    years = inputs.covariates["year"].values
    by_age = []
    for age in AGES:
        own = rows[informs(rows["age"].to_numpy(object), age)].groupby("place")
        first, last = own["year_from"].min(), own["year_to"].max()
        span = (end.astype(float).reindex(places).to_numpy()[:, None] for end in (first, last))
        by_age.append(span_levels(years, *span))
    coords = {"place": list(places), "age": list(AGES), "year": years}
    return xr.DataArray(np.stack(by_age, axis=1), dims=list(coords), coords=coords)


def split_levels(inputs: Inputs) -> xr.DataArray:
    """Over (place, year), the `span_levels` of the rows that tell infants from ages 1-4.

    Either age's rows do so, together with the under-five rows. Those alone cannot.
    """
    rows, places = inputs.observed, inputs.places.index
    own, years = rows[rows["age"] != "under5"].groupby("place"), inputs.covariates["year"].values
    first, last = own["year_from"].min(), own["year_to"].max()
    span = (end.astype(float).reindex(places).to_numpy()[:, None] for end in (first, last))
    return xr.DataArray(span_levels(years, *span), {"place": list(places), "year": years})


def split_names(levels: np.ndarray) -> np.ndarray:
    return np.where(levels == 0, "curve", evidence_names(levels))


def evidence_names(levels: np.ndarray) -> np.ndarray:
    return _NAMES[levels.astype(int)]
