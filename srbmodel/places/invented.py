"""Places that do not exist, for both simulators."""

from itertools import product

import numpy as np
import pandas as pd

_STARTS = "Al Bre Cor Dun El Fal Gor Hes Is Jor Kel Lun Mer Nor Os Pel Quel Ros Sel Tor Ul Vey"
_MIDDLES = "a be da di e go la li ma mi no ra ri sa ta ve"
_ENDS = "dor fell gard holt mere mont rith stead thia vale wick wyn"
_REGIONS = "North South East West Centre Coast Highlands Islands Lakes Plains"
_PLACES_PER_REGION = 8


def invent_places(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Indexed by codes that are no country's (P001, ...), with a `name` and a `region`."""
    names = ["".join(parts) for parts in product(_STARTS.split(), _MIDDLES.split(), _ENDS.split())]
    regions = _REGIONS.split()[: max(count // _PLACES_PER_REGION, 1)]
    return pd.DataFrame(
        {
            "name": np.resize(rng.permutation(names), count),
            "region": np.resize(regions, count),
        },
        index=pd.Index([f"P{number:03}" for number in range(1, count + 1)], name="place"),
    )
