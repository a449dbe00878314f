"""What a workbook says about itself, so that it can be published without its run."""

from pathlib import PurePath

from srbmodel.runs import statements
from srbmodel.runs.display import convergence_statement
from srbmodel.runs.run import Run

Lines = list[tuple[str, str]]

_MOST_FILES = 4
_PARAMETERS = "The model's hyperparameters, with their convergence diagnostics."
SHEETS = {
    "births": {
        "estimates": "The sex ratio at birth of each place and year, in males per female.",
        "aggregates": "The same for regions, parent countries and the world: all boys over all "
        "girls, in males per female.",
        "missing_births": "Missing female births, as counts of births, by year and summed over "
        "periods. Take sums from here: medians and bounds do not add up.",
        "inflation": "For each place at risk, the probability of an inflation and, if there is "
        "one, its first year, last year and height (in males per female).",
        "baselines": "Each place's natural level, in males per female.",
        "register_errors": "The non-sampling error of each place's register, on the log scale.",
        "outliers": "Years whose whole interval lies outside the normal range or the regional "
        "norm, in males per female.",
        "projections": "Projected missing female births under each scenario, as counts of births.",
        "scenario_estimates": "The ratio of each place at risk under each scenario, in males per "
        "female.",
        "parameters": _PARAMETERS,
    },
    "mortality": {
        "estimates": "Male over female mortality (ratio), the ratio expected at that level of "
        "mortality (expected), and the first over the second (multiplier).",
        "rates": "Probabilities of dying for boys and for girls, per 1,000.",
        "excess": "Expected and excess female mortality per 1,000, female mortality over that "
        "expected, and excess female deaths as counts.",
        "aggregates": "As estimates, for regions and the world.",
        "aggregate_rates": "As rates, for regions and the world.",
        "aggregate_excess": "As excess, for regions and the world.",
        "outliers": "Years with an unusual ratio, by the rule of 2013 (the values are multipliers) "
        "or of 2014 (excess female mortality, per 1,000).",
        "curve": "The expected ratio at each level of total mortality (per 1,000).",
        "parameters": _PARAMETERS,
    },
}
_METHODS = {
    "births": "A Bayesian hierarchical time-series model after Chao, Gerland, Cook and Alkema. "
    "Total births are taken as known. Years after a place's last data are projections.",
    "mortality": "A Bayesian hierarchical model after Alkema, Chao and Sawyer.",
}
_COLUMNS = {
    "age": "infant: under one year. child: ages 1-4. under5: under five years.",
    "year_from": "With year_to, the calendar years of a row, both included.",
    "evidence": "data: the row lies within the years that have observations. extrapolated: there "
    "are observations, but of other years. prior: there are none, so the row shows only what the "
    "model assumes, and is no sign that the ratio is normal. A group has its best member's.",
    "data_share": "The share of a group's births in places that have observations.",
    "covered_share": "The share of a group's births in places whose total mortality is known.",
    "lacks_data_for": "Places at risk whose data can neither show nor rule out an inflation.",
    "reported": "Whether the estimates and missing births show this inflation.",
    "rhat": "Agreement between the sampler's chains, which should be close to 1.",
    "converged": "Whether the whole fit passed its convergence checks.",
}
_SCENARIOS = (
    "strong_evidence_only (S1): only inflations with strong evidence. inflation_by_probability "
    "(S2): other places at risk have one with its estimated probability. inflation_certain (S3): "
    "every place at risk has one."
)


def notes(run: Run, sheets: dict[str, list[str]], columns: set[str]) -> dict[str, Lines]:
    """Labelled lines by section. `sheets` names the sheets that hold each table."""
    meanings = _COLUMNS | ({"scenario": _SCENARIOS} if "projections" in sheets else {})
    interval = (
        f"The bounds of the equal-tailed {100 * run.level:g}% credible interval around the "
        "posterior median."
    )
    scenario = [("Scenario", statements.scenario_statement(run))] if run.model == "births" else []
    return {
        "About these estimates": [
            ("Method", _METHODS[run.model]),
            *scenario,
            ("Convergence", convergence_statement(run)),
            ("Origin", statements.origin(run)),
        ],
        "Sheets and units": [_sheet_line(run, table, names) for table, names in sheets.items()],
        "Columns": [
            ("lower, upper", interval),
            *((name, meaning) for name, meaning in meanings.items() if name in columns),
        ],
        "Notes on the fit": [("", note) for note in run.info["notes"]],
        "Notes on the data": [("", note) for note in run.info["input_notes"]],
        "Sources and terms": _sources(run),
    }


def _sheet_line(run: Run, table: str, names: list[str]) -> tuple[str, str]:
    continued = (
        f" Too long for one sheet: continued in {', '.join(names[1:])}." if names[1:] else ""
    )
    return table, SHEETS[run.model][table] + continued


def _sources(run: Run) -> Lines:
    """A line for each credit, with its files."""
    files: dict[str, list[str]] = {}
    for file in run.inputs.files:
        parts = [f"{file.credit.rstrip('.')}." if file.credit else "", file.terms, file.page]
        text = " ".join(filter(None, parts)) or "Supplied for this run; no terms are recorded."
        files.setdefault(text, []).append(PurePath(file.name).name)
    return [("", f"{text}\n{_file_names(names)}") for text, names in files.items()]


def _file_names(names: list[str]) -> str:
    return f"Read from {', '.join(names) if len(names) <= _MOST_FILES else f'{len(names)} files'}."
