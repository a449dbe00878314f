"""The models, by name. Nothing else imports them.

A model's package has four modules that each offer one object. They load when first asked for, so
that reading a file waits for neither the sampler nor matplotlib.

    schema.SCHEMA    config.CONFIG    model.MODEL    report.subject.SUBJECT
"""

import importlib
from typing import TYPE_CHECKING, Any

from srbmodel.core.config.run import RunConfig
from srbmodel.core.errors import InputError
from srbmodel.core.schema import Schema

if TYPE_CHECKING:
    from srbmodel.core.model import Model

MODELS = {
    "births": "srbmodel.models.births",
    "mortality": "srbmodel.models.mortality",
}


def offered_by(name: str, module: str) -> Any:
    """The object that one of a model's four modules offers."""
    if name not in MODELS:
        raise InputError(f"unknown model '{name}'; choose {' or '.join(MODELS)}")
    found = importlib.import_module(f"{MODELS[name]}.{module}")
    return getattr(found, module.rpartition(".")[2].upper())


def schema_of(name: str) -> Schema:
    return offered_by(name, "schema")


def schemas() -> list[Schema]:
    return [schema_of(name) for name in MODELS]


def config_class(name: str) -> type[RunConfig]:
    return offered_by(name, "config")


def model_named(name: str) -> "Model[RunConfig]":
    """The model takes only configs of its own `config_class`."""
    return offered_by(name, "model")
