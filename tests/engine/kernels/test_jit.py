import ast
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from vbmi_cli.engine import kernels
from vbmi_cli.engine.kernels.jit import code_cache, decorators
from vbmi_cli.engine.kernels.rows.probabilities import pick


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a kernel that adds a number, as a new process would. Gives its value and its cache hits."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(number=1, imported=0):
        decorators._sources.cache_clear()
        path, text = tmp_path / "adding.py", f"def add(x: int):\n    return x + {number} + IMPORTED\n"
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("adding", path))
        monkeypatch.setitem(sys.modules, "adding", module)
        module.IMPORTED = imported
        module.__spec__.loader.exec_module(module)
        add = decorators.kernel(module.add)
        return add(1), len(add.compiled.stats.cache_hits)

    return run


def flip_a_bit_of_the_code(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("*.nbi", lambda content: content[:40]),
        ("*.nbi", lambda content: b""),
        ("*.nbc", lambda content: content[:400]),
        ("*.nbc", lambda content: bytes(len(content))),
        ("*.nbc", flip_a_bit_of_the_code),
        ("sha256", lambda content: b"\xff"),
    ],
)
def test_a_damaged_entry_is_made_again(start, tmp_path, name, damage):
    start()
    (path,) = tmp_path.rglob(name)
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [(2, 0), (2, 1)]


def no_space(*_, **__):
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize(
    ("module", "step"), [(shutil, "copyfile"), (os, "replace"), (tempfile, "mkdtemp"), (Path, "write_bytes")]
)
def test_a_full_disk_stops_nothing_and_leaves_no_older_code_in_use(
    start, monkeypatch, tmp_path, module, step
):
    """Whether it shows in keeping the entry, in numba's own writing, or in making the private copy."""
    start(1)
    with monkeypatch.context() as full:
        full.setattr(module, step, no_space)
        assert start(5) == (6, 0)
    assert [start(5), start(5)] == [(6, 0), (6, 1)]
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


def test_unlike_machines_share_no_file(start, tmp_path, monkeypatch):
    start()
    first = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(code_cache, "machine", lambda: "another")
        assert start() == (2, 0)
    assert len(list(tmp_path.rglob("*.nb?"))) == 2 * len(first)
    assert {path: path.read_bytes() for path in first} == first
    assert start() == (2, 1)


def test_a_cache_that_cannot_be_written_is_still_read(start, tmp_path, monkeypatch):
    start()
    (tmp_path / "file").touch()
    places = [tmp_path / "file" / "unwritable", *code_cache.places()]
    monkeypatch.setattr(code_cache, "places", lambda: places)
    monkeypatch.setattr(Path, "rename", no_space)
    assert start() == (2, 1)


def test_the_code_of_an_older_source_is_removed(start, tmp_path):
    assert [start(1), start(2)] == [(2, 0), (3, 0)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_number_from_another_module_is_part_of_the_source(start):
    assert [start(imported=2), start(imported=3)] == [(4, 0), (5, 0)]


def test_an_array_of_another_type_gives_the_same_result():
    shares, classes = np.array([[0.2, 0.8], [0.9, 0.1]]), np.float32([4, 7])
    assert pick(shares.T, classes, np.broadcast_to(0.5, 2)).tolist() == [7, 4]


def test_numba_is_used_through_its_documented_modules():
    trees = [ast.parse(path.read_text()) for path in Path(kernels.__file__).parent.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("numba")]
    used = {
        f"{node.module}.{name.name}"
        for node in imports
        if node.module != "numba.extending"
        for name in node.names
    }
    assert used == {"numba.types"}
    assert not [
        node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]
    ]


RUN = """
import gc, sys, pandas as pd, vbmi_cli
from vbmi_cli.engine.kernels.jit.decorators import Kernel
from vbmi_cli.engine.selection import warm_up

def loaded():
    return {each for each in gc.get_objects() if isinstance(each, Kernel) and each.is_loaded}

def watched(*arguments, original=warm_up.warm_up):
    ready.update(loaded())
    return original(*arguments)

warm_up.warm_up, ready = watched, set()
frame = pd.read_parquet("sample_data/survey.parquet").head(3000)
spec = vbmi_cli.load_spec("configs/nsch.yaml")
for preset in ("published", "default"):
    list(vbmi_cli.impute(frame, spec.with_preset(preset), m=1, jobs=1))
    assert loaded() == ready, [each.__name__ for each in loaded() - ready]
    assert not any("for_other_types" in vars(each) for each in ready)
    print(len(ready))
"""


def test_a_run_gets_ready_the_kernels_that_it_needs_and_not_all(pytestconfig):
    output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", RUN], cwd=pytestconfig.rootpath)
    published, default = map(int, output.split())
    assert published < default / 2


def test_code_that_workers_compiled_gives_the_same_file(tmp_path, small_survey_in, start_vbmi, vbmi):
    survey = small_survey_in(tmp_path)
    survey.spec.write_text("variables: {age: continuous, score: continuous}")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    cold = start_vbmi(*survey.impute, "-j", 2, "-o", tmp_path / "cold", env=environment)
    assert "Compiling" in cold.communicate()[1] and vbmi(*survey.impute).exit_code == cold.returncode == 0
    assert len({(out / "imputation_002.csv").read_bytes() for out in (survey.out, tmp_path / "cold")}) == 1
    assert not list(tmp_path.glob("cache/*/derivatives*"))
