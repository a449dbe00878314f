"""What every section of a config has in common."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from srbmodel.core.frames import FramePath, as_path, is_frame


class Section(BaseModel):
    """A table of a config. An unknown key is an error, so a typo cannot pass.

    The text under each key goes into the manual's reference.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _located(source: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Path:
    if is_frame(source) or isinstance(source, FramePath):
        return as_path(source, info.field_name or "")
    path, folder = check(source), (info.context or {}).get("folder")
    return path if folder is None else (folder / path.expanduser()).resolve()


ConfigPath = Annotated[Path, WrapValidator(_located)]
"""A path that, if relative, starts at the config file's folder. In Python, also a DataFrame."""
