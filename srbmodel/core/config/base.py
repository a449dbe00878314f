"""What every section of a config has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """A table of a config. An unknown key is an error, so a typo cannot pass."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder")
    return path if folder is None else (folder / path.expanduser()).resolve()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path that, if relative, starts at the config file's folder."""
