"""The versions of the software that decides an imputed file's bytes."""

import platform
from collections.abc import Mapping
from functools import cache

from vbmi_cli.version import __version__

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "pyreadstat")


@cache
def installed_versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in LIBRARIES}
    return {"vbmi": __version__, "python": platform.python_version()} | libraries


def differences(theirs: Mapping[str, str | None], ours: Mapping[str, str]) -> str:
    """Such as "numpy 1.26.4, not 2.1.0"; empty if they agree. Python's patch releases count as one."""

    def release(name: str, version: str | None) -> list[str]:
        return str(version).split(".")[: 2 if name == "python" else None]

    return "; ".join(
        f"{name} {theirs[name]}, not {version}" if theirs.get(name) else f"no {name}"
        for name, version in ours.items()
        if release(name, theirs.get(name)) != release(name, version)
    )
