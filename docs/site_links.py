"""For MkDocs: a link to a file outside docs/ is checked, and becomes that file's path."""

import logging
import re
from pathlib import Path
from typing import Any

log = logging.getLogger("mkdocs.hooks")
ROOT = Path(__file__).parents[1]


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def named(link: re.Match[str]) -> str:
        text, path = link.groups()
        if not (ROOT / path).exists():
            log.warning("%s links to %s, which does not exist", page.file.src_uri, path)
        return text if path in text else f"{text} (`{path}`)"

    return re.sub(r"\[([^\]]*)\]\(\.\./([^)#]*)[^)]*\)", named, markdown)
