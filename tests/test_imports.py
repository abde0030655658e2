"""Imports point one way, from the commands inward."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import vbmi_cli

PACKAGE = Path(vbmi_cli.__file__).parent
BASE = {"messages", "version"}
TYPING = BASE | {"spec", "tables", "survey"}
READING = TYPING | {"drafting"}
RUNNING = READING | {"intake", "writing", "imputation", "analysis", "parallel"}
MAY_IMPORT = {
    "messages": set(),
    "version": set(),
    "engine": set(),
    "spec": BASE,
    "parallel": BASE,
    "tables": BASE | {"spec", "parallel"},
    "survey": TYPING,
    "writing": TYPING,
    "drafting": TYPING,
    "imputation": BASE | {"spec", "survey", "engine", "parallel"},
    "analysis": READING,
    "intake": READING | {"analysis"},
    "runs": RUNNING,
    "analyzing": TYPING | {"analysis", "runs"},
    "api": RUNNING | {"runs", "analyzing"},
    "export": TYPING | {"writing", "analysis", "runs"},
    "report": TYPING | {"analysis", "runs"},
    "simulation": RUNNING | {"engine", "runs"},
    "commands": RUNNING | {"runs", "analyzing", "export", "report", "simulation"},
    "__init__": BASE | {"api"},
    "__main__": {"commands"},
}
# The rooms of each large package, from the bottom up. Each imports only those before it.
ROOMS = {
    "engine": "tuning threads kernels design model problem sampler selection shrimp new_rows precompile",
    "engine.kernels": "jit rng rows fit",
    "imputation": "hierarchy variables earlier_cells record structure edits predictors targets plan "
    "diagnostics compiling imputer",
    "analysis": "errors estimands design pooling terms estimators inputs procedures tables figures summary "
    "completed",
    "drafting": "columns codes roles types skips identities checks open_questions inference statements waves "
    "codebooks spec_text draft",
    "tables.formats": "protocol selection labelled csv workbook parquet delta folders",
}
ENGINE_LIBRARIES = {"numpy", "scipy", "numba", "llvmlite", "threadpoolctl"}


def imports_of(layer):
    paths = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "layer",
    sorted({path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}),
)
def test_a_layer_imports_only_those_beneath_it(layer):
    assert {parts[1] for parts in imports_of(layer) if parts[0] == "vbmi_cli"} <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize("package", ROOMS)
def test_a_room_imports_only_those_beneath_it(package):
    rooms, prefix = ROOMS[package].split(), ["vbmi_cli", *package.split(".")]
    folder = package.replace(".", "/")
    assert set(rooms) == {path.stem for path in (PACKAGE / folder).glob("[!_.]*")}
    for place, room in enumerate(rooms):
        imports = imports_of(f"{folder}/{room}")
        used = {parts[len(prefix)] for parts in imports if parts[: len(prefix)] == prefix}
        assert used <= set(rooms[: place + 1]), room


def test_only_the_kernels_import_numba_or_are_compiled():
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if re.search(
            r"^\s*(import|from) (numba|llvmlite)|^@(kernel|long_kernel|routine)", path.read_text(), re.M
        )
    }
    assert users and all(path.startswith("engine/kernels/") for path in users)


def test_the_engine_needs_only_numerical_libraries():
    assert {parts[0] for parts in imports_of("engine")} - sys.stdlib_module_names == ENGINE_LIBRARIES | {
        "vbmi_cli"
    }


def test_the_python_functions_load_no_engine_until_they_impute():
    code = "import sys; from vbmi_cli import analyze, pool; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "vbmi_cli.api" in loaded and not {"vbmi_cli.imputation", "vbmi_cli.engine", "numba"} & set(loaded)
