"""The authors' four files. They state no licence, so they are fetched for each user and never shipped."""

import logging
from pathlib import Path

import pooch

from letfarb.errors import InputError

REPOSITORY = "https://raw.githubusercontent.com/QuantLet/LETF-Moneyness/e45e1ec5c42ef03f8d4de012d1332fee733d0823"
FILES = {
    "LETFRMSPE/SPYFULL.mat": "d5e0140c28a819ef0209e139b0e5a3b8e8f52174a8de3d91bd00dc5e5a96f3a9",
    "LETFRMSPE/SSOFULL.mat": "684610146d4af011ccff974dfe290ee66b41498322701f973ccc686396126478",
    "LETFRMSPE/yrates1415.mat": "f702a486bf491f6d6f4cb25b4bbe50373a3a69ca8dac5730b06282007e137f8e",
    "LETFIV/ivplotdata.mat": "34445d18a36db1cffffd5b891bc552835a48f0482c6fba3b72e6548b9db97a11",
}


def download(repository: str, files: dict[str, str], cache: Path) -> Path:
    """Fetch into ``cache`` whatever is not there with the right SHA-256. A failed file leaves nothing."""
    pooch.get_logger().setLevel(logging.WARNING)
    remedy = "Try again, or download the files yourself and pass their folder with --from."
    for path, digest in files.items():
        url = f"{repository}/{path}"
        try:
            pooch.retrieve(url, f"sha256:{digest}", Path(path).name, cache)
        except OSError as error:
            raise InputError(f"Could not download {url} to {cache} ({type(error).__name__}). {remedy}") from None
        except ValueError:
            raise InputError(f"{url} arrived with the wrong checksum and was discarded. {remedy}") from None
    return cache


def originals(source: str | None) -> Path:
    """The folder that holds the verified files: ``source``, or the user's cache."""
    if source is None:
        return download(REPOSITORY, FILES, pooch.os_cache("letfarb"))
    for path, digest in FILES.items():
        file = Path(source) / Path(path).name
        if not file.is_file() or pooch.file_hash(str(file)) != digest:
            problem = "has the wrong checksum" if file.is_file() else "is missing"
            raise InputError(f"{file} {problem}. Get it from {REPOSITORY}/{path}, or leave out --from.")
    return Path(source)
