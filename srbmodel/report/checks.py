"""Whether a fit can be trusted: convergence, and how well it predicts its observations."""

import pandas as pd

from srbmodel.inference.diagnostics import MAX_PARAMETER_RHAT, MIN_BULK_ESS
from srbmodel.report import words
from srbmodel.report.results import Results
from srbmodel.report.subject import drawn_by

FIGURES = drawn_by("srbmodel.report.check_figures", "convergence", "predictive")


def is_troubled(parameters: pd.DataFrame) -> pd.Series:
    return (parameters["rhat"] > MAX_PARAMETER_RHAT) | (parameters["ess_bulk"] < MIN_BULK_ESS)


def describe_prediction(results: Results) -> str:
    table = results.table("residuals")
    inside = table["observed"].between(table["lower"], table["upper"])
    return (
        f"Within their predictive {results.interval}: {inside.sum():,} of "
        f"{words.counted(len(table), 'observation')} ({inside.mean():.0%})."
    )
