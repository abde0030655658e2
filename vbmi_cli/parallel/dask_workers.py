"""A Dask cluster's workers: whether each has our software, and whether it can take work."""

import logging
import time
from typing import Any, NamedTuple

from vbmi_cli.messages import Notice, RunError
from vbmi_cli.parallel.dask_connection import SECONDS_BETWEEN_POLLS
from vbmi_cli.parallel.versions import differences, engine_fingerprint, installed_versions

SECONDS_WITHOUT_WORKERS = 600  # a batch queue may take a while to start them
_log = logging.getLogger(__name__)


class WorkerState(NamedTuple):
    threads: int
    paused: bool = False  # Dask starts no task on a worker that is near its memory limit
    executing: bool = False  # while it is paused
    held: frozenset[str] = frozenset()  # the keys of the tasks that wait on it while it is paused


class Watch:
    """The cluster's workers, each checked when it is first seen."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.checked: set[str] = set()
        self.has_warned = False
        try:
            report = client.run_on_scheduler(cluster_versions)
        except OSError:
            raise
        except Exception as error:
            report = error
        _check_report("The scheduler", report)

    def look(self) -> dict[str, WorkerState]:
        listed = self.client.sync(self.client.scheduler.identity)["workers"]
        workers = {at: WorkerState(each["nthreads"]) for at, each in listed.items()}
        if any(each["status"] != "running" for each in listed.values()):
            workers = self.client.run_on_scheduler(_worker_states)  # it logs each call, so only when needed
        if new := sorted(workers.keys() - self.checked):
            for address, report in self.client.run(cluster_versions, workers=new, on_error="return").items():
                _check_report(f"The worker at {address}", report)
            self.checked.update(new)
        return workers

    def usable(self) -> dict[str, WorkerState]:
        """The workers, once one of them is at work or can take some."""
        deadline = time.monotonic() + SECONDS_WITHOUT_WORKERS
        while True:
            workers = self.look()
            stalled = sum(state.paused and not state.executing for state in workers.values())
            paused = f"Dask has paused {stalled} of {len(workers)} workers for lack of memory"
            advice = "Start them with a larger --memory-limit: --dry-run estimates the need."
            if stalled and not self.has_warned:
                self.has_warned = True
                _log.warning(
                    Notice("workers_paused", (), f"{paused}; none gets work until it resumes. {advice}")
                )
            if stalled < len(workers):
                return workers
            if time.monotonic() > deadline:
                raise RunError(
                    f"{paused}, and none has resumed in {SECONDS_WITHOUT_WORKERS} seconds. {advice}"
                    if workers
                    else f"The Dask cluster has had no worker for {SECONDS_WITHOUT_WORKERS} seconds."
                )
            time.sleep(SECONDS_BETWEEN_POLLS)


def _worker_states(dask_scheduler: Any) -> dict[str, WorkerState]:
    """Runs on the scheduler."""
    states = {}
    for address, worker in dask_scheduler.workers.items():
        if worker.status.name in ("running", "paused"):
            paused = worker.status.name == "paused"
            held = frozenset(
                task.key for task in worker.processing if paused and task not in worker.executing
            )
            states[address] = WorkerState(worker.nthreads, paused, bool(worker.executing), held)
    return states


def _check_report(machine: str, report: dict[str, str] | Exception) -> None:
    # Dask passes a failed import on as a plain Exception. An OSError is from a worker on its way out.
    if isinstance(report, Exception) and not isinstance(report, OSError):
        raise RunError(f"{machine} cannot run vbmi: {report}. Install this version of it there.")
    if isinstance(report, dict) and (unlike := differences(report, cluster_versions())):
        raise RunError(mismatch(machine, unlike))


def cluster_versions() -> dict[str, str]:
    from distributed import __version__ as dask_version

    return installed_versions() | {"engine": engine_fingerprint(), "distributed": dask_version}


def mismatch(machine: str, unlike: str) -> str:
    return f"{machine} has other versions than this machine: {unlike}. Install the same on both."
