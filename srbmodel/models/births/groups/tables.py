"""The tables that set groups beside each other. Every number is taken draw by draw."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs, Period
from srbmodel.inference.draws import pooled
from srbmodel.models.births.groups.sums import WHOLES
from srbmodel.models.births.paths import YEARS
from srbmodel.models.births.results.groups import Evidence, Group, single_places
from srbmodel.models.births.results.missing_table import NOT_ASSESSED, stretches
from srbmodel.models.births.results.totals import girls_missing

_SUMMARY = ("median", "lower", "upper")
_PERIOD = ("year_from", "year_to")
_SHARES = ["place", "name", "kind", *_PERIOD, "rank", *_SUMMARY, "share", "share_lower"]
_SHARES += ["share_upper", "share_of_births", "probability_largest", "evidence"]
_CONTRASTS = ["place", "name", "other_place", "other_name", *_PERIOD, *_SUMMARY, "probability"]


def share_table(
    draws: xr.Dataset,
    inputs: Inputs,
    sums: Sequence[Group],
    periods: Sequence[Period],
    level: float,
) -> pd.DataFrame:
    """Each part's missing births, their share of the whole's, and its rank among its kind.

    A share is left empty unless the whole is above zero with the probability `level`.
    """
    births, evidence = inputs.covariates["births"], Evidence(inputs)
    assessed = set(draws["risk_place"].values[draws["informative"].values])
    rows = []
    for whole in (group for group in sums if group.kind in WHOLES):
        known = YEARS[births.sel(place=whole.members).notnull().all("place").values]
        spans = list(dict.fromkeys(span for period in periods for span in stretches(known, period)))
        within = np.reshape(
            [(first <= YEARS) & (last >= YEARS) for first, last in spans], (-1, len(YEARS))
        )
        missing, born = {}, {}
        for place in whole.members:
            missing[place] = within @ np.nan_to_num(pooled(girls_missing(draws, births, [place])))
            born[place] = within @ np.nan_to_num(births.sel(place=place).values)
        parts = [g for g in (*single_places(inputs), *sums) if set(g.members) < set(whole.members)]
        for at, span in enumerate(spans):
            total = np.sum([own[at] for own in missing.values()], axis=0)
            has_shares = np.mean(total > 0) >= level
            for kind in dict.fromkeys(part.kind for part in parts):
                own = [part for part in parts if part.kind == kind]
                values = np.array([sum(missing[place][at] for place in p.members) for p in own])
                largest = np.where(values.max(axis=0) > 0, values.argmax(axis=0), -1)
                order = np.lexsort((-values.mean(axis=1), -np.median(values, axis=1)))
                for rank, position in enumerate(order, start=1):
                    part, mine = own[position], values[position]
                    row = {"place": part.place, "name": part.name, "kind": kind, "rank": rank}
                    row |= dict(zip(_PERIOD, span, strict=True))
                    part_born = sum(born[place][at] for place in part.members)
                    row["share_of_births"] = part_born / sum(each[at] for each in born.values())
                    if not assessed.intersection(part.members):
                        rows.append(row | {"evidence": NOT_ASSESSED})
                        continue
                    row |= _summary(mine.round(1), level)
                    if has_shares:
                        row |= _summary(mine[total > 0] / total[total > 0], level, "share")
                    row["probability_largest"] = np.mean(largest == position)
                    row["evidence"] = evidence.of(part.members, *np.array([span]).T)[0]
                    rows.append(row)
    return pd.DataFrame(rows, columns=_SHARES).round(dict.fromkeys(_SUMMARY, 1))


def contrast_table(draws: xr.Dataset, inputs: Inputs, level: float) -> pd.DataFrame:
    """By how much one group's ratio exceeds another's, and the probability that it does.

    Each pair has a row for the mean of the years in which both are observed, and one for the last.
    The group that is higher on that mean comes first.
    """
    observed = inputs.observations.groupby("place").agg({"year_from": "min", "year_to": "max"})
    observed = observed.clip(YEARS[0], YEARS[-1])
    first_year, last_year = observed["year_from"].to_dict(), observed["year_to"].to_dict()
    srb = dict(zip(draws["place"].values, pooled(draws["srb"]), strict=True))
    names, rows = inputs.places["name"].to_dict(), []
    for pair in _pairs(inputs.places[inputs.places.index.isin(observed.index)]):
        first, last = max(first_year[p] for p in pair), min(last_year[p] for p in pair)
        if first > last:
            continue
        years = slice(first - YEARS[0], last - YEARS[0] + 1)
        gaps = srb[pair[0]][years] - srb[pair[1]][years]
        (one, other), gaps = (pair, gaps) if gaps.mean() >= 0 else (pair[::-1], -gaps)
        labels = {
            "place": one,
            "name": names[one],
            "other_place": other,
            "other_name": names[other],
        }
        for start in dict.fromkeys((first, last)):
            gap = gaps[start - first :].mean(axis=0, dtype=float)
            period = {"year_from": start, "year_to": last, "probability": np.mean(gap > 0)}
            rows.append(labels | period | _summary(gap, level))
    return pd.DataFrame(rows, columns=_CONTRASTS)


def _pairs(places: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Those of one parent that differ in one respect: in their province, or in their group."""
    for key in ("whole", "group"):
        for _, alike in places.groupby(["parent", key], sort=False):
            yield from combinations(alike.index, 2)


def _summary(values: np.ndarray, level: float, name: str = "") -> dict[str, float]:
    keys = (name, f"{name}_lower", f"{name}_upper") if name else _SUMMARY
    quantiles = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2])
    return dict(zip(keys, quantiles.tolist(), strict=True))
