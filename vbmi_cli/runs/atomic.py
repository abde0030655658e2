"""Writing a file so that its name never shows part of it."""

import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vbmi_cli.messages import InputError, RunError
from vbmi_cli.runs.access import Access

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_path(
    path: str | Path, like: Path | Access | None = None, scratch: Path | None = None
) -> Iterator[Path]:
    """Yield a temporary path with the same extension, which becomes `path` if the block ends well.

    The file is no more readable than `like`. It is written beside `path`, or in `scratch` on the same disk.
    "-" is standard output; that, a device or a named pipe gets the bytes once they are all there.
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if str(path) == "-" or (target.exists() and not target.is_file()):
        with _streamed(target) as partial:
            yield partial
        return
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    access = Access.like([like]) if isinstance(like, Path) else like or Access()
    destination = target.resolve()
    partial = partial_path(scratch or destination.parent, target.name)
    try:
        with explain_write_errors(target):
            access.create_file(partial)
            yield partial
            flush_to_disk(partial)
            partial.replace(destination)
    finally:
        if partial.exists():
            partial.unlink()


def partial_path(folder: Path, name: str) -> Path:
    return folder / f"{PARTIAL_PREFIX}{os.urandom(4).hex()}-{name[-50:]}"


def flush_to_disk(path: Path) -> None:
    """Without this, a power cut can leave a renamed file empty, and NFS reports a full disk too late."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        if error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.ENAMETOOLONG):
            raise InputError(f"Cannot write {path}: {reason}. Choose another place with --out.") from error
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = " Make room on the disk." if full else ""
        raise RunError(f"Cannot write {path}: {reason}.{advice}") from error


@contextmanager
def _streamed(target: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="vbmi-") as folder:
        partial = Path(folder, target.name)
        yield partial
        with partial.open("rb") as whole:
            if str(target) == "-":
                sys.stdout.flush()
                shutil.copyfileobj(whole, sys.stdout.buffer)
            else:
                with target.open("wb") as stream:
                    shutil.copyfileobj(whole, stream)
