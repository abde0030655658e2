"""Running tasks on a Dask cluster. vbmi only connects to a scheduler: it listens on no port."""

import json
import logging
import pickle
import re
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from vbmi_cli.messages import InputError, RunError
from vbmi_cli.parallel.versions import differences, installed_versions

SECONDS_TO_CONNECT = 5
SECONDS_WITHOUT_WORKERS = 600  # a batch queue may take a while to start them
SECONDS_BETWEEN_POLLS = 0.5


def check_cluster(scheduler: str) -> int:
    """Fail now, before any long work, if the cluster cannot be used. Returns its number of workers."""
    with _connect(scheduler) as client:
        _check_versions(client)
        return len(client.nthreads())


def run_on_cluster(
    function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], scheduler: str
) -> Generator[tuple[Any, Any], None, None]:
    with _connect(scheduler) as client:
        import cloudpickle
        from distributed import wait

        _check_versions(client)
        # A task, not scattered data: the scheduler can make it again when the workers that hold it are
        # lost, and forgets it when this client goes, however it goes.
        work = client.submit(pickle.loads, cloudpickle.dumps((function, shared)), pure=False)

        def submit_to(worker: str, *call: Any) -> Any:
            return client.submit(*call, pure=False, workers=[worker], allow_other_workers=True)

        # Dask drops spare replicas between tasks, and would send them again. A worker's own key stays.
        own_work = cache(lambda worker: submit_to(worker, _same, work))
        waiting = deque(items)
        running: dict[Any, tuple[str, Any]] = {}
        while waiting or running:
            # Dask would queue all the tasks where the data already are, so each is sent to an idle thread.
            idle = _threads(client) - Counter(worker for worker, _ in running.values())
            for worker in islice(idle.elements(), len(waiting)):
                item = waiting.popleft()
                task = pickle.dumps((item, installed_versions()))
                running[submit_to(worker, _run_task, own_work(worker), task)] = worker, item
            with suppress(TimeoutError):
                wait(list(running), timeout=SECONDS_BETWEEN_POLLS, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                try:
                    result, error = future.result(timeout=SECONDS_WITHOUT_WORKERS)
                except TimeoutError:  # lost with the last worker before it was fetched
                    continue
                if error is not None:
                    raise _TaskFailed(error)
                yield running.pop(future)[1], result


class _TaskFailed(Exception):
    """Carries a task's own error past the handling of Dask's."""


def _same(work: Any) -> Any:
    return work


def _run_task(work: tuple[Callable[[Any, Any], Any], Any], task: bytes) -> tuple[Any, Exception | None]:
    """Errors are returned: raised, they would be logged on the worker, with the data among the arguments."""
    function, shared = work
    item, versions = pickle.loads(task)
    if unlike := differences(installed_versions(), versions):
        return None, RunError(_mismatch("A worker that joined late", unlike))
    try:
        return function(shared, item), None
    except Exception as error:
        return None, error


def _threads(client: Any) -> Counter[str]:
    """Each worker's number of threads, once there is a worker."""
    deadline = time.monotonic() + SECONDS_WITHOUT_WORKERS
    while not (threads := client.nthreads()):
        if time.monotonic() > deadline:
            raise RunError(f"The Dask cluster has had no worker for {SECONDS_WITHOUT_WORKERS} seconds.")
        time.sleep(SECONDS_BETWEEN_POLLS)
    return Counter(threads)


@contextmanager
def _connect(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask. In vbmi\'s folder, run: pip install ".[cluster]"') from None

    address = _address(scheduler)
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # its failures reach us as exceptions
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        try:
            client = Client(address, timeout=SECONDS_TO_CONNECT)
        except ValueError as error:
            raise InputError(f"--scheduler {scheduler}: {error}. Write it like tcp://host:8786.") from None
        except (OSError, RuntimeError, TypeError) as error:
            reason = re.sub(r"^in <.*?>: ", "", str(error.__cause__ or error)) or "no answer"
            raise RunError(
                f"Cannot connect to a Dask scheduler at {address}: {reason}."
                " Check that it is running, and that both sides have the same TLS settings."
            ) from None
        try:
            yield client
        except _TaskFailed as failure:
            raise failure.args[0] from None
        except KilledWorker:
            raise RunError("One task killed several Dask workers. Give them more memory.") from None
        except (OSError, CancelledError):
            raise RunError(f"Lost the connection to the Dask scheduler at {address}.") from None
        finally:
            with suppress(OSError):
                client.close(timeout=2)


def _address(scheduler: str) -> str:
    """The address itself, or the one in a scheduler file, which may be a moment in coming."""
    path = Path(scheduler)
    if ":" in scheduler and not path.is_file():
        return scheduler
    deadline = time.monotonic() + SECONDS_TO_CONNECT
    while time.monotonic() < deadline:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return str(json.loads(path.read_bytes())["address"])
        time.sleep(SECONDS_BETWEEN_POLLS)
    raise RunError(
        f"{scheduler} is neither a Dask scheduler file nor an address like tcp://host:8786."
        " Check that the scheduler is running."
    )


def _check_versions(client: Any) -> None:
    try:
        reports = {"The scheduler": client.run_on_scheduler(_versions)}
    except ImportError as error:
        reports = {"The scheduler": error}
    for address, report in client.run(_versions, on_error="return").items():
        reports[f"The worker at {address}"] = report
    ours = _versions()
    for machine, report in reports.items():
        if isinstance(report, ImportError):
            raise RunError(f"{machine} cannot run vbmi: {report}. Install it there.")
        # Any other error is from a worker on its way out.
        if isinstance(report, dict) and (unlike := differences(report, ours)):
            raise RunError(_mismatch(machine, unlike))


def _versions() -> dict[str, str]:
    from distributed import __version__ as dask_version

    return installed_versions() | {"distributed": dask_version}


def _mismatch(machine: str, unlike: str) -> str:
    return f"{machine} has other versions than this machine: {unlike}. Install the same on both."
