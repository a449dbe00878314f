"""A comparison in words and short tables, for a terminal."""

from collections.abc import Iterator, Mapping

import pandas as pd

from srbmodel.places.groups import with_group_codes
from srbmodel.runs.comparison_side import Side


def describe(
    a: Side,
    b: Side,
    estimates: pd.DataFrame,
    missing_births: pd.DataFrame,
    places: pd.DataFrame,
    observations: pd.DataFrame,
    top: int,
) -> str:
    parts = [
        [*_introduce("A", a), *_introduce("B", b)],
        _estimates(estimates, top),
        _missing_births(missing_births, top),
        _places(places, top),
        _observations(observations, places, top) if a.run and b.run else [],
    ]
    return "\n\n".join(filter(None, map("\n".join, parts)))


def _introduce(label: str, side: Side) -> Iterator[str]:
    kind = "table" if side.run is None else f"run, {100 * side.run.level:g}% intervals"
    years = _span(side.estimates["year"].min(), side.estimates["year"].max())
    yield f"{label}: {side.name} ({kind}; {years}; places: {len(side.names()):,})"
    yield from (f"   {remark}" for remark in side.remarks())


def _estimates(rows: pd.DataFrame, top: int) -> Iterator[str]:
    size, years = rows["change"].abs(), _span(rows["year"].min(), rows["year"].max())
    yield f"Sex ratios in both, in males per female: {len(rows):,} ({years})"
    if not size.any():
        yield "No estimate has changed."
        return
    yield (
        f"Absolute change: median {size.median():.4f}, mean {size.mean():.4f}, "
        f"largest {size.max():.4f}."
    )
    if rows[["lower_a", "lower_b"]].notna().any(axis=None):
        yield f"Medians outside the other side's interval (*): {rows['outside_interval'].sum():,}."
    yield "The largest change of each place:"
    series = [name for name in ("place", "group", "age") if name in rows]
    largest = rows[size > 0].drop_duplicates(series)
    labels = largest[["place", "name", *series[1:], "year"]]
    yield from _table({**labels, **_before_and_after(largest, ".4f")}, top)


def _missing_births(rows: pd.DataFrame, top: int) -> Iterator[str]:
    if rows.empty:
        return
    changed = rows[rows["change"] != 0]
    yield f"Missing female births over periods: {len(changed):,} of {len(rows):,} sums changed"
    labels = {**changed[["place", "name"]], "years": _spans(changed)}
    yield from _table(labels | _before_and_after(changed, ",.0f"), top)


def _before_and_after(rows: pd.DataFrame, shown: str) -> dict[str, pd.Series]:
    def evidence(row: pd.Series) -> str:
        return " -> ".join(row.dropna().unique())

    return {
        "A": _numbers(rows["median_a"], shown),
        "B": _numbers(rows["median_b"], shown),
        "change": _numbers(rows["change"], f"+{shown}"),
        "": rows["outside_interval"].map({True: "*", False: ""}),
        "evidence": pd.Series(
            [evidence(row) for _, row in rows[["evidence_a", "evidence_b"]].iterrows()]
        ),
    }


def _places(rows: pd.DataFrame, top: int) -> Iterator[str]:
    if rows.empty:
        yield "Places: the same in both."
    for status, side in (("added", "B"), ("removed", "A")):
        if places := with_group_codes(rows).loc[rows["status"] == status, "place"].tolist():
            more = f" and {len(places) - top:,} more" if len(places) > top else ""
            yield f"Places {status} (only in {side}): {', '.join(places[:top])}{more}"


def _observations(rows: pd.DataFrame, places: pd.DataFrame, top: int) -> Iterator[str]:
    if rows.empty:
        yield "Observations: the same in both."
        return
    rows, places = with_group_codes(rows), with_group_codes(places)
    counts = rows["status"].value_counts()
    statuses = ("added", "removed", "revised")
    yield "Observations: " + ", ".join(f"{counts.get(name, 0):,} {name}" for name in statuses)
    one_sided = rows["place"].isin(places["place"])
    if one_sided.any():
        yield f"Of those, in places that were added or removed: {one_sided.sum():,}."
    rows = rows[~one_sided]
    ratio = "srb" if "srb_a" in rows else "ratio"
    columns = {**rows[["place", "status"]], "years": _spans(rows)}
    columns |= {name: rows[name] for name in ("age", "source_type", "series") if name in rows}
    for side in "ab":
        columns[side.upper()] = _numbers(rows[f"{ratio}_{side}"], ".4f")
    columns["note"] = pd.Series([_note(row, ratio) for _, row in rows.iterrows()])
    yield from _table(columns, top)


def _note(row: pd.Series, ratio: str) -> str:
    if row["status"] != "revised":
        side = "A" if row["status"] == "added" else "B"
        return f"excluded in {side}: {row['excluded_as']}" if row["excluded_as"] else ""
    names = [name[:-2] for name in row.index if name.endswith("_a")]
    changed = [name for name in names if str(row[f"{name}_a"]) != str(row[f"{name}_b"])]
    return "" if ratio in changed else f"new {', '.join(changed)}"


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


def _spans(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(map(_span, rows["year_from"], rows["year_to"]))


def _numbers(values: pd.Series, shown: str) -> pd.Series:
    return pd.Series(["" if pd.isna(value) else format(value, shown) for value in values])


def _table(columns: Mapping[str, pd.Series], top: int) -> Iterator[str]:
    count = len(columns["place"])
    if not count:
        return
    padded = []
    for heading, values in columns.items():
        cells = [heading, *(" ".join(str(value).split()) for value in values.iloc[:top])]
        pad = str.rjust if heading in ("A", "B", "change") else str.ljust
        if any(cells[1:]):
            padded.append([pad(cell, max(map(len, cells))) for cell in cells])
    yield from (f"  {'  '.join(cells)}".rstrip() for cells in zip(*padded, strict=True))
    if count > top:
        yield f"  ... and {count - top:,} more"
