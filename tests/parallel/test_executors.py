import os
import sys

import pytest

from vbmi_cli.messages import InputError, RunError
from vbmi_cli.parallel.executors import run_in_threads, run_tasks

forks = pytest.mark.skipif(sys.platform != "linux", reason="workers are threads here")


@pytest.mark.parametrize("run", [run_tasks, run_in_threads])
@pytest.mark.parametrize("jobs", [1, 3])
def test_every_item_is_done_once(run, jobs):
    assert sorted(run(pow, 2, range(7), jobs)) == [(item, 2**item) for item in range(7)]
    assert list(run(pow, 2, [], jobs)) == []


@pytest.mark.parametrize("run", [run_tasks, run_in_threads])
def test_a_tasks_error_keeps_its_kind(run):
    def refuse(shared, item):
        raise InputError("first", "second")

    with pytest.raises(InputError) as caught:
        list(run(refuse, None, range(3), 2))
    assert caught.value.args == ("first", "second")


@forks
def test_leaving_early_ends_the_workers():
    results = run_tasks(lambda shared, item: os.getpid(), None, range(100), 2)
    _, worker = next(results)
    assert worker != os.getpid()
    results.close()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


@forks
def test_a_worker_that_exits_is_an_error():
    with pytest.raises(RunError, match="with status 3"):
        list(run_tasks(lambda shared, item: os._exit(3), None, range(2), 2))
