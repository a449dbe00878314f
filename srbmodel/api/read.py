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
    """The observations in a table, as a fit would receive them before screening.

    Ratios are males per female. Rows that are set aside are logged, with an account of the births
    or deaths.

    Parameters
    ----------
    path
        A file or a DataFrame.
    kind
        "births" or "mortality". Without it, a table with ages is about mortality.
    places
        A table of places to match names to. Without it, they are matched to countries, unless most
        are none.
    own_places
        Whether names stand as they are.
    options
        How to read the table, where the defaults do not do.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> counts = pd.DataFrame({"year": [2019, 2020], "males": [5400, 5310], "females": 5000})
    >>> srbmodel.read(counts.assign(place="Nepal"))["srb"].round(3).tolist()
    [1.08, 1.062]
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
