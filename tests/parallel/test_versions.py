import shutil
import subprocess
import sys

import pytest

from vbmi_cli.parallel.versions import PACKAGE, engine_fingerprint


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(PACKAGE, tmp_path / "elsewhere", ignore=shutil.ignore_patterns("__pycache__"))


def test_the_fingerprint_ignores_the_place_the_line_ends_and_other_packages(copy):
    for path in copy.rglob("*.py"):
        path.write_bytes(b"\r\n".join(path.read_bytes().splitlines()))
    (copy / "report" / "more.py").write_text("x = 1")
    assert engine_fingerprint(copy) == engine_fingerprint()


@pytest.mark.parametrize("package", ["engine/methods", "survey", "imputation", "spec/language"])
def test_the_fingerprint_follows_the_code_that_decides_the_draws(copy, package):
    with (copy / package / "__init__.py").open("a") as source:
        source.write("x = 1\n")
    assert engine_fingerprint(copy) != engine_fingerprint()


def test_the_fingerprint_loads_no_numerical_library():
    code = (
        "import sys; from vbmi_cli.parallel.versions import engine_fingerprint as f; f(); "
        "print({'numba', 'numpy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
