"""Ratios at ages 1-4, from a source's infant and under-five rows."""

import numpy as np
import pandas as pd

from srbmodel.demography.life_table import child_from_under5
from srbmodel.demography.registration import BIRTHS, RATES
from srbmodel.demography.rows import REGISTERS, Notes, in_use, listed, reject

SPLIT = "same deaths twice: the infant row and a derived row for ages 1-4 hold them"
# Rates that the totals imply for a row's ratio, for rows that have none of their own.
IMPLIED_RATES = ["implied_male_rate", "implied_female_rate"]


def source_of(rows: pd.DataFrame) -> pd.Series:
    """A number that rows share if they come from the same births. A place has one register."""
    is_survey = ~rows["source_type"].isin(REGISTERS)
    survey = rows["series"].where(is_survey, ""), rows["collected"].where(is_survey).fillna(0)
    return rows.groupby([rows["place"], rows["source_type"], *survey]).ngroup()


def overlapping(rows: pd.DataFrame, age: str, other: str) -> pd.DataFrame:
    """Each row in use of `age`, as `label`, beside each of the `other` age that shares deaths."""
    kept = rows.assign(source=source_of(rows))[in_use(rows)].rename_axis("label").reset_index()
    kept = kept[["label", "source", "age", "table", "year_from", "year_to"]]
    own, others = (kept[kept["age"] == each] for each in (age, other))
    pairs = own.merge(others, on="source", suffixes=("", "_other"))
    return pairs.query("year_from <= year_to_other and year_to >= year_from_other")


def with_child_rows(rows: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """The rows, with one for ages 1-4 in place of each under-five row whose infants are known.

    The infant rows must make up the same period, and the source must not give ages 1-4 itself.
    """
    infants = _infants_of_same_period(rows)
    under5 = rows.loc[infants.index]
    own = (infants["table"] == under5["table"]) & infants[RATES].notna().all(axis="columns")
    own &= under5[RATES].notna().all(axis="columns")
    young, all_ages = (
        np.where(own.to_numpy(bool)[:, None], part[RATES], part[IMPLIED_RATES]).astype(float) / 1000
        for part in (infants, under5)
    )
    rates = child_from_under5(young, all_ages)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where((rates > 0).all(axis=1), rates[:, 0] / rates[:, 1], np.nan)
        share = young.sum(axis=1) / all_ages.sum(axis=1)
        error = _child_error(infants["se_log"].to_numpy(), under5["se_log"].to_numpy(), share)

    child = under5.assign(age="child", derived=True, ratio=ratio, se_log=error)
    child[IMPLIED_RATES] = 1000 * rates
    child[RATES] = np.where(own.to_numpy(bool)[:, None], 1000 * rates, np.nan)
    child[BIRTHS] = under5[BIRTHS].to_numpy() * (1 - young)
    # Counted deaths get their Poisson error later, once thin years are pooled.
    counted = child[BIRTHS].notna().all(axis="columns") & (child["source_type"] == "VR")
    child["se_log"] = child["se_log"].mask(counted)

    known, possible = np.isfinite(rates).all(axis=1), (rates >= 0).all(axis=1)
    rows = rows.copy()
    reject(rows, rows.index.isin(child.index[known & possible]), SPLIT)
    impossible = rows.index.isin(child.index[known & ~possible])
    reject(rows, impossible, "contradiction: a sex has fewer deaths under five than under one")
    if impossible.any():
        notes.warn(
            f"{impossible.sum()} under-five rows are left out, because they give a sex fewer "
            f"deaths than its infant row does: {listed(rows.loc[impossible, 'place'])}. If they "
            "are about ages 1-4, label them so."
        )
    child = child[known & possible]
    if len(child):
        notes.tell(
            f"{len(child)} ratios for ages 1-4 are derived from infant and under-five rows: "
            f"{listed(child['place'])}."
        )
    return pd.concat([rows, child], ignore_index=True)


def _infants_of_same_period(rows: pd.DataFrame) -> pd.DataFrame:
    """For each under-five row that can be split, the mean of the infant rows of its years."""
    direct = rows[~rows["source_type"].str.endswith("Indirect")]
    pairs = overlapping(direct, "under5", "infant")
    # What a reader has derived is not derived again, even if it could not be used.
    anew = direct["reason"].mask(direct["derived"] & (direct["age"] == "child"), "")
    children = overlapping(direct.assign(reason=anew), "under5", "child")
    # Another table's ages 1-4 give way only to a table that has both of the other ages.
    has_own = children.loc[children["table"] == children["table_other"], "label"]
    is_mixed = pairs["table"] != pairs["table_other"]
    barred = pairs["label"].isin(has_own) | (is_mixed & pairs["label"].isin(children["label"]))
    pairs = pairs[~pairs["label"].isin(pairs.loc[barred, "label"])]

    years = pairs["year_to_other"] - pairs["year_from_other"] + 1
    length = pairs["year_to"] - pairs["year_from"] + 1
    fits = (pairs["year_from_other"] >= pairs["year_from"]) & (
        pairs["year_to_other"] <= pairs["year_to"]
    )
    fits &= ~pairs.duplicated("label_other", keep=False)
    fits &= years.groupby(pairs["label"]).transform("sum") == length
    usable = fits.groupby(pairs["label"]).transform("all").astype(bool)
    pairs, weights = pairs[usable], (years / length)[usable].to_numpy()

    infants = rows.loc[pairs["label_other"]].set_axis(pd.Index(pairs["label"]))
    parts = infants[[*RATES, *IMPLIED_RATES]].mul(weights, axis="index")
    parts["se_log"] = (infants["se_log"] * weights) ** 2
    sums = parts.groupby("label").sum().mask(parts.isna().groupby("label").any())
    return sums.assign(
        se_log=sums["se_log"] ** 0.5, table=infants["table"].groupby("label").first()
    )


def _child_error(infant: np.ndarray, under5: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The log under-five ratio is the mean of the two ages', weighted by their shares of deaths.

    Where the two errors do not allow that, ages 1-4 get the error of the infants' sample.
    """
    variance = (under5**2 - (share * infant) ** 2) / (1 - share) ** 2
    return np.sqrt(np.where(variance > 0, variance, infant**2 * share / (1 - share)))
