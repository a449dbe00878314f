"""Where the Stan programs, our tables and the user's cache are."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the top-level folders inside the package.
_ROOT = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

STAN = _ROOT / "stan"
DATA = _ROOT / "data"
WORLD = DATA / "world"
CONFIGS = _ROOT / "configs"


def cache_folder(purpose: str) -> Path:
    """A writable folder outside the package, under SRBMODEL_CACHE if that is set."""
    import platformdirs

    folder = Path(os.environ.get("SRBMODEL_CACHE") or platformdirs.user_cache_dir("srbmodel"))
    (folder / purpose).mkdir(parents=True, exist_ok=True)
    return folder / purpose
