"""What changed between two sets of estimates, each a run or a published table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.places.groups import has_groups, with_group_codes, with_group_column
from srbmodel.runs.comparison_side import Side
from srbmodel.runs.comparison_text import describe
from srbmodel.runs.layout import marks
from srbmodel.runs.run import Run

_SIDES = ("_a", "_b")
_SUMMARY = ["median", "lower", "upper", "evidence"]
_IDENTITY = ["place", "year_from", "year_to", "age", "source_type", "series"]
_MEASURED = ["srb", "ratio", "se_log", "males", "females", "collected"]
_DECIMALS = 6


@dataclass(frozen=True, repr=False)
class Comparison:
    """How B differs from A. Print it for a summary.

    `estimates` and `missing_births` have the largest changes first. `places` and `observations`
    list only what was added, removed or revised. A published table has neither observations nor
    missing births, so with one those two are empty.
    """

    estimates: pd.DataFrame
    missing_births: pd.DataFrame
    places: pd.DataFrame
    observations: pd.DataFrame
    _sides: tuple[Side, Side]

    @property
    def converged(self) -> bool:
        return all(side.converged for side in self._sides)

    def summary(self, top: int = 10) -> str:
        """The comparison in words, with the first `top` rows of each part."""
        return describe(
            *self._sides, self.estimates, self.missing_births, self.places, self.observations, top
        )

    def __repr__(self) -> str:
        return self.summary()


def compare_sides(a: Side, b: Side, years: tuple[int, int] | None) -> Comparison:
    """`years` limits the estimates that are compared."""
    if a.subject != b.subject:
        raise InputError(
            f"{a.name} is about {a.subject} and {b.name} about {b.subject}, so they cannot be "
            "compared"
            + ("" if a.run and b.run else ". A table about mortality is one with an `age` column")
        )
    cell = ["place", "year", *(["age"] if "age" in a.estimates else [])]
    estimates = _changes(a.estimates, b.estimates, cell)
    if years is not None:
        estimates = estimates[estimates["year"].between(*years)]
    if estimates.empty:
        within = f" within {years[0]}-{years[1]}" if years else ""
        raise InputError(f"{a.name} and {b.name} have no place and year in common{within}")

    missing = observations = pd.DataFrame({"place": []}, dtype=object)
    if a.run and b.run:
        _refuse_namesakes(a.run, b.run)
        observations = _observations(a.run, b.run)
        if all("missing_births" in run.tables for run in (a.run, b.run)):
            missing = _missing_births(a.run, b.run)
    names = {place: name for side in (a, b) for place, name in side.names().items()}
    grouped = [run.inputs.places for run in (a.run, b.run) if run and has_groups(run.inputs.places)]
    both = {"converged": a.converged and b.converged, "simulated": a.simulated or b.simulated}

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        table = table.reset_index(drop=True).assign(**marks(both))
        table.insert(1, "name", [names.get(place, place) for place in table["place"]])
        return with_group_column(table, grouped[0]) if grouped else table

    places = labelled(_places(a, b))
    return Comparison(
        labelled(estimates), labelled(missing), places, labelled(observations), (a, b)
    )


def _refuse_namesakes(a: Run, b: Run) -> None:
    """Provinces of two countries may share a name, as Punjab does."""
    parents = (run.inputs.places.get("parent", pd.Series(dtype=str)) for run in (a, b))
    for place, (first, second) in pd.concat(parents, axis=1, join="inner").iterrows():
        if first and second and first != second:
            raise InputError(
                f"'{place}' lies in {first} in {a.name}, but in {second} in {b.name}, so these "
                "runs cannot be compared"
            )


def _changes(a: pd.DataFrame, b: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """The rows that both have, with the largest change of the median first."""
    first, second = (side.reindex(columns=[*cell, *_SUMMARY]) for side in (a, b))
    rows = first.merge(second, on=cell, suffixes=_SIDES)
    rows.insert(len(cell), "change", rows["median_b"] - rows["median_a"])
    rows["outside_interval"] = np.any(
        [
            (rows[f"median{one}"] < rows[f"lower{other}"])
            | (rows[f"median{one}"] > rows[f"upper{other}"])
            for one, other in (_SIDES, _SIDES[::-1])
        ],
        axis=0,
    )
    rows = rows.round(_DECIMALS)
    return rows.sort_values("change", key=np.abs, ascending=False, kind="stable")


def _missing_births(a: Run, b: Run) -> pd.DataFrame:
    """The sums over periods, for places and for groups that have the same members in both."""
    tables = [with_group_codes(run.tables["missing_births"]) for run in (a, b)]
    same_places = a.inputs.places["region"].to_dict() == b.inputs.places["region"].to_dict()
    first, second = (
        table[(table["year_from"] < table["year_to"]) & (same_places | (table["kind"] == "place"))]
        for table in tables
    )
    return _changes(first, second, ["place", "kind", "year_from", "year_to"])


def _places(a: Side, b: Side) -> pd.DataFrame:
    before, after = a.names().index, b.names().index
    rows = [(place, "added") for place in after.difference(before)]
    rows += [(place, "removed") for place in before.difference(after)]
    return pd.DataFrame(rows, columns=["place", "status"])


def _observations(a: Run, b: Run) -> pd.DataFrame:
    """Rows fitted in one run only, or with other values. File names and order do not matter."""
    identity = [name for name in _IDENTITY if name in a.inputs.observations]
    measured = [name for name in _MEASURED if name in a.inputs.observations]
    first, second = (
        run.inputs.observations[[*identity, *measured]]
        .astype(dict.fromkeys(measured, float))
        .round(_DECIMALS)
        for run in (a, b)
    )
    # Equal rows cancel first, so that a row is never paired with its unchanged twin.
    unequal = _paired(first, second, [*identity, *measured])
    first, second = (unequal[unequal["status"] == status] for status in ("removed", "added"))
    rows = _paired(first.drop(columns="status"), second.drop(columns="status"), identity)
    rows["excluded_as"] = ""
    for status, run in (("removed", b), ("added", a)):
        excluded = run.inputs.excluded.drop_duplicates(identity, keep="last")
        reasons = dict(zip(_keys(excluded, identity), excluded["reason"], strict=True))
        own = rows["status"] == status
        rows.loc[own, "excluded_as"] = [reasons.get(key, "") for key in _keys(rows[own], identity)]
    values = [name + side for name in measured for side in _SIDES]
    columns = ["place", "status", *identity[1:], *values, "excluded_as"]
    return rows[columns].sort_values(identity)


def _paired(a: pd.DataFrame, b: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """Pair rows one to one; the `status` of a pair is "revised"."""
    first, second = (side.assign(twin=side.groupby(on, dropna=False).cumcount()) for side in (a, b))
    rows = first.merge(second, "outer", on=[*on, "twin"], suffixes=_SIDES, indicator="status")
    statuses = {"left_only": "removed", "right_only": "added", "both": "revised"}
    return rows.assign(status=rows["status"].astype(str).map(statuses)).drop(columns="twin")


def _keys(rows: pd.DataFrame, columns: list[str]) -> list[tuple]:
    return list(rows[columns].itertuples(index=False, name=None))
