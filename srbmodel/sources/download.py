"""Downloading a pinned file from a host that may limit the rate of requests."""

import logging
import os
from pathlib import Path
from urllib.parse import quote

from urllib3 import BaseHTTPResponse, Retry

from srbmodel.core.errors import InputError
from srbmodel.core.resources import cache_folder
from srbmodel.sources.catalogue import Source

logger = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 60
_LONGEST_WAIT_SECONDS = 900


class _AnnouncedRetry(Retry):
    """Says why the run stands still, and gives up rather than wait for hours."""

    def sleep(self, response: BaseHTTPResponse | None = None) -> None:
        asked = self.get_retry_after(response) if response is not None else None
        if asked and asked > _LONGEST_WAIT_SECONDS:
            raise OSError(f"the host asks us to wait {asked / 60:.0f} minutes")
        if seconds := asked or self.get_backoff_time():
            logger.warning("The download failed. Trying again in %.0f seconds.", seconds)
        super().sleep(response)


# Six retries outlast a limit per minute. A computer that is offline should not wait so long.
_RETRY = _AnnouncedRetry(
    total=6, connect=2, backoff_factor=2, status_forcelist=(408, 429, 500, 502, 503, 504)
)


def download(source: Source, file: str) -> Path:
    """A file in the cache, downloaded unless it is there with its pinned checksum."""
    import pooch

    mirror = os.environ.get("SRBMODEL_MIRROR", "").rstrip("/")
    address = f"{mirror}/{quote(f'{source.folder}/{file}')}" if mirror else source.address(file)
    target = cache_folder("data") / source.folder / file
    if not target.exists():
        logger.info("Downloading %s", address)
    pooch.get_logger().setLevel(logging.WARNING)
    way_out = (
        f"Or get the file from {source.page}, save it as {source.folder}/{file} in a folder of "
        "your own, and name that folder in SRBMODEL_DATA"
    )
    try:
        pooch.retrieve(
            address,
            known_hash=f"sha256:{source.files[file]}",
            fname=target.name,
            path=target.parent,
            downloader=_save,
        )
    except OSError as error:
        raise InputError(f"cannot download {address} ({error}). Try again. {way_out}") from error
    except ValueError as error:
        raise InputError(
            f"{address} does not have the pinned SHA-256 checksum {source.files[file]}, so it "
            f"was discarded. Try again. {way_out}"
        ) from error
    return target


def _save(address: str, target: str, _pooch: object) -> None:
    import requests

    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=_RETRY))
        response = session.get(address, timeout=_TIMEOUT_SECONDS)
    response.raise_for_status()
    Path(target).write_bytes(response.content)
