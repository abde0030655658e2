"""Running tasks on a Dask cluster."""

import pickle
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from vbmi_cli.messages import RunError
from vbmi_cli.parallel.dask_connection import SECONDS_BETWEEN_POLLS, TaskFailed, connect
from vbmi_cli.parallel.dask_workers import SECONDS_WITHOUT_WORKERS, Watch, cluster_versions, mismatch
from vbmi_cli.parallel.versions import differences


class Attempt(NamedTuple):
    worker: str
    position: int  # of the item
    keys: frozenset[str]  # of the task, and of those that bring it the shared data


def check_cluster(scheduler: str) -> int:
    """Fail now, before any long work, if the cluster cannot be used. Returns its number of workers."""
    with connect(scheduler) as client:
        return len(Watch(client).look())


def run_on_cluster(
    function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], scheduler: str
) -> Generator[tuple[Any, Any], None, None]:
    with connect(scheduler) as client:
        import cloudpickle
        from distributed import wait

        def submit_to(worker: str, *call: Any) -> Any:
            return client.submit(*call, pure=False, workers=[worker], allow_other_workers=True)

        watch, work = Watch(client), None
        # Dask drops spare replicas between tasks, and would send them again. A worker's own key stays.
        own_work = cache(lambda worker, work: submit_to(worker, _same, work))
        unfinished = dict(enumerate(items))
        running: dict[Any, Attempt] = {}
        while unfinished:
            workers = watch.usable()
            held = {key for state in workers.values() for key in state.held}
            # Dask would queue all the tasks where the data already are, so each is sent to an idle thread.
            # It never moves a task off a paused worker, so such a task is sent again, and the first one wins.
            idle = Counter({worker: state.threads for worker, state in workers.items() if not state.paused})
            idle -= Counter(attempt.worker for attempt in running.values() if not attempt.keys & held)
            moving = {attempt.position for attempt in running.values() if not attempt.keys & held}
            waiting = (position for position in unfinished if position not in moving)
            for worker, position in zip(idle.elements(), waiting, strict=False):
                if work is None or work.key in held:
                    # A task, not scattered data: the scheduler can make it again when the workers that hold
                    # it are lost, and forgets it when this client goes, however it goes.
                    work = submit_to(worker, pickle.loads, cloudpickle.dumps((function, shared)))
                data, task = own_work(worker, work), pickle.dumps((items[position], cluster_versions()))
                future = submit_to(worker, _run_task, data, task)
                running[future] = Attempt(worker, position, frozenset({work.key, data.key, future.key}))
            if not running:  # the only workers are paused, and busy for another client
                time.sleep(SECONDS_BETWEEN_POLLS)
                continue
            with suppress(TimeoutError):
                wait(list(running), timeout=SECONDS_BETWEEN_POLLS, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                if future in running and (outcome := _fetched(future, watch)):
                    done = running[future].position
                    running = {other: each for other, each in running.items() if each.position != done}
                    yield unfinished.pop(done), outcome[0]


def _fetched(future: Any, watch: Watch) -> tuple[Any] | None:
    """A finished task's result; None if it was lost with the last worker before it was fetched."""
    from distributed import KilledWorker

    try:
        result, error = future.result(timeout=SECONDS_WITHOUT_WORKERS)
    except TimeoutError:
        return None
    except (KilledWorker, OSError, CancelledError):
        raise
    except Exception as failure:  # Dask gave the task to a worker that has joined since the last look
        watch.look()
        raise RunError(
            f"A Dask worker cannot run vbmi: {failure}. Install the same versions there."
        ) from None
    if error is not None:
        raise TaskFailed(error)
    return (result,)


def _same(work: Any) -> Any:
    return work


def _run_task(work: tuple[Callable[[Any, Any], Any], Any], task: bytes) -> tuple[Any, Exception | None]:
    """Errors are returned: raised, they would be logged on the worker, with the data among the arguments."""
    function, shared = work
    item, versions = pickle.loads(task)
    if unlike := differences(cluster_versions(), versions):
        return None, RunError(mismatch("A worker that joined late", unlike))
    try:
        return function(shared, item), None
    except Exception as error:
        return None, error
