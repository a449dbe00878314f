"""What observations would show, given the true ratios: sampling and non-sampling error."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.inference.draws import SAMPLE, pooled
from srbmodel.models.mortality.design import Overrides, error_groups, resolve_priors


def unfitted_groups(parameters: xr.Dataset, groups: pd.Series) -> list[str]:
    """The error groups, other than registration, that the fit had no rows of."""
    known = parameters.indexes["error_group"]
    return sorted(group for group in set(groups) if group not in known and not _is_vr(group))


def noise_variance(
    parameters: xr.Dataset,
    groups: pd.Series,
    rng: np.random.Generator,
    overrides: Overrides | None = None,
) -> dict[str, np.ndarray]:
    """Draws of the non-sampling variance of each error group.

    A group that the fit had no rows of takes the median of the fitted groups, because its wide
    prior would leave its rows without weight. The prior serves where a config names the group,
    or where only registration was fitted.
    """
    omega = dict(zip(parameters.indexes["error_group"], pooled(parameters["omega"]), strict=True))
    fitted = [values for group, values in omega.items() if not _is_vr(group)]
    missing = [group for group in groups.unique() if group not in omega]
    priors = resolve_priors(missing, overrides).by_name if missing else {}
    for group in missing:
        name = f"omega[{group}]"
        if fitted and not _is_vr(group) and name not in (overrides or {}):
            omega[group] = np.median(fitted, axis=0)
        else:
            omega[group] = priors[name].quantile(rng.random(parameters["rho"].size))
    return {group: values**2 for group, values in omega.items()}


def predict_ratios(
    parameters: xr.Dataset,
    draws: xr.Dataset,
    rows: pd.DataFrame,
    rng: np.random.Generator,
    overrides: Overrides | None = None,
) -> xr.DataArray:
    """Draws (row, chain, draw) of the ratios that these rows might show, with both errors.

    `rows` need `place, year, age, source_type, se_log`; they need not have been fitted.
    """
    parameters = parameters.sel(draw=draws["draw"])
    groups = error_groups(rows)
    non_sampling = noise_variance(parameters, groups, rng, overrides)
    nu = pooled(parameters["nu"])
    predicted = np.empty((len(rows), len(nu)), dtype=np.float32)
    ages, years = (draws.indexes[name].get_indexer(rows[name]) for name in ("age", "year"))
    if (years < 0).any():
        raise KeyError(f"the draws lack the year {rows['year'][years < 0].iloc[0]}")
    is_under5, se_log = (rows["age"] == "under5").to_numpy(), rows[["se_log"]].to_numpy(float)
    for place, at in rows.groupby("place").indices.items():
        own = draws["ratio"].sel(place=place).load().transpose("age", "year", ...)
        true = pooled(own)[ages[at], years[at]]
        error = rng.standard_normal(true.shape)
        under5 = is_under5[at]
        error[under5] = rng.standard_t(nu, (under5.sum(), len(nu)))
        variance = np.array([non_sampling[group] for group in groups.iloc[at]])
        error *= np.sqrt(variance + se_log[at] ** 2)
        predicted[at] = true * np.exp(error)
    return xr.DataArray(
        predicted.reshape(len(rows), *(draws.sizes[name] for name in SAMPLE)),
        dims=("row", *SAMPLE),
        coords={"row": rows.index.to_numpy(), **{name: draws[name].values for name in SAMPLE}},
    )


def _is_vr(group: str) -> bool:
    return group.endswith(",VR")
