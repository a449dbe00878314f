"""Imported at the start of each Python in .ci/test-installed, which must need no network."""

import sys


def _refuse(event: str, _: tuple) -> None:
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise RuntimeError("srbmodel must work offline")


sys.addaudithook(_refuse)
