from types import SimpleNamespace

import pytest

from vbmi_cli.imputation import compiling
from vbmi_cli.parallel.resources import COMPILER_BYTES


@pytest.mark.parametrize(("room", "workers"), [(3.5, 3), (100, 16)])
def test_no_more_workers_compile_than_fit_in_memory(monkeypatch, room, workers):
    started = []

    def run_tasks(function, kernels, places, jobs):
        started.append(jobs)
        yield from ()

    monkeypatch.setattr(compiling, "run_tasks", run_tasks)
    monkeypatch.setattr(compiling, "kernels_for", lambda problem: [])
    monkeypatch.setattr(compiling, "resident_memory", lambda: COMPILER_BYTES)
    monkeypatch.setattr(compiling, "usable_memory", lambda: int((1 + room) * COMPILER_BYTES))
    compiling.load_kernels(SimpleNamespace(problem=None), 16)
    assert started == [workers]
