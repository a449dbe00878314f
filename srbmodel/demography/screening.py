"""Rows that must not be fitted: not counted by sex, impossible, or reported twice.

Two surveys of the same years are separate samples, and both count. Registers that cover the same
years are dealt with by `rows.registered_twice`. Sizes are on the log scale.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from srbmodel.core.schema import Schema
from srbmodel.demography.rows import (
    OWN_TABLE,
    SERIES,
    Notes,
    each_series,
    in_use,
    listed,
    period_name,
    reject,
)

ASSUMED = "assumed share: the same male share recurs more exactly than chance allows"
HALVED = "assumed share: the total was halved"
COPIED = "copied year: both counts equal those of the adjoining year"
_CHANCE = 1e-4
# In standard errors. Some compilers carried a share forward with a few decimals only.
_NEARLY_EQUAL = 0.025
_CUSTOMARY_SHARES = (0.50, 0.51)
# With fewer births than these, the coincidence in question is not rare.
_LEAST_FOR_MATCH = 1_000
_LEAST_FOR_HALF = 10_000
SWAPPED = "swapped sexes: far more girls than boys, and the inverse is plausible"
IMPOSSIBLE = "gross error: far outside 1.00-1.40"
IMPOSSIBLE_IN_GROUP = "gross error: far outside 1.00-4.00"
SWING = "gross error: a brief swing, far beyond sampling error and real change"
_STANDARD_ERRORS = 4
_LOWEST, _USUAL, _HIGHEST, _HIGHEST_IN_GROUP = np.log([1.00, 1.06, 1.40, 4.00])
# The largest non-sampling error that the published model found for any type of source.
_NON_SAMPLING = 0.075
# Real ratios wobble from year to year, and more so where births are sex-selected.
_WOBBLE = 0.004
_WOBBLE_PER_INFLATION = 0.15
_TREND_PER_YEAR = 0.025
_LONGEST_SWING = 3
_LONGEST_END = 2
BIRTH_HISTORIES = ("DHS", "Other DHS")
_REPORTED = ("Census", "Other")
# Two ratios this close are one figure, written with three decimals or more.
SAME_RATIO = 6e-4
_FAULTS = ("listed exclusion", "incomplete registration", "gross error")
_SURVEY = ["place", "series"]
_PROGRAMMES = ("DHS", "MICS")
# Producers date a survey by its first year or by its last, and some by the year of its report.
_YEARS_APART = 1


def uncounted(rows: pd.DataFrame) -> pd.Series:
    """A reason for each row of one file that shows such a pattern, else ""."""
    reasons = pd.Series("", index=rows.index, dtype=str)
    total = rows["males"] + rows["females"]
    proven: set[float] = set()
    for every in each_series(rows):
        # Provisional and final figures of one year agree because they count the same births.
        series = every.drop_duplicates(["year_from", "year_to"])
        if len(series) < 2:
            continue
        for run in [*_constant_runs(series, 0), *_constant_runs(series, _NEARLY_EQUAL)]:
            share = float(np.median(_share(run)))
            reasons[run.index] = ASSUMED
            reasons[series.index[_has_share(series, share)]] = ASSUMED
            proven.update(usual for usual in _CUSTOMARY_SHARES if _has_share(run, usual).all())
        reasons[series.index[_copied(series)]] = COPIED
    # A compiler who assumed a customary share for a run of years did so for single years too.
    for share in proven:
        reasons[_has_share(rows, share)] = ASSUMED
    reasons[_has_share(rows, 0.5) & (total >= _LEAST_FOR_HALF).to_numpy()] = HALVED
    return reasons


def _share(rows: pd.DataFrame) -> NDArray[np.float64]:
    ratio = rows["srb"].to_numpy()
    return ratio / (1 + ratio)


def _has_share(rows: pd.DataFrame, share: float) -> NDArray[np.bool_]:
    males = rows["males"].to_numpy()
    total = males + rows["females"].to_numpy()
    return (np.abs(males - share * total) <= 0.5 + 1e-6) & (total >= _LEAST_FOR_MATCH)


def _copied(series: pd.DataFrame) -> NDArray[np.bool_]:
    counts = series[["males", "females"]].to_numpy()
    repeats = (counts[1:] == counts[:-1]).all(axis=1) & (counts[1:].sum(axis=1) >= _LEAST_FOR_MATCH)
    # Where the total is fixed by design, as in a sample, equal counts are no rare coincidence.
    if (np.diff(counts.sum(axis=1))[~repeats] == 0).sum() > len(repeats) / 2:
        repeats[:] = False
    # Nothing says which of the two years is the true one.
    return np.append(repeats, False) | np.append(False, repeats)


def _constant_runs(series: pd.DataFrame, slack: float) -> list[pd.DataFrame]:
    """Runs of three or more rows whose shares agree, against long odds.

    They agree to within rounding, or to within `slack` standard errors.
    """
    share = _share(series)
    rounding = _rounding_of_share(series)
    spread = share * (1 - share) * series["se_log"].to_numpy()
    error = np.hypot(spread[1:], spread[:-1])
    tolerance = np.fmax(rounding[1:] + rounding[:-1], slack * error)
    agrees = np.abs(np.diff(share)) < tolerance
    chance = np.minimum(1, np.sqrt(2 / np.pi) * tolerance / error)
    edges = np.flatnonzero(np.diff(agrees, prepend=False, append=False)).reshape(-1, 2)
    return [
        series.iloc[start : stop + 1]
        for start, stop in edges
        if stop - start >= 2 and chance[start:stop].prod() < _CHANCE
    ]


def _rounding_of_share(series: pd.DataFrame) -> NDArray[np.float64]:
    """How far rounding may have moved each row's male share."""
    males, females, ratio = (series[name].to_numpy() for name in ("males", "females", "srb"))
    count_step = np.ones(len(series))
    for step in (10, 100, 1000):
        count_step[(males % step == 0) & (females % step == 0)] = step
    ratio_step = 0.01 if np.allclose(ratio, ratio.round(2), rtol=0, atol=1e-9) else 0.001
    # A quarter step each side lets only equal rounded ratios agree.
    of_ratio = ratio_step / 4 / (1 + ratio) ** 2
    return np.where(np.isnan(males), of_ratio, count_step / 2 / (males + females))


@dataclass(frozen=True)
class _Series:
    level: NDArray[np.float64]
    error: NDArray[np.float64]
    date: NDArray[np.float64]

    def __getitem__(self, rows: NDArray[np.bool_]) -> "_Series":
        return _Series(self.level[rows], self.error[rows], self.date[rows])

    def is_break(self, early: Any, late: Any, trend: Any) -> NDArray[np.bool_]:
        """Whether two rows differ by more than error, wobble and `trend` explain."""
        inflation = np.maximum(0, np.minimum(self.level[early], self.level[late]) - _USUAL)
        wobble = _WOBBLE + _WOBBLE_PER_INFLATION * inflation
        spread = np.sqrt(self.error[early] ** 2 + self.error[late] ** 2 + wobble**2)
        return np.abs(self.level[late] - self.level[early]) > trend + _STANDARD_ERRORS * spread


def impossible_ratios(rows: pd.DataFrame, *, of_group: bool = False) -> pd.Series:
    """A reason for each ratio that cannot be true, whatever its neighbours are, else "".

    A group, such as births after sons or after daughters, can lie far to either side.
    """
    level = np.log(rows["srb"])
    non_sampling = np.where(rows["source_type"] == "VR", 0, _NON_SAMPLING)
    margin = _STANDARD_ERRORS * np.hypot(rows["se_log"], non_sampling)
    lowest, highest = (-_HIGHEST_IN_GROUP, _HIGHEST_IN_GROUP) if of_group else (_LOWEST, _HIGHEST)
    reason = f"gross error: far outside {np.exp(lowest):.2f}-{np.exp(highest):.2f}"
    return ((level + margin < lowest) | (level - margin > highest)).map({True: reason, False: ""})


def gross_errors(rows: pd.DataFrame, *, of_group: bool = False) -> NDArray[np.object_]:
    """A reason for each implausible row of one series in order of time, else "".

    This is for the published models, which cannot discount a gross error themselves.
    A group, such as third births, can reach ratios that no whole population has.
    """
    non_sampling = np.where(rows["source_type"] == "VR", 0, _NON_SAMPLING)
    series = _Series(
        np.log(rows["srb"].to_numpy()),
        np.hypot(rows["se_log"].to_numpy(), non_sampling),
        (rows["year_from"].to_numpy() + rows["year_to"].to_numpy()) / 2,
    )
    reasons = np.full(len(rows), "", dtype=object)
    margin = _STANDARD_ERRORS * series.error
    highest, reason = (
        (_HIGHEST_IN_GROUP, IMPOSSIBLE_IN_GROUP) if of_group else (_HIGHEST, IMPOSSIBLE)
    )
    reasons[(series.level + margin < _LOWEST) | (series.level - margin > highest)] = reason
    reasons[_swapped(series)] = SWAPPED
    plausible = np.flatnonzero(reasons == "")
    reasons[plausible[_swings(series[reasons == ""])]] = SWING
    return reasons


def _swapped(series: _Series) -> NDArray[np.bool_]:
    usual = np.median(np.abs(series.level))
    margin = _STANDARD_ERRORS * np.hypot(series.error, 2 * _WOBBLE)
    fits_if_swapped = np.abs(-series.level - usual) < margin
    too_low = series.level + margin < min(usual, _USUAL)
    return (series.level < -_USUAL / 3) & too_low & fits_if_swapped


def _swings(series: _Series) -> NDArray[np.bool_]:
    """Short stretches that a series jumps into and back out of, or that break off at its ends."""
    count = len(series.level)
    rows = np.arange(1, count)
    unseen_years = np.maximum(0, np.diff(series.date) - 1)
    breaks = rows[series.is_break(rows - 1, rows, _TREND_PER_YEAR * unseen_years)]
    rises = np.append(False, np.diff(series.level) > 0)
    swings = np.zeros(count, dtype=bool)
    for start, stop in pairwise(breaks):
        swings[start:stop] = stop - start <= _LONGEST_SWING and rises[start] != rises[stop]
    if breaks.size == 0:
        return swings

    # An end has neighbours on one side only, so it must also outrun the fastest real trend.
    first, last = breaks[0], breaks[-1]
    rest = np.flatnonzero(~swings)
    after, before = rest[rest >= first], rest[rest < last]
    if first <= _LONGEST_END < len(after):
        trend = _TREND_PER_YEAR * (unseen_years[first - 1] + 1)
        swings[:first] = series.is_break(first - 1, after[0], trend)
    if count - last <= _LONGEST_END < len(before):
        # The newest rows may be the start of a real change, so they get twice the room.
        trend = 2 * _TREND_PER_YEAR * (unseen_years[last - 1] + 1)
        swings[last:] = series.is_break(before[-1], last, trend)
    return swings


def reject_overlapping_windows(rows: pd.DataFrame) -> None:
    """Reject, in place, the windows of a series that overlap a later one that is kept."""
    for series in each_series(rows):
        kept = None
        for window in series.sort_values("year_to", ascending=False, kind="stable").itertuples():
            if kept is None or window.year_to < kept.year_from:
                kept = window
            else:
                name = period_name(kept.year_from, kept.year_to)
                rows.loc[window.Index, "reason"] = f"same births: overlaps the window {name}"


def reject_given_again(
    rows: pd.DataFrame, schema: Schema, programmes: Mapping[str, str], notes: Notes
) -> None:
    """Of what both the user and an open source give, reject one in place, whatever each calls it.

    `programmes` has the same value for the source types under which one enquiry may appear.
    """
    is_own = rows["table"] == OWN_TABLE
    if is_own.any() and not is_own.all():
        twice = "same deaths twice" if schema.by_age else "same births"
        _reject_open_copies(rows, programmes, twice, notes)
        _reject_untyped_copies(rows, schema, twice, notes)


def _own_and_open(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    used = rows[in_use(rows)].rename_axis("label").reset_index()
    return used[used["table"] == OWN_TABLE], used[used["table"] != OWN_TABLE]


def _reject_open_copies(
    rows: pd.DataFrame, programmes: Mapping[str, str], twice: str, notes: Notes
) -> None:
    own, opened = _own_and_open(rows.assign(programme=rows["source_type"].map(programmes.get)))
    named_year = own["series"].str.extract(r"\b((?:19|20)\d\d)\b")[0].astype(float)
    enquiries = own.fillna({"collected": named_year}).dropna(subset="programme")
    pairs = opened.merge(enquiries, on=["place", "programme"], suffixes=("", "_own"))
    if "age" in rows:
        ages = pairs[["age", "age_own"]]
        pairs = pairs[(ages["age"] == ages["age_own"]) | (ages == "under5").any(axis="columns")]
    first, last = pairs["year_from_own"], pairs["year_to_own"]
    overlap = (pairs["year_from"] <= last) & (pairs["year_to"] >= first)
    same = (pairs["collected"] - pairs["collected_own"]).abs() <= _YEARS_APART
    same &= overlap | (first == last)  # A lone year may stand for a period.
    reason = f"{twice}: your table has this survey"
    reject(rows, rows.index.isin(pairs.loc[same, "label"]), reason)
    if len(unsure := pairs[overlap & pairs["collected_own"].isna()]):
        reject(rows, rows.index.isin(unsure["label"]), f"{twice}: your table may have this survey")
        notes.warn(
            f"Your surveys or censuses of {listed(unsure['place'])} have no year in a column "
            f"`collected`, so they replace {unsure['label'].nunique()} open rows of the same kind "
            "and years, which may be their copies. Give that year, and other surveys stay."
        )


def _reject_untyped_copies(rows: pd.DataFrame, schema: Schema, twice: str, notes: Notes) -> None:
    """Here the open rows stay, since they say what kind of source it is."""
    own, opened = _own_and_open(rows)
    untyped = own[own["source_type"] == schema.default_source_type]
    cell = ["place", "year", *["age"] * schema.by_age]
    pairs = untyped.merge(opened[[*cell, schema.value]], on=cell, suffixes=("", "_open"))
    pairs["repeats"] = (pairs[schema.value] - pairs[f"{schema.value}_open"]).abs() < SAME_RATIO
    beside = pairs.groupby([*SERIES, "label"], as_index=False)["repeats"].any()
    # One equal ratio among many is chance.
    is_copy = beside.groupby(SERIES)["repeats"].transform("mean") > 0.5
    copies = beside.loc[is_copy & beside["repeats"], "label"]
    reject(rows, rows.index.isin(copies), f"{twice}: the open data have this ratio")
    if len(others := beside[~beside["label"].isin(copies)]):
        notes.warn(
            f"{len(others)} of your rows for {listed(others['place'])} count as a source of their "
            "own, beside open rows of the same years. If they are from a register, DHS, MICS or "
            "census, say so in a column `source_type`, and they replace its open copy."
        )


def reject_reported_before(rows: pd.DataFrame, earlier: pd.DataFrame, name: str) -> None:
    """Reject, in place, the rows whose births the `earlier` source, called `name`, holds."""
    pairs = _beside_earlier(rows, earlier[in_use(earlier)], BIRTH_HISTORIES)
    same = (pairs["collected"] - pairs["collected_earlier"]).abs() <= _YEARS_APART
    reject(rows, rows.index.isin(pairs.index[same]), f"same births: {name} has this survey")

    pairs = _beside_earlier(rows, earlier[in_use(earlier)], _REPORTED)
    same = (pairs["years_apart"] <= 0) | ((pairs["years_apart"] == 1) & pairs["same_ratio"])
    reject(rows, rows.index.isin(pairs.index[same]), f"same births: {name} reports these years")

    # A faulty register row must not come back through another compiler.
    pairs = _beside_earlier(rows, earlier[earlier["reason"].str.startswith(_FAULTS)], ("VR",))
    same = pairs["years_apart"] <= 0
    reject(rows, rows.index.isin(pairs.index[same]), f"same births: left out of {name} as faulty")


def _beside_earlier(
    rows: pd.DataFrame, earlier: pd.DataFrame, types: tuple[str, ...]
) -> pd.DataFrame:
    """Each row of these source types, under its own label, beside each earlier one of its place."""
    columns = ["place", "year_from", "year_to", "srb", "collected"]
    ours, theirs = (
        table.loc[table["source_type"].isin(types), columns] for table in (rows, earlier)
    )
    pairs = ours.join(theirs.set_index("place").add_suffix("_earlier"), on="place", how="inner")
    later_start = pairs[["year_from", "year_from_earlier"]].max(axis="columns")
    earlier_end = pairs[["year_to", "year_to_earlier"]].min(axis="columns")
    return pairs.assign(
        years_apart=later_start - earlier_end,
        same_ratio=(pairs["srb"] - pairs["srb_earlier"]).abs() < SAME_RATIO,
    )


def matching_series(surveys: pd.DataFrame, database: pd.DataFrame) -> pd.DataFrame:
    """The database's rows of each survey: `place`, `survey` (its series), and the row's `label`.

    A survey is the series of its programme whose fieldwork lies nearest, within a year; or else
    any other survey with full birth histories in the same year.
    """
    rounds = surveys.loc[in_use(surveys), [*_SURVEY, "source_type", "collected"]].drop_duplicates()
    rounds = rounds.set_axis(["place", "survey", "survey_type", "survey_year"], axis="columns")
    pairs = rounds.merge(database.rename_axis("label").reset_index(), on="place")
    early = pairs["fieldwork_from"] - pairs["survey_year"]
    distance = np.maximum(early, pairs["survey_year"] - pairs["collected"]).clip(lower=0)
    same = _programme(pairs["source_type"]) == _programme(pairs["survey_type"])
    has_histories = pairs["source_type"].str.endswith(" Direct") & (
        pairs["year_to"] > pairs["year_from"]
    )
    rank = distance.where(same & (distance <= _YEARS_APART))
    rank = rank.mask(~same & has_histories & (distance == 0), _YEARS_APART + 1)
    best = rank.groupby([pairs["place"], pairs["survey"]]).transform("min")
    return pairs.loc[rank == best, ["place", "survey", "label"]]


def follow_exclusions(
    surveys: pd.DataFrame, by_sex: pd.DataFrame, both_sexes: pd.DataFrame, excluded: str
) -> None:
    """Reject, in place, the surveys that the database leaves out with the reason `excluded`.

    Its rows by sex decide: a survey goes if any of its years are left out there. A survey that has
    no such rows goes if all of its rows for both sexes are left out.
    """
    both, own = (
        _beside_database(surveys, rows).assign(out=lambda pairs: pairs["reason"] == excluded)
        for rows in (both_sexes, by_sex)
    )
    # A preliminary version may be left out beside the final one.
    versions = own[own["overlaps"]].groupby(["place", "survey", "series"])["out"].any()
    verdicts = versions.groupby(["place", "survey"]).all().to_dict()
    verdicts = both.groupby(["place", "survey"])["out"].all().to_dict() | verdicts
    out = [key for key, is_out in verdicts.items() if is_out]
    reject(surveys, pd.MultiIndex.from_frame(surveys[_SURVEY]).isin(out), excluded)


def samples_of(surveys: pd.DataFrame, database: pd.DataFrame) -> pd.Series:
    """The database's name for each row's survey, or "". Rounds of one name share their sample."""
    pairs = _beside_database(surveys, database[in_use(database)]).drop_duplicates(
        ["place", "survey"]
    )
    names = pairs.set_index(["place", "survey"])["series"]
    found = names.reindex(pd.MultiIndex.from_frame(surveys[_SURVEY])).fillna("")
    return found.set_axis(surveys.index)


def reject_repeated_periods(surveys: pd.DataFrame, database: pd.DataFrame) -> None:
    """Reject, in place, the database's rows for years that their survey gives with ages apart."""
    pairs = _beside_database(surveys, database)
    repeated = pairs[pairs["overlaps"]].drop_duplicates("label").set_index("label")["survey"]
    reasons = "same deaths twice: " + repeated + " has the ages apart for these years"
    reject(database, database.index.isin(repeated.index), reasons)


def _beside_database(surveys: pd.DataFrame, database: pd.DataFrame) -> pd.DataFrame:
    periods = surveys.drop_duplicates(_SURVEY).rename(columns={"series": "survey"})
    pairs = (
        matching_series(surveys, database)
        .join(database[["series", "year_from", "year_to", "reason"]], on="label")
        .merge(
            periods[["place", "survey", "year_from", "year_to"]],
            on=["place", "survey"],
            suffixes=("", "_survey"),
        )
    )
    overlaps = (pairs["year_from"] <= pairs["year_to_survey"]) & (
        pairs["year_to"] >= pairs["year_from_survey"]
    )
    return pairs.assign(overlaps=overlaps)


def _programme(source_types: pd.Series) -> pd.Series:
    kinds = source_types.unique()
    return source_types.map({kind: name for kind in kinds for name in _PROGRAMMES if name in kind})
