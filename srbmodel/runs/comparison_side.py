"""One of two sets of estimates that are compared."""

from dataclasses import dataclass

import pandas as pd

from srbmodel.core.registry import schemas
from srbmodel.core.schema import schema_for
from srbmodel.places import countries
from srbmodel.runs import statements
from srbmodel.runs.run import Run
from srbmodel.runs.selection import ratio_estimates


@dataclass(frozen=True)
class Side:
    """One side of a comparison: rows of `place, year, median` (and `age`), and any run behind."""

    name: str
    estimates: pd.DataFrame
    run: Run | None = None

    @classmethod
    def of(cls, run: Run) -> "Side":
        return cls(run.name, ratio_estimates(run), run)

    @property
    def subject(self) -> str:
        return schema_for(schemas(), by_age="age" in self.estimates).name

    @property
    def converged(self) -> bool:
        return "converged" not in self.estimates or bool(self.estimates["converged"].all())

    @property
    def simulated(self) -> bool:
        return "simulated" in self.estimates and bool(self.estimates["simulated"].any())

    def names(self) -> pd.Series:
        if self.run is not None:
            return self.run.inputs.places["name"]
        places = self.estimates["place"].unique()
        return pd.Series([countries()["name"].get(place, place) for place in places], index=places)

    def remarks(self) -> list[str]:
        if self.run is None:
            marked = {"SIMULATED": self.simulated, "NOT CONVERGED": not self.converged}
            return [f"{mark}, as its rows say." for mark, applies in marked.items() if applies]
        return [*statements.cautions(self.run), *statements.scenario_statements(self.run)]
