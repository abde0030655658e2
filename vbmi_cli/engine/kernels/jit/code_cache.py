"""Machine code on disk, safe from damage, a full disk and unlike machines that compile at once.

numba trusts its cache, and rewrites it in place. So it only ever sees a private copy of one kernel's entry.
An entry is a folder that is named by all that decides the code, has a checksum, and appears whole or not at
all. Whatever is wrong with one, it is a miss.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np

_CHECKSUM = "sha256"
_PACKAGE = Path(__file__).parent


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def machine() -> str:
    """The processor that numba compiles for, and the software that does it."""
    processor = numba.config.CPU_NAME or llvm.get_host_cpu_name(), numba.config.CPU_FEATURES
    features = "" if processor[1] is not None else llvm.get_host_cpu_features().flatten()
    software = sys.version_info[:2], numba.__version__, np.__version__, llvm.llvm_version_info
    return _digest(llvm.get_process_triple(), processor, features, software)


def places() -> Iterator[Path]:
    """The folders that may hold this installation's entries, the best first."""
    own = f"vbmi-{_digest(str(_PACKAGE))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
        if not os.path.exists(chosen) or os.access(chosen, os.W_OK):
            return
    yield _PACKAGE / "__pycache__" / own
    if os.path.isabs(home := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")):
        yield Path(home, "vbmi", own)
    with suppress(OSError, AttributeError):  # Windows has no user ids
        # Only this user may write there, since what is found there is run.
        (folder := Path(tempfile.gettempdir(), f"vbmi-cache-{os.getuid()}")).mkdir(0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o077:
            yield folder / own


class Entry:
    """One kernel's code, for its `sources` and this machine."""

    def __init__(self, kernel: str, sources: str) -> None:
        self.kernel, self.edition = kernel, f"{kernel}.{_digest(sources)}"
        self.name = f"{self.edition}.{machine()}"

    def exists(self) -> bool:
        return any(_is_sound(place / self.name) for place in places())

    def copy_into(self, scratch: Path) -> None:
        """Leaves `scratch` empty if no place has a sound entry."""
        for place in places():
            with suppress(OSError):
                _copy(place / self.name, scratch)
            if _is_sound(scratch):
                return
            shutil.rmtree(scratch)
            scratch.mkdir(0o700)

    def keep(self, scratch: Path) -> None:
        """What numba has written in `scratch`, if anything, in the first place that will take it."""
        if _is_sound(scratch):
            return
        (scratch / _CHECKSUM).write_bytes(_checksum(scratch))
        for place in places():
            partial = place / f"{self.name}.{os.urandom(8).hex()}"
            try:
                _copy(scratch, partial)
                for old in place.glob(f"{self.kernel}.*"):
                    if old.name == self.name or not old.name.startswith(self.edition):
                        shutil.rmtree(old, ignore_errors=True)
                partial.rename(place / self.name)
                return
            except OSError:
                shutil.rmtree(partial, ignore_errors=True)
                if _is_sound(place / self.name):  # another process was quicker
                    return


def _files(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def _copy(source: Path, target: Path) -> None:
    """Without their permissions: a scratch folder is private, and an entry is for all who share the cache."""
    for file in _files(source):
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / file, target / file)


def _checksum(folder: Path) -> bytes:
    files = (folder / file for file in _files(folder) if file.name != _CHECKSUM)
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest().encode()


def _is_sound(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    return False
