"""The versions of the software that decides an imputed file's bytes."""

import hashlib
import platform
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from vbmi_cli.version import __version__

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "pyreadstat")
PACKAGE = Path(__file__).parents[1]
# Drafting types the columns under `other_columns: infer`.
DECIDING_PACKAGES = ("spec", "drafting", "survey", "imputation", "engine")


@cache
def installed_versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in LIBRARIES}
    return {"vbmi": __version__, "python": platform.python_version()} | libraries


@cache
def engine_fingerprint(package: Path = PACKAGE) -> str:
    """A hash of the source that decides the draws, the same wherever and however it was checked out."""
    sources = {
        path.relative_to(package).as_posix(): path.read_bytes().splitlines()
        for name in DECIDING_PACKAGES
        for path in (package / name).rglob("[!.]*.py")
    }
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]


def differences(theirs: Mapping[str, str | None], ours: Mapping[str, str]) -> str:
    """Such as "numpy 1.26.4, not 2.1.0"; empty if they agree. Python's patch releases count as one."""

    def release(name: str, version: str | None) -> list[str]:
        return str(version).split(".")[: 2 if name == "python" else None]

    return "; ".join(
        f"{name} {theirs[name]}, not {version}" if theirs.get(name) else f"no {name}"
        for name, version in ours.items()
        if release(name, theirs.get(name)) != release(name, version)
    )
