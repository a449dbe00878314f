"""What a workbook says about itself, so that it can be published without its run."""

from pathlib import PurePath

from srbmodel.core.registry import model_named
from srbmodel.runs import statements
from srbmodel.runs.display import convergence_statement
from srbmodel.runs.run import Run

Lines = list[tuple[str, str]]

_MOST_FILES = 4
_PARAMETERS = "The model's hyperparameters, with their convergence diagnostics."
_DISAGREEMENTS = "Where a place's observations lie on one side of its estimate, or far from it."
_COLUMNS = {
    "age": "infant: under one year. child: ages 1-4. under5: under five years.",
    "group": "The group within the place. all: the sum of its groups.",
    "year_from": "With year_to, the calendar years of a row, both included.",
    "evidence": "data: the row lies within the years that have observations. extrapolated: there "
    "are observations, but of other years. prior: there are none, so the row shows only what the "
    "model assumes, and is no sign that the ratio is normal. A group has its best member's. "
    "not_assessed: no inflation was looked for, or no data could show one, so the row is empty.",
    "age_split": "What divides the ratio between infants and ages 1-4. data: observations of "
    "either age. extrapolated: those of other years. curve: the expected curves alone.",
    "split_share": "The share of a group's births in places with observations by age.",
    "data_share": "The share of a group's births in places that have observations.",
    "covered_share": "The share of a group's births in places whose total mortality is known.",
    "lacks_data_for": "Places at risk whose data can neither show nor rule out an inflation.",
    "reported": "Whether the place is named as inflated. Unless the table has probability_begun, "
    "the estimates and missing births show only these inflations.",
    "probability_begun": "The probability of an inflation that had begun by the place's last "
    "observation. The estimates and missing births count it by this probability.",
    "at_risk": "Whether the place is listed as at risk. Others have a lower prior probability.",
    "share_not_named": "The share of the missing births' mean that comes from places which are "
    "not named as inflated.",
    "against_data": "How the place's own observations disagree with its estimate, if they do.",
    "rhat": "Agreement between the sampler's chains, which should be close to 1.",
    "converged": "Whether the whole fit passed its convergence checks.",
}
_SCENARIOS = (
    "strong_evidence_only (S1): only inflations with strong evidence. inflation_by_probability "
    "(S2): other places at risk have one with its estimated probability. inflation_certain (S3): "
    "every place at risk has one."
)


def sheet_descriptions(run: Run) -> dict[str, str]:
    """The run's tables that get a sheet, each with what it holds."""
    tables = {
        **model_named(run.model).wording.tables,
        "disagreements": _DISAGREEMENTS,
        "parameters": _PARAMETERS,
    }
    return {name: text for name, text in tables.items() if name in run.tables}


def notes(run: Run, sheets: dict[str, list[str]], columns: set[str]) -> dict[str, Lines]:
    """Labelled lines by section. `sheets` names the sheets that hold each table."""
    meanings = _COLUMNS | ({"scenario": _SCENARIOS} if "projections" in sheets else {})
    interval = (
        f"The bounds of the equal-tailed {100 * run.level:g}% credible interval around the "
        "posterior median."
    )
    scenario = [("Scenario", text) for text in statements.scenario_statements(run)]
    return {
        "About these estimates": [
            ("Method", model_named(run.model).wording.method),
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
    return table, sheet_descriptions(run)[table] + continued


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
