"""The runs of groups of `make world`, against the national fit and the published model."""

import argparse
from pathlib import Path

import pandas as pd

from evidence.compare_births import interval_text, missing_births
from evidence.markdown import markdown_table
from srbmodel import aggregate, open_run
from srbmodel.runs.run import Run

KOREAN_YEARS, INDIAN_YEARS = (1991, 2023), (1990, 2016)
_BOUNDS = ["median", "lower", "upper"]
_STATES = ("Punjab", "Haryana", "Gujarat", "Uttar Pradesh", "West Bengal", "Kerala")


def korean_total(run: Run) -> pd.Series:
    sums = aggregate(run, {"Korea": "KOR"}, [KOREAN_YEARS]).set_index("quantity")
    return sums.loc["missing_births"][_BOUNDS]


def _birth_orders(run: Run) -> pd.DataFrame:
    inflation, shares = (run.tables[name].set_index("group") for name in ("inflation", "shares"))
    in_1993 = run.tables["estimates"].query("year == 1993").set_index("group")
    return pd.DataFrame(
        {
            "Birth order": group,
            "Probability": f"{own['probability']:.2f}",
            "Ratio in 1993": interval_text(in_1993.loc[group, _BOUNDS], 3),
            "Missing, thousands": interval_text(shares.loc[group, _BOUNDS], unit=1e3),
            "Share of those": f"{shares.at[group, 'share']:.0%}",
            "Share of births": f"{shares.at[group, 'share_of_births']:.0%}",
        }
        for group, own in inflation.iterrows()
    )


def _states(ours: Run, levels: Run) -> pd.DataFrame:
    chances = ours.tables["inflation"].set_index("place")["probability"]
    return pd.DataFrame(
        {
            "State": place,
            "Probability": f"{chances[place]:.2f}" if place in chances else "",
            **{
                name: interval_text(missing_births(run, place, INDIAN_YEARS), unit=1e3)
                for name, run in (("Missing, thousands", ours), ("By `levels`", levels))
            },
        }
        for place in (*_STATES, "IND")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    folder = parser.parse_args().runs
    names = ("world-births", "korea-birth-order", "korea-provinces")
    runs = {
        name: open_run(folder / name) for name in (*names, "india-states", "india-states-levels")
    }
    totals = pd.DataFrame(
        {"Run": name, "Missing, thousands": interval_text(korean_total(runs[name]), unit=1e3)}
        for name in names
    )
    states = _states(runs["india-states"], runs["india-states-levels"])
    for table in (_birth_orders(runs["korea-birth-order"]), totals, states):
        print(markdown_table(table))


if __name__ == "__main__":
    main()
