"""What the refits of all models share: the earlier fit's settings and places."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.schema import Schema
from srbmodel.places import countries


def refit_settings(earlier: EarlierFit, update: Update, rules: Iterable[str]) -> dict[str, Any]:
    """The earlier fit's config on the user's files. Of [data], it keeps only these `rules`."""
    settings = earlier.info["config"]
    data = {key: settings["data"][key] for key in rules if key in settings["data"]}
    output = settings["output"] | {"figures": "main"}
    settings = settings | {"priors": settings["priors"] | dict(update.priors)}
    return settings | {"data": data | update.data, "output": output, "engine": "auto"}


def all_countries(schema: Schema) -> pd.DataFrame:
    """Every country, as a table of places."""
    return countries()[["name"]].assign(region=countries()[schema.region_column])


def candidates(earlier: EarlierFit, countries: pd.DataFrame) -> pd.DataFrame:
    """The places that the earlier fit knows and, if these are countries, all other countries."""
    places = earlier.inputs.places if earlier.inputs.given is None else earlier.inputs.given.places
    if places.empty:
        return countries
    if not places.index.isin(countries.index).all():
        return places
    return pd.concat([places, countries[~countries.index.isin(places.index)]])
