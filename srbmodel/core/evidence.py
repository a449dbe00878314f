"""What stands behind an estimate: observations in those years, in other years, or none."""

import numpy as np
import pandas as pd

_NAMES = np.array(["prior", "extrapolated", "data"], dtype=object)


def span_levels(values: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """2 within the span of the observations, 1 outside it, and 0 if the span is NaN."""
    return np.isfinite(lowest).astype(int) + ((lowest <= values) & (values <= highest))


def year_levels(observed: pd.DataFrame, places: pd.Index, years: np.ndarray) -> np.ndarray:
    """The `span_levels` over (place, year), given rows of `Inputs.observed`."""
    own = observed.groupby("place")
    first, last = own["year_from"].min(), own["year_to"].max()
    span = (end.astype(float).reindex(places).to_numpy()[:, None] for end in (first, last))
    return span_levels(years, *span)


def evidence_names(levels: np.ndarray) -> np.ndarray:
    return _NAMES[levels.astype(int)]
