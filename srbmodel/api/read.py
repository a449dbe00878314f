"""Show what is understood of a file of observations."""

from typing import Literal

import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.registry import MODELS, schema_of, schemas
from srbmodel.tables.observations import read_observations
from srbmodel.tables.place_column import Places
from srbmodel.tables.places import read_places


def read(
    path: Tabular,
    kind: Literal["births", "mortality"] | None = None,
    *,
    places: Tabular | None = None,
    own_places: bool = False,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """The observations in a file, as a fit would receive them before screening.

    Ratios are males per female. Without `kind`, a table with ages is about mortality. Names are
    matched to the `places` file, or else to countries; they stand as they are with `own_places`,
    or if most are not countries. Rows that are set aside are logged, with an account of the births
    or deaths.
    """
    if places is not None and own_places:
        raise InputError("give either a places table or --own-places, not both")
    if kind is not None and kind not in MODELS:
        kinds = " or ".join(map(repr, MODELS))
        raise InputError(f"the kind of observations is {kinds}, not '{kind}'")
    possible = schemas() if kind is None else [schema_of(kind)]
    known: Places = "any" if own_places else "auto"
    if places is not None:
        # The other options describe the observations' layout.
        shared = ReadOptions(encoding=options.encoding if options else None)
        known = read_places(as_path(places, "places"), possible[0], shared)
    rows, _ = read_observations(as_path(path), *possible, places=known, options=options)
    whole = [name for name in ("males", "females", "collected") if name in rows]
    rows[whole] = rows[whole].convert_dtypes()
    return rows.drop(columns=["derived", "file", "row"])
