"""Each group of each place as a place of the fit, under its parent."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import GivenTables
from srbmodel.demography.rows import in_use, listed, reject
from srbmodel.places import countries, match_country
from srbmodel.places.groups import group_codes


def as_groups(tables: GivenTables, by: Sequence[str]) -> GivenTables:
    """From rows with a `group`. A place with groups but without a parent is their parent.

    The places gain `whole`, `whole_name` and `group`, which is empty if there is no `by`.
    """
    rows, places = tables.rows.copy(), tables.places
    is_whole = _is_parent_of_others(places)
    reason = "the parent itself: the fit adds up its provinces"
    reject(rows, rows["place"].isin(places.index[is_whole]), reason)
    places = places[~is_whole]
    if not by and len(alone := places.index[places["parent"] == ""]):
        raise InputError(
            f"variant 'groups' needs groups, but {listed(alone)} has none. Give provinces a "
            "`parent` in the places file, or name a column in `by` under [data.reading]"
        )
    places = places.assign(whole=places.index, whole_name=places["name"], group="")
    places["parent"] = places["parent"].mask(places["parent"] == "", places["whole"])
    # A region's baseline is its parent's, so it must have only one.
    parent_names = places["parent"].map(countries()["name"]).fillna(places["name"])
    is_shared = places.groupby("region")["parent"].transform("nunique") > 1
    is_usual = places["region"] == places["parent"].map(countries()["region"])
    places["region"] = places["region"].mask(is_shared | is_usual, parent_names)
    if not by:
        return replace(tables, places=places, rows=rows)

    labels = rows.pop("group")
    used = in_use(rows) & rows["place"].isin(places.index)
    pairs = pd.DataFrame({"whole": rows["place"], "group": labels})[used].drop_duplicates()
    if len(without := places.index.difference(pairs["whole"])):
        tables.notes.append(f"Left out, as they have no rows by {listed(by)}: {listed(without)}.")
    cells = places.drop(columns="group").merge(pairs, on="whole")
    cells["name"] += ", " + cells["group"].map(lambda label: group_name(label, by))
    cells.index = pd.Index(group_codes(cells["whole"], cells["group"]), name="place")
    rows["place"] = group_codes(rows["place"], labels)

    # Each group has the fertility of its place, but births of its own.
    covariates = tables.covariates
    of_places = covariates.drop_vars("births", errors="ignore")
    if of_places.data_vars:
        of_places = of_places.reindex(place=list(places.index)).sel(place=cells["whole"].tolist())
        of_places = of_places.assign_coords(place=list(cells.index))
        covariates = of_places.merge(covariates.drop_vars(of_places.data_vars), join="outer")
    return replace(tables, places=cells, rows=rows, covariates=covariates)


def group_name(label: str, by: Sequence[str]) -> str:
    """A number says nothing without its heading: "birth order 3", but "Urban"."""
    is_number = label[:1].isdigit() or label[:1] in "<>"
    return f"{by[0].replace('_', ' ')} {label}" if is_number and len(by) == 1 else label


def _is_parent_of_others(places: pd.DataFrame) -> pd.Series:
    """A country among its own provinces, which a file may list under any of its names."""
    named = places["name"].map(lambda name: match_country(name).place)
    is_parent = (places["parent"] == "") & places.index.isin(places["parent"])
    return is_parent | ((named == places["parent"]) & places["parent"].duplicated(keep=False))
