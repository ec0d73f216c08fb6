"""Where each data file comes from, and how it gets onto this machine."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from pomprs.errors import DataError

SERVER = "https://raw.githubusercontent.com"

# Each folder's address names a commit, so its content cannot change.
_POMP = "kingaa/pomp/a5fec2ae7959d292be2717db6d1858c50715aa02/data"
_POMP_SITE = "kingaa/pomp/bbd7a4f60fa2a6db239a21bfb200102245712074/vignettes"
_DACCA = "pypomp/pypomp/686667fab6a6c35816db210cdbcbfefd3af8dd61/pypomp/data/dacca"
_MEASLES = "pypomp/pypomp/686667fab6a6c35816db210cdbcbfefd3af8dd61/pypomp/data/uk_measles"
_ICTP = "kingaa/clim-dis/8843145a1b69ae83ed4057bcf5d73f7ec9d8725a/parest"
_DTU = "alphabits/dtu-spring-2012/f620655ea61a5640bc663f91080c379f3c19ae15/02433/assignment-2/data"

# The folder and the SHA-256 of each file.
FILES = {
    "blowflies.csv": (_POMP, "be3b4dffae2486ad2f4d37bfbf53103829a197caed1da7c367d7c212d1b6f70a"),
    "bsflu.rda": (_POMP, "34337c2fc13431f990fb69163eb6d7a646b0af0efaf342a572342a84b8cb063f"),
    "ebolaWA2014.rda": (_POMP, "0ee1db155ef222b22df64d04d74bef95f07ed8eb9cba9da1f7ea1a96f7383416"),
    "ewmeas.rda": (_POMP, "ab4c27d941dfdae0f78546dd5afe7f769ae3c9baa10812a74a0b7c76c872b1c6"),
    "ewcitmeas.rda": (_POMP, "6a175e3b6d297d22f398a7f1b5cb7550569cc3a9ebf4db80a2e8caef3c47d9a3"),
    "LondonYorke.rda": (_POMP, "c6045529e05c34a09db0277928730e152b0372cb3453127953ff6d2087ddfbd7"),
    "parus.csv": (_POMP, "d1eac5446f1df871c7481fe9dad7bb6c2ee12ee40d3c7f06091dc180555b1e6b"),
    "cholera.csv": (_DACCA, "dd8b4488202b8ea5ac6066f7cbe792083eff05c9888b57c0f69807cbe8169066"),
    "covart.csv": (_DACCA, "7b5730c103129e9f7934011ecbedc428e3ffff972aebd6d4c2b19f67eed46bd2"),
    "covars.csv": (_DACCA, "a6620595d01c1f077dba0bf2eebe5b6d8a3faffbe28da41737dcdca8ee2e8028"),
    "twentycities.rda": (_POMP_SITE, "767893e9fc79e315f16cc328f2e9bfdd04cbd925bb62b5670d29a03754f94a8e"),
    "AK_mles.csv": (_MEASLES, "c9dd976d5f4573484b4a8b78444e4ab5471f4c798ceb9c40088ff25774d5ea55"),
    "niamey.csv": (_ICTP, "4635d9512f1cbe2f13a28fed3340f4030144ac5326364c238ce21104a520a251"),
    "w2data1.txt": (_DTU, "a3d949e2b26715361352721bbfdb8d37750fb48021cc30419fda97451ae9042c"),
    "w2data2.txt": (_DTU, "a6273463ef399fde0f9ea2ed8d487f7831076077427886c3b4e56051466ddf1f"),
}


def locate(name: str) -> Path:
    """A checked copy of a file: from `POMPRS_DATA_DIR` if it is there, or else downloaded once and cached."""
    folder, sha256 = FILES[name]
    url = f"{SERVER}/{folder}/{name}"
    own_folder = os.environ.get("POMPRS_DATA_DIR")
    if own_folder and os.path.isfile(own := Path(own_folder).expanduser() / name):
        _check_own_copy(own, url, sha256)
        return own
    return _download(name, url, sha256, own_folder)


def _check_own_copy(path: Path, url: str, sha256: str) -> None:
    try:
        found = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    if found != sha256:
        raise DataError(
            f"{path} is not the published file: its SHA-256 is {found}, not {sha256}. Saving it from a "
            f"spreadsheet or changing its line ends is enough to alter it. Replace it with {url}, "
            "or move it out of POMPRS_DATA_DIR."
        )


def _download(name: str, url: str, sha256: str, own_folder: str | None) -> Path:
    import pooch

    cache = os.environ.get("POMPRS_CACHE_DIR") or pooch.os_cache("pomprs")
    by_hand = (
        f"put a copy in POMPRS_DATA_DIR ({own_folder}), which has none"
        if own_folder
        else "put a copy in a folder, and name that folder in the environment variable POMPRS_DATA_DIR"
    )
    try:
        return Path(pooch.retrieve(url, known_hash=f"sha256:{sha256}", fname=name, path=cache))
    except OSError as error:
        # The errors of requests are OSErrors too, but only those of the disk have a number.
        if error.errno is not None or isinstance(error, PermissionError):
            raise DataError(
                f"Cannot keep {name} in {cache}: {error.strerror or 'permission denied'}. Name a folder "
                f"that you can write to in the environment variable POMPRS_CACHE_DIR, or {by_hand}."
            ) from error
        status = getattr(getattr(error, "response", None), "status_code", None)
        reason = f"the server answered {status}" if status else "the connection failed or was cut"
        raise DataError(
            f"Could not download {url}: {reason}. Check the network and try again, or {by_hand}."
        ) from error
    except ValueError as error:
        raise DataError(
            f"What came from {url} does not have the SHA-256 of the published file, {sha256}, and was "
            f"thrown away. A proxy or a login page may have replaced it. Try again, or {by_hand}."
        ) from error
