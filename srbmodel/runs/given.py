"""What a stored run was given, before cleaning. A run of format 1 kept only the cleaned tables."""

from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np
import xarray as xr

from srbmodel.core.inputs import GivenTables, Inputs
from srbmodel.core.registry import schema_of
from srbmodel.core.schema import Schema
from srbmodel.demography.covariates import registered_births
from srbmodel.demography.rows import OWN_TABLE, stack
from srbmodel.runs import layout
from srbmodel.runs.run import Run


def inputs_with_given(run: Run) -> Inputs:
    """The run's inputs with their `given`, which only refits need."""
    inputs = run.inputs
    if layout.GIVEN_ROWS not in run.info["contents"]:
        return replace(inputs, given=_from_cleaned(inputs, schema_of(run.model)))
    given = GivenTables(
        run._contents.table(layout.GIVEN_PLACES).set_index("place"),
        run._contents.table(layout.GIVEN_ROWS),
        run._contents.dataset(layout.GIVEN_COVARIATES),
        inputs.files,
    )
    return replace(inputs, given=given)


def _from_cleaned(inputs: Inputs, schema: Schema) -> GivenTables:
    """Rows keep the verdicts that they got, and births that came from their counts go."""
    rows = stack([inputs.observations, inputs.excluded], schema.columns).assign(unscreened=True)
    own_names = [file.name for file in inputs.files if not file.credit]
    is_own = rows["file"].map(lambda file: PureWindowsPath(file).name).isin(own_names)
    rows.loc[is_own, "table"] = OWN_TABLE

    # What the shipped fit knows of a place has no years, and each refit takes it anew.
    covariates = inputs.covariates[
        [name for name, v in inputs.covariates.items() if "year" in v.dims]
    ]
    if schema.counted and "births" in covariates:
        births = covariates["births"]
        counted = registered_births(inputs.observations, births)
        is_count = xr.apply_ufunc(np.isclose, births, counted) | births.isnull()
        covariates["births"] = births.where(~is_count.all("year"))
    return GivenTables(inputs.places, rows, covariates, inputs.files)
