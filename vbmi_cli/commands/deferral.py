"""Sparing a short process the import of modules that a library names and never uses."""

import importlib.util
import sys

# SciPy copies every attribute of NumPy, which loads these: a Fortran compiler's front end, and unittest.
UNUSED_NUMPY = ("f2py", "testing", "polynomial", "ctypeslib")


def defer_unused_numpy() -> None:
    """Have these subpackages load when something is first taken from them. Call before importing SciPy."""
    import numpy as np

    for part in UNUSED_NUMPY:
        name = f"numpy.{part}"
        if name not in sys.modules and (found := importlib.util.find_spec(name)) and found.loader:
            found.loader = importlib.util.LazyLoader(found.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(found)
            found.loader.exec_module(module)
            setattr(np, part, module)
