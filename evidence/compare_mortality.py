"""Compare a world run of the mortality model with the papers and with UN IGME's 2020 ratios.

    python -m evidence.compare_mortality RUN [--data-dir DIR] [--other RUN]

Published values are from Alkema, Chao and Sawyer (2013) and Alkema, Chao, You, Pedersen and
Sawyer (2014).
"""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from evidence.markdown import markdown_table
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import AGES, Inputs
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.stanli_engine import StanliEngine
from srbmodel.models.mortality.fit import refit_places
from srbmodel.models.mortality.quantities import place_quantities
from srbmodel.runs.run import Run, open_run
from srbmodel.sources import fetch
from srbmodel.sources.chao import read_igme_ratios

_YEAR = 2012
_CURVES = {
    "infant": {150: 1.15, 20: 1.26, 5: 1.20},
    "child": {50: 1.01, 5: 1.21},
    "under5": {400: 1.09, 20: 1.25, 5: 1.18},
}
# Place, year and quantity; then the values at each age, where they were published.
_FIGURES = {
    ("World", 1990, "ratio"): (1.13, 0.91, 1.05),
    ("World", 2012, "ratio"): (1.13, 0.95, 1.08),
    ("IND", 2012, "ratio"): (0.98, 0.74, 0.92),
    ("IND", 2012, "multiplier"): (None, None, 0.78),
    ("IND", 2012, "female_to_expected"): (1.25, 1.50, 1.30),
    ("IND", 2012, "excess_female_mortality"): (8.8, 5.0, 13.5),
    ("IND", 2012, "excess_female_deaths"): (None, None, 166_000),
}
# The countries that the 2014 rule flagged, with their excess female under-five mortality.
_FLAGGED = {
    "IND": 13.5,
    "AFG": 5.2,
    "PAK": 4.7,
    "NPL": 2.9,
    "EGY": 2.4,
    "BGD": 2.1,
    "JOR": 1.9,
    "IRN": 1.8,
    "BHR": 1.1,
    "CHN": 1.0,
    "KAZ": -1.3,
    "UZB": -2.7,
    "UGA": -3.8,
    "MNG": -4.1,
    "GNB": -6.5,
}
_CELL = ["place", "year", "age", "quantity"]


def comparison(run: Run, data_dir: Path | None) -> str:
    """The whole comparison, as Markdown."""
    sections = {
        "Expected ratios": _curves(run),
        "The world and India": _figures(run),
        f"India in {_YEAR}, by what is believed": _india(run),
        f"Excess female under-five mortality per 1,000 in {_YEAR}": _flagged(run),
        "Against UN IGME's 2020 ratios, 1990-2019": _against_igme(run, data_dir),
    }
    return "\n".join(f"### {title}\n\n{text}" for title, text in sections.items())


def changes(run: Run, other: Run) -> str:
    """How far the medians of `other`, such as a fit with `births_run`, lie from those of `run`."""
    medians = pd.concat([_results(each)["median"] for each in (run, other)], axis=1, join="inner")
    first, second = medians.to_numpy().T
    change = pd.Series(np.abs(second - first), medians.index).xs("under5", level="age")
    rows = [
        (quantity, f"{own.median():.2g}", f"{own.max():.3g}", "{}, {}".format(*own.idxmax()))
        for quantity, own in change.drop("World", level="place").groupby("quantity")
    ]
    return _table(["Under five", "Median change", "Largest", "Where"], rows)


def _results(run: Run) -> pd.DataFrame:
    world = run.tables["aggregates"].query("place == 'World'")
    rates = run.tables["rates"].rename(columns={"sex": "quantity"})
    tables = [run.tables["estimates"], run.tables["excess"], rates, world]
    return pd.concat(tables).set_index(_CELL).sort_index()


def _curves(run: Run) -> str:
    ours = run.tables["curve"].set_index(["age", "mortality"]).sort_index()
    rows = []
    for age, points in _CURVES.items():
        for mortality, published in points.items():
            row = ours.loc[age, mortality]
            difference = f"{row['median'] - published:+.3f}"
            rows.append((age, mortality, f"{published:.2f}", _interval(row, ".3f"), difference))
    return _table(["Age", "Mortality per 1,000", "Published", "Ours", "Difference"], rows)


def _figures(run: Run) -> str:
    ours, rows = _results(run), []
    for (place, year, quantity), values in _FIGURES.items():
        for age, published in zip(AGES, values, strict=True):
            if published is not None:
                row = ours.loc[place, year, age, quantity]
                form = ",.0f" if published > 1000 else ".1f" if published > 2 else ".2f"
                label = f"{row['name']} {year}, `{quantity}`"
                rows.append((label, age, format(published, form), _interval(row, form)))
    return _table(["Figure", "Age", "Published", "Ours"], rows)


def of_places(inputs: Inputs, *places: str) -> Inputs:
    return replace(
        inputs,
        places=inputs.places.loc[list(places)],
        observations=inputs.observations[inputs.observations["place"].isin(places)],
        covariates=inputs.covariates.sel(place=list(places)),
    )


def _india(run: Run) -> str:
    """Refits with part of its rows, or with another size of sample registration's lasting error."""
    inputs, fitted = of_places(run.inputs, "IND"), run.parameters
    rows, sizes = inputs.observations, fitted["sigma_source"]
    is_sample, others = rows["source_type"] == "SRS", sizes["source"] != "SRS"
    like_registers = sizes.where(others, sizes.sel(source="VR", drop=True))
    trusting = {"sigma_source": sizes * others, "sigma_incomplete": 0 * fitted["sigma_incomplete"]}
    cases = {
        "Surveys and the census alone": (rows[~is_sample], fitted),
        "Sample registration alone": (rows[is_sample], fitted),
        "All, if it errs like other registers": (rows, fitted.assign(sigma_source=like_registers)),
        "All, if it has no lasting error": (rows, fitted.assign(trusting)),
    }
    table = []
    for label, (kept, parameters) in cases.items():
        own = replace(inputs, observations=kept)
        draws = refit_places(
            own, parameters, Sampler(StanliEngine()), run.draws.sizes["draw"]
        ).draws
        found = place_quantities(parameters, draws, own, "IND").sel(age="under5", year=_YEAR)
        deaths = found["excess_female_deaths"].quantile([0.5, 0.05, 0.95]).values.round(-3)
        interval = _interval(pd.Series(deaths, ["median", "lower", "upper"]), ",.0f")
        table.append((label, f"{found['ratio'].median():.2f}", interval))
    return _table(["Sources", "Under-five ratio", "Excess deaths of girls"], table)


def _flagged(run: Run) -> str:
    ours = _results(run).xs((_YEAR, "under5", "excess_female_mortality"), level=_CELL[1:])
    flags = run.tables["outliers"].query(f"year == {_YEAR} and age == 'under5' and rule == 2014")
    counts = run.inputs.observations["place"].value_counts()
    rows = []
    for place in dict.fromkeys([*_FLAGGED, *flags["place"]]):
        row = ours.loc[place]
        verdict = "flagged" if place in set(flags["place"]) else "not flagged"
        found = ("", "no data") if row["evidence"] == "prior" else (_interval(row, ".1f"), verdict)
        rows.append((row["name"], _FLAGGED.get(place, "not flagged"), counts.get(place, 0), *found))
    return _table(["Country", "Published", "Our rows", "Ours", "2014 rule"], rows)


def _against_igme(run: Run, data_dir: Path | None) -> str:
    theirs = read_igme_ratios(fetch("igme2020", data_dir).path()).query("quantity == 'ratio'")
    both = run.tables["estimates"].merge(theirs, on=_CELL, suffixes=("", "_igme"))
    both["difference"] = both["median"] - both["median_igme"]
    both["inside"] = both["median_igme"].between(both["lower"], both["upper"])
    rows = []
    for age in AGES:
        for evidence, own in both[both["age"] == age].groupby("evidence"):
            difference = own["difference"]
            scores = f"{difference.median():+.3f}", f"{difference.abs().median():.3f}"
            rows.append((age, evidence, f"{len(own):,}", *scores, f"{own['inside'].mean():.0%}"))
    headings = ["Median difference", "Median absolute difference", "UN IGME inside our interval"]
    return _table(["Age", "Evidence", "Country-years", *headings], rows)


def _interval(row: pd.Series, form: str) -> str:
    return f"{row['median']:{form}} [{row['lower']:{form}}; {row['upper']:{form}}]"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return markdown_table(pd.DataFrame(rows, columns=headings, dtype=str))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, help="a run of configs/world-mortality.toml")
    parser.add_argument("--data-dir", type=Path, help="a local copy of the open sources")
    parser.add_argument("--other", type=Path, help="print only how far this run lies from RUN")
    arguments = parser.parse_args()
    try:
        run = open_run(arguments.run)
        if arguments.other:
            print(changes(run, open_run(arguments.other)))
        else:
            print(comparison(run, arguments.data_dir))
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
