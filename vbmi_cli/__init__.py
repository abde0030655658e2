"""Multiple imputation of clustered, high-dimensional survey data by variational Bayes."""

from typing import TYPE_CHECKING, Any

from vbmi_cli.messages import InputError
from vbmi_cli.version import __version__

if TYPE_CHECKING:
    from vbmi_cli.api import analyze, impute, load_spec, pool

__all__ = ["InputError", "__version__", "analyze", "impute", "load_spec", "pool"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `vbmi --help` does not wait for pandas and numba.
    if name in __all__:
        from vbmi_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
