"""The estimates that ship in the package."""

from srbmodel.runs import shipped
from srbmodel.runs.run import Run


def world(model: str = "births") -> Run:
    """Our estimates for every country, as a run that needs no data and no network.

    Its tables are those of the whole fit. Its draws are 400 of that fit's, rounded, and it has
    none of the sources' observations.

    Parameters
    ----------
    model
        "births" or "mortality".

    Examples
    --------
    >>> import srbmodel
    >>> estimates = srbmodel.world("births").tables["estimates"]
    >>> len(estimates.query("name == 'India'"))
    151
    """
    return shipped.world(model, _illustrate)


def _illustrate(run: Run) -> None:
    from srbmodel.api.store import illustrate

    illustrate(run)
