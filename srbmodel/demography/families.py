"""Sex ratios and further births, by birth order and by the sex of earlier children.

Every measure compares births within one source, so an error that the source makes throughout
cancels. Children are written oldest first, as in FM.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtrit

from srbmodel.core.inputs import Period
from srbmodel.demography.surveys import (
    Statistic,
    calendar_year,
    jackknife,
    log_sex_ratio,
    number_clusters,
    tabulate,
)

ORDERS = ("1", "2", "3+")
SEQUENCES = ("F", "M", "FF", "FM", "MF", "MM")
SONS = ("no son", "a son")
COLUMNS = ["measure", "group", "value", "lower", "upper", "births"]
FOLLOW_UP_MONTHS = 120
_TAIL = 0.025
# Without any selection, Denmark's ratios after daughters and of first births differ by 1.5%.
_LEAST_SELECTION = np.log(1.02)


def with_siblings(births: pd.DataFrame, *, has_months: bool) -> pd.DataFrame:
    """Each birth's place in its family, from `mother, male, born, order`, any of which may be NaN.

    Gives `order`, the `earlier` children and `has_brother` among them; and once the delivery is
    over, the mother's `parity`, her `family`, `has_son`, and `next_born`, which is infinite after
    her last. `is_twin` marks all but the last child of a delivery, and what cannot be told is NaN.
    """
    mother = births["mother"].fillna(-1)
    dated, numbered = (
        births[name].notna().groupby(mother).transform("all") for name in ("born", "order")
    )
    rows = births.assign(
        mother=mother,
        date=births["born"].where(dated, 0),
        # Two births of one year need not be twins, where the file numbers them.
        number=births["order"].where(numbered & ~(dated & has_months), 0),
        in_sequence=(dated | numbered) & (mother >= 0),
    ).sort_values(["mother", "date", "order"], kind="stable")
    delivery = rows[["mother", "date", "number"]].diff().ne(0).any(axis="columns").cumsum()
    family, position = rows.groupby("mother"), rows.groupby("mother").cumcount()
    before, after = (position.groupby(delivery).transform(end) for end in ("min", "max"))
    after += 1
    # An order above the count of her rows shows that some of a mother's births are absent.
    lacks_births = family["order"].transform("max") > family["mother"].transform("size")
    follows_gap = (lacks_births & (rows["order"] > after)).groupby(rows["mother"]).cummax()
    known = rows["in_sequence"] & ~follows_gap

    male, eldest = rows["male"].to_numpy(), np.arange(len(rows)) - position.to_numpy()
    sons, unsexed = (np.r_[0, np.cumsum(counted)] for counted in (male == 1, np.isnan(male)))

    def first_children(count: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Their sexes if they are one or two, and whether any is a son."""
        end = eldest + count.to_numpy()
        boys, told = sons[end] - sons[eldest], known & (unsexed[end] == unsexed[eldest])
        letters = np.where(male == 1, "M", "F").astype(object)
        sequence = np.where(count == 2, letters[eldest] + letters[end - 1], letters[eldest])
        return np.where(told & count.isin([1, 2]), sequence, ""), np.where(told, boys > 0, np.nan)

    earlier, has_brother = first_children(before)
    children, has_son = first_children(after)
    following = family["born"].shift(-1).where(family.cumcount(ascending=False) > 0, np.inf)
    siblings = {
        "order": (before + 1).where(known, rows["order"]),
        "earlier": earlier,
        "has_brother": has_brother,
        "parity": after,
        "family": children,
        "has_son": has_son,
        "next_born": following.groupby(delivery).transform("last", skipna=False),
        "is_twin": known & (position + 1 < after),
    }
    return pd.DataFrame(siblings, index=rows.index).reindex(births.index)


def birth_groups(births: pd.DataFrame, grouping: str) -> pd.Series:
    """Each birth's `birth_order` or `earlier_children` as a label, NaN if it is not known."""
    if grouping == "birth_order":
        return births["order"].clip(upper=3).map(dict(enumerate(ORDERS, start=1)))
    return births["has_brother"].map(dict(enumerate(SONS))).mask(births["order"] == 1, "none")


def birth_intervals(births: pd.DataFrame, years: Period | None) -> pd.DataFrame:
    """The wait after each delivery, as far as it falls within `years` and the follow-up.

    A mother is at risk from the month `enters` to the month `leaves`, in which she `goes_on` or is
    lost from view. Without years, each wait is one step that ends in a birth or not.
    """
    waits = births[~births["is_twin"] & births["has_son"].notna()]
    goes_on = waits["next_born"] != np.inf
    if years is None:
        return waits.assign(enters=1, leaves=1, goes_on=goes_on)
    first, last = 12 * (years[0] - 1900) + 1, 12 * (years[1] - 1899)
    born, interviewed = waits["born"], waits.get("interviewed", births["born"].max())
    ends = np.maximum(waits["next_born"], born + 1).where(goes_on, interviewed)
    leaves = np.minimum(np.minimum(ends, last) - born, FOLLOW_UP_MONTHS)
    waits = waits.assign(
        enters=np.maximum(first - born, 1), leaves=leaves, goes_on=goes_on & (born + leaves == ends)
    )
    return waits[waits["enters"] <= waits["leaves"]]


def intervals_of_counts(counts: pd.DataFrame) -> pd.DataFrame:
    """The same from counts by `earlier` children: those who had each family, and those who went on.

    There are none unless the counts can be those of the same families through time.
    """
    sexed = counts[counts["male"].notna() & ((counts["earlier"] != "") | (counts["order"] == 1))]
    had = sexed["copies"].groupby(sexed["earlier"] + np.where(sexed["male"], "M", "F")).sum()
    had = had[had.index.str.len() <= counts["earlier"].str.len().max()]
    went_on = counts.groupby("earlier")["copies"].sum().reindex(had.index, fill_value=0)
    copies = np.r_[went_on, had - went_on]
    family = pd.Series([*had.index] * 2, dtype=str)
    waits = pd.DataFrame(
        {
            "family": family,
            "parity": family.str.len(),
            "has_son": family.str.contains("M"),
            "goes_on": np.repeat([True, False], len(had)),
            "copies": copies,
        }
    )
    return waits.assign(enters=1, leaves=1, weight=1.0)[(copies > 0) & (copies >= 0).all()]


def born_within(births: pd.DataFrame, years: Period | None) -> pd.DataFrame:
    return births if years is None else births[calendar_year(births["born"]).between(*years)]


class _Sample:
    """Rows with their design: a survey's `cluster`, or a register's `copies` of each row."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.weights = rows["weight"].to_numpy(float)
        self.copies = rows["copies"].to_numpy(float) if "copies" in rows else None
        if self.copies is None:
            self.cluster, self.clusters = number_clusters(rows["cluster"])
            self.sizes, units = np.ones(len(rows)), len(np.unique(self.cluster))
        else:
            self.cluster, self.clusters = np.arange(len(rows)), len(rows)
            self.sizes, units = self.copies, int(self.copies.sum())
        self.freedom = max(units - 1, 1)

    def totals(self, chosen: np.ndarray, cell: pd.Series, cells: int) -> np.ndarray:
        """Weights over (cell, cluster)."""
        positions = (cell.to_numpy()[chosen].astype(int), self.cluster[chosen])
        return tabulate(positions, (cells, self.clusters), self.weights[chosen])

    def estimate(self, totals: np.ndarray, statistic: Statistic) -> tuple[float, float]:
        return jackknife(totals, statistic, around_mean=True, copies=self.copies)

    def reach(self, tests: int = 1) -> float:
        """In standard errors: of a 95% interval, or of one that holds for several at once."""
        return float(stdtrit(self.freedom, 1 - _TAIL / tests))


class Contrast(NamedTuple):
    """One group against another: a ratio of sex ratios, or a difference of progressions."""

    group: str
    against: str
    value: float
    upper: float
    is_clear: bool


@dataclass(frozen=True)
class FamilyProfile:
    """The four measures, and the comparisons that speak of `selection` and of a `wish` for sons.

    Each is the strongest of its kind if that is clear, and None if it cannot be made.
    """

    table: pd.DataFrame
    selection: Contrast | None
    wish: Contrast | None


def family_profile(births: pd.DataFrame, waits: pd.DataFrame, *, parts: int = 1) -> FamilyProfile:
    """Of births of known sex and the `birth_intervals`. Findings allow for being one of `parts`."""
    sample = _Sample(births)
    groups = _groups(births["order"], births["earlier"], births["has_brother"], first=1)
    by_sex = {name: sample.totals(chosen, births["male"], 2) for name, chosen in groups.items()}
    sizes = {name: sample.sizes[chosen].sum() for name, chosen in groups.items()}
    rows = [("ratio", name, *_ratio(sample, by_sex[name]), sizes[name]) for name in groups]
    if "next_born" in births:
        for name in ("all", *ORDERS):
            if (chosen := groups.get(name, False) & np.isposinf(births["next_born"].values)).any():
                ratio = _ratio(sample, sample.totals(chosen, births["male"], 2))
                rows.append(("last_birth_ratio", name, *ratio, chosen.sum()))

    progressions, wish = _progressions(waits, parts)
    selection = _selection(sample, by_sex, parts)
    shares = dict(_shares(sample, by_sex)) if selection and selection.is_clear else {}
    rows += progressions
    rows += [("excess_boys", name, *shares.get(name, [np.nan] * 3), sizes[name]) for name in groups]
    return FamilyProfile(
        pd.DataFrame(rows, columns=COLUMNS).astype({"births": int}), selection, wish
    )


def _groups(
    number: pd.Series, sequence: pd.Series, has_son: pd.Series, *, first: int = 0
) -> dict[str, np.ndarray]:
    """The rows of each group that has any. Those numbered `first` have no children to go by."""
    masks = {
        "all": pd.Series(True, number.index),
        **{name: number.clip(upper=3) == order for order, name in enumerate(ORDERS, start=1)},
        **{name: sequence == name for name in SEQUENCES},
        **{name: (has_son == son) & (number != first) for son, name in enumerate(SONS)},
    }
    return {name: mask.to_numpy(bool) for name, mask in masks.items() if mask.any()}


def _bounds(estimate: float, error: float, reach: float) -> np.ndarray:
    """An estimate and its interval, with NaN for what has no finite value."""
    if not np.isfinite(estimate + error):
        return np.array([estimate if np.isfinite(estimate) else np.nan, np.nan, np.nan])
    return estimate + reach * error * np.array([0, -1, 1])


def _ratio(sample: _Sample, by_sex: np.ndarray) -> np.ndarray:
    return np.exp(_bounds(*sample.estimate(by_sex, log_sex_ratio), sample.reach()))


def _kaplan_meier(sums: np.ndarray) -> np.ndarray:
    """The share who go on, from (births or at risk, month, replicate)."""
    hazard = np.divide(sums[0], sums[1], out=np.zeros_like(sums[0]), where=sums[0] > 0)
    return 1 - np.prod(1 - np.minimum(hazard, 1), axis=0)


def _progressions(waits: pd.DataFrame, parts: int) -> tuple[list[tuple], Contrast | None]:
    if waits.empty:
        return [], None
    sample, months = _Sample(waits), int(waits["leaves"].max()) + 2
    groups = _groups(waits["parity"], waits["family"], waits["has_son"])

    def totals(name: str) -> np.ndarray:
        chosen = groups[name]
        enter = sample.totals(chosen, waits["enters"], months)
        leave = sample.totals(chosen, waits["leaves"] + 1, months)
        born = sample.totals(chosen & waits["goes_on"].to_numpy(), waits["leaves"], months)
        return np.array([born, (enter - leave).cumsum(axis=0)])

    rows = []
    for name, chosen in groups.items():
        share, error = sample.estimate(totals(name), _kaplan_meier)
        interval = np.full(2, np.nan)
        if 0 < share < 1:
            interval = _bounds(logit(share), error / (share * (1 - share)), sample.reach())[1:]
        rows.append(("progression", name, share, *expit(interval), sample.sizes[chosen].sum()))
    differences = {
        pair: sample.estimate(
            np.array([*map(totals, pair)]),
            lambda sums: _kaplan_meier(sums[0]) - _kaplan_meier(sums[1]),
        )
        for pair in (("FF", "MM"), ("F", "M"))
        if set(pair) <= set(groups)
    }
    return rows, _strongest(sample, differences, parts)


def _selection(sample: _Sample, by_sex: dict[str, np.ndarray], parts: int) -> Contrast | None:
    """Ratios differ by earlier children anyway, so only a rise after daughters counts."""
    differences = {
        (name, "1"): sample.estimate(
            np.array([by_sex[name], by_sex["1"]]),
            lambda sums: log_sex_ratio(sums[0]) - log_sex_ratio(sums[1]),
        )
        for name in ("no son", "FF")
        if {name, "1"} <= set(by_sex)
    }
    found = _strongest(sample, differences, parts, least=_LEAST_SELECTION)
    if found is None:
        return None
    return found._replace(value=np.exp(found.value), upper=np.exp(found.upper))


def _strongest(
    sample: _Sample,
    differences: dict[tuple[str, str], tuple[float, float]],
    parts: int,
    least: float = 0,
) -> Contrast | None:
    """The largest difference that is clearly above zero, after Bonferroni; or else the first."""
    reach = sample.reach(parts * max(len(differences), 1))
    contrasts = [
        Contrast(*pair, value, value + sample.reach() * error, value > max(reach * error, least))
        for pair, (value, error) in differences.items()
        if np.isfinite(value + error)
    ]
    clear = [contrast for contrast in contrasts if contrast.is_clear]
    return max(clear, key=lambda contrast: contrast.value) if clear else next(iter(contrasts), None)


def _shares(sample: _Sample, by_sex: dict[str, np.ndarray]) -> Iterator[tuple[str, list[float]]]:
    """Each group's share of the girls who are missing, had all had the ratio of first births.

    The total may be near zero, so the interval is Fieller's, and is NaN where that is unbounded.
    """

    def missing(totals: np.ndarray) -> tuple[float, float]:
        girls, error = sample.estimate(
            np.array([totals, by_sex["1"]]),
            lambda sums: sums[0, 1] * sums[1, 0] / sums[1, 1] - sums[0, 0],
        )
        return girls, (sample.reach() * error) ** 2

    whole, whole_spread = missing(by_sex["all"])
    if not whole > 0:
        return
    yield from {"all": [1.0] * 3, "1": [0.0] * 3}.items()
    for name in sorted(by_sex.keys() - {"all", "1"}):
        part, spread = missing(by_sex[name])
        shared = (missing(by_sex[name] + by_sex["all"])[1] - spread - whole_spread) / 2
        square, middle = whole**2 - whole_spread, part * whole - shared
        interval = [np.nan, np.nan]
        if square > 0:
            half = np.sqrt(max(middle**2 - square * (part**2 - spread), 0))
            interval = [(middle - half) / square, (middle + half) / square]
        yield name, [part / whole, *interval]
