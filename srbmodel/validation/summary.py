"""A validation in words and short tables."""

from textwrap import fill
from typing import Any

import pandas as pd

from srbmodel.validation.baselines import BASELINES

_WIDTH = 96
_HEADINGS = {
    "recent": "Recent data: the rows collected from {cutoff} on",
    "projection": (
        "Projections: the full fit's medians against the credible intervals of the fit to the rows "
        "collected before {cutoff}"
    ),
    "random": "At random: {share:.0%} of the {pool}; mean of {repeats} repeats",
    "rolling": "Rolling forecasts: the ten years after each origin, from a fit that ends there",
    "inflation": "Inflation: each place's rows at risk, from the other places",
}
_SHOWN = {
    "recent": ("source_type", "age", "horizon"),
    "projection": ("horizon",),
    "random": ("source_type", "age"),
    "rolling": ("source_type", "age", "horizon", "fit"),
    "inflation": ("source_type",),
}
_LEGEND = (
    "Each score counts one row per place, averaged over many such sets. Error is observed minus "
    "predicted, on the scale of the ratio. Its median absolute size is given for the model, the "
    "last observation carried forward, and the regional mean. CRPS scores the whole prediction, "
    "and less is better. Below and above are the shares "
    "outside the {level:.0%} interval, which should add up to about {rest:.0%}."
)


def summarise_validation(scores: pd.DataFrame, fits: pd.DataFrame, info: dict[str, Any]) -> str:
    pool = "rows free of sex selection" if info["random_natural_only"] else "rows"
    parts = [
        f"Validation: {info['config']['title'] or info['model']}",
        *(["The data are SIMULATED, not real."] if info["simulated"] else []),
        *([f"Rows collected after {info['until']} are ignored."] if info["until"] else []),
        _convergence(fits),
        fill(_LEGEND.format(level=info["level"], rest=1 - info["level"]), _WIDTH),
    ]
    for exercise, heading in _HEADINGS.items():
        own = scores[scores["exercise"] == exercise]
        if not own.empty:
            flag = "" if own["converged"].all() else " (NOT CONVERGED)"
            title = fill(heading.format(pool=pool, **info) + flag, _WIDTH)
            parts.append("\n".join([title, _table(own, exercise), *_verdict(own.iloc[0])]))
    return "\n\n".join(parts)


def _convergence(fits: pd.DataFrame) -> str:
    failed = fits[~fits["converged"]]
    if failed.empty:
        return f"Every fit has converged ({len(fits)} in all)."
    return fill(
        f"NOT CONVERGED, so do not rely on these numbers: {len(failed)} of {len(fits)} fits. In "
        f"'{failed['fit'].iloc[0]}': {failed['problems'].iloc[0]}. See fits.csv, and raise `draws` "
        "and `place_draws` under [sampling].",
        _WIDTH,
    )


def _table(scores: pd.DataFrame, exercise: str) -> str:
    whole = scores[scores["subset"] == "all"]
    groups = [whole[whole["by"] == by] for by in _SHOWN[exercise]]
    shown = pd.concat([scores[scores["by"] == "all"], *groups])
    labels = shown["group"].astype(str).where(shown["by"] != "all", shown["subset"])
    labels = labels.mask(shown["by"] == "horizon", "years ahead: " + labels)
    columns = {
        "Rows": shown["rows"],
        "Places": shown["places"],
        "Error": shown["median_error"].map("{:+.4f}".format),
        "Model": shown["median_absolute_error"].map("{:.4f}".format),
    }
    if exercise != "projection":
        for heading, name in zip(("Last obs", "Region"), BASELINES, strict=True):
            columns[heading] = shown[name].map("{:.4f}".format)
        columns["CRPS"] = shown["crps"].map("{:.4f}".format)
    for name in ("below", "above", "missed"):
        columns[name.title()] = shown[name].map("{:.1%}".format)
    return pd.DataFrame(columns).set_axis("  " + labels.to_numpy(object)).to_string(col_space=7)


def _verdict(overall: pd.Series) -> list[str]:
    if overall["exercise"] == "projection":
        return []
    unbeaten = [name for name in BASELINES if overall[name] <= overall["median_absolute_error"]]
    verdict = "beats both baselines"
    if unbeaten:
        verdict = "does NOT beat the " + " or the ".join(unbeaten).replace("_", " ")
    spread = f" (standard error {overall['missed_se']:.1%})" if overall["places"] > 1 else ""
    return [f"  The model {verdict}. Its intervals miss {overall['missed']:.1%}{spread}."]
