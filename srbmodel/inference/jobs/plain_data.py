"""Results as JSON. Unlike a pickle, it cannot run code or name a class when it is read."""

import dataclasses
import json
from typing import Any

import numpy as np
import pandas as pd

_NUMERIC = "biuf"


def dumps(result: Any) -> str:
    """Plain values, arrays, DataFrames and containers of them, or one dataclass of all those."""
    if dataclasses.is_dataclass(result):
        result = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    # A bare number that was cut short would still be JSON.
    return json.dumps({"result": _encoded(result)})


def loads(text: str, kind: Any = None) -> Any:
    """The caller says which dataclass it is, if any."""
    result = _decoded(json.loads(text)["result"])
    return kind(**result) if isinstance(kind, type) and dataclasses.is_dataclass(kind) else result


def _encoded(value: Any) -> Any:
    match value:
        case np.generic():
            return _encoded(value.item())
        case None | bool() | int() | float() | str():
            return value
        case list() | tuple() | set():
            return [type(value).__name__, [_encoded(item) for item in value]]
        case dict():
            return ["dict", [_encoded(pair) for pair in value.items()]]
        case np.ndarray():
            items = value.ravel().tolist()
            items = items if value.dtype.kind in _NUMERIC else list(map(_encoded, items))
            return ["array", items, value.dtype.str, value.shape]
        case pd.DataFrame():
            index = value.index.to_frame(index=False)
            return ["table", _columns(index), list(value.index.names), _columns(value)]
    raise TypeError(f"a job's result cannot hold a {type(value).__name__}")


def _columns(table: pd.DataFrame) -> list[Any]:
    return [
        [_encoded(name), str(column.dtype), _encoded(_values(column))]
        for name, column in table.items()
    ]


def _values(column: pd.Series) -> np.ndarray:
    is_plain = isinstance(column.dtype, np.dtype)
    return column.to_numpy() if is_plain else column.to_numpy(object, na_value=None)


def _decoded(data: Any) -> Any:
    match data:
        case ["list" | "tuple" | "set" | "dict" as kind, items]:
            containers = {"list": list, "tuple": tuple, "set": set, "dict": dict}
            return containers[kind](map(_decoded, items))
        case ["array", items, dtype, shape]:
            items = items if np.dtype(dtype).kind in _NUMERIC else map(_decoded, items)
            return np.fromiter(items, dtype).reshape(shape)
        case ["table", index, names, columns]:
            levels = pd.MultiIndex.from_frame(_table(index), names=names)
            labels = levels if len(names) > 1 else levels.get_level_values(0)
            return _table(columns).reindex(range(len(labels))).set_axis(labels)
        case list() | dict():
            raise ValueError("not a result that we kept")
    return data


def _table(columns: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {_decoded(name): pd.Series(_decoded(cells), dtype=dtype) for name, dtype, cells in columns}
    )
