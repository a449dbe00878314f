"""A user's own values, in the place of a wider fit's draws."""

import tomllib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from srbmodel.core import resources
from srbmodel.core.errors import InputError
from srbmodel.inference.draws import SAMPLE
from srbmodel.inference.priors import indexed_name


def checked_priors(model: str, priors: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """As a config holds them. A value must be one that some variant's default prior allows."""
    path = resources.DATA / "priors" / f"{model}.toml"
    sections = tomllib.loads(path.read_text(encoding="utf-8")).values() if priors else ()
    checked = {}
    for name, prior in priors.items():
        checked[name] = dict(prior) if isinstance(prior, Mapping) else {"value": prior}
        value = checked[name].get("value")
        if value is None and isinstance(prior, Mapping):
            continue
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"the prior of '{name}' must be a number, not {value!r}")
        family = name.partition("[")[0]
        rows = [row for s in sections for key, row in s.items() if key.partition("[")[0] == family]
        if rows and not {"lower", "upper"} & checked[name].keys():
            lower, upper = min(row["lower"] for row in rows), max(row["upper"] for row in rows)
            if not lower <= value <= upper:
                raise InputError(f"'{name}' must lie between {lower} and {upper}, not at {value}")
    return checked


def describe_priors(priors: Mapping[str, Mapping[str, float]]) -> str:
    texts = (
        f"{name} = {prior['value']:g}" if "value" in prior else f"{name} with {dict(prior)}"
        for name, prior in priors.items()
    )
    return f"Your own priors: {', '.join(texts)}."


def with_values(draws: xr.Dataset, priors: Mapping[str, Mapping[str, float]]) -> xr.Dataset:
    """`omega[DHS]` goes before `omega`, which leaves alone the elements that were fixed.

    Names that the draws do not have are for the model to use or refuse.
    """
    changed = {}
    for family, values in draws.items():
        values = values.transpose(..., *SAMPLE).copy()
        labels = [values[dimension].values for dimension in values.dims[:-2]]
        for at in np.ndindex(values.shape[:-2]):
            name = indexed_name(str(family), [own[i] for own, i in zip(labels, at, strict=True)])
            key = name if name in priors or not np.ptp(values.values[at]) else str(family)
            if key not in priors:
                continue
            if "value" not in priors[key]:
                raise InputError(
                    f"a refit does not learn '{key}', so its prior can only be one value; to give "
                    "it a distribution, use `srbmodel fit`"
                )
            values.values[at] = priors[key]["value"]
            changed[family] = values.transpose(*draws[family].dims)
    return draws.assign(changed)
