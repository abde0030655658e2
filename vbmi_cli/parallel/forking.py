"""Forked workers, which share the parent's data and compiled code and never outlive it (Linux).

Each has a pipe of its own. The standard pools share one, and hang when a worker is killed while writing.
"""

import ctypes
import gc
import multiprocessing
import os
import signal
import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from vbmi_cli.messages import RunError
from vbmi_cli.parallel.signals import STOP_SIGNALS

PR_SET_PDEATHSIG = 1


def run_in_forks(
    function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any], jobs: int
) -> Generator[tuple[Any, Any], None, None]:
    workers: dict[Connection, BaseProcess] = {}
    running: dict[Connection, int] = {}
    waiting = iter(range(len(items)))

    def give_next_task(pipe: Connection) -> None:
        if (position := next(waiting, None)) is not None:
            running[pipe] = position
            with suppress(ConnectionError):  # a dead worker is reported when its answer is due
                pipe.send(position)

    try:
        for _ in range(jobs):
            give_next_task(_start_worker(lambda position: function(shared, items[position]), workers))
        while running:
            ready = wait(list(running))
            # Answers before deaths, so that no finished work is lost.
            for pipe in sorted(filter(ready.__contains__, running), key=lambda p: not workers[p].is_alive()):
                result = _receive(pipe, workers[pipe])
                item = items[running.pop(pipe)]
                give_next_task(pipe)
                yield item, result
    finally:
        for worker in workers.values():
            worker.kill()
        for pipe, worker in workers.items():
            worker.join()
            pipe.close()


def _start_worker(task: Callable[[int], Any], workers: dict[Connection, BaseProcess]) -> Connection:
    ours, theirs = multiprocessing.Pipe()
    worker = multiprocessing.get_context("fork").Process(target=_serve, args=(task, theirs, os.getpid()))
    # Held back until the child has dropped our handlers and we have the child on record.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        worker.start()
        workers[ours] = worker
    finally:
        theirs.close()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return ours


def _serve(task: Callable[[int], Any], pipe: Connection, parent: int) -> None:
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        return
    gc.freeze()  # collecting the parent's objects would copy every page that holds one
    for number in STOP_SIGNALS:
        # A terminal signals the whole group, and it is for the parent to stop its workers.
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    while True:
        position = pipe.recv()
        try:
            pipe.send((task(position), None))
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            pipe.send((None, error))


def _receive(pipe: Connection, worker: BaseProcess) -> Any:
    try:
        result, error = pipe.recv()
    except (EOFError, OSError):
        worker.join()
        raise RunError(_explain_death(worker.exitcode or 0)) from None
    if error is not None:
        raise error
    return result


def _explain_death(status: int) -> str:
    if status >= 0:
        return f"A worker process ended early, with status {status}."
    advice = " If memory ran out, lower --jobs." if -status == signal.SIGKILL else ""
    return f"A worker process was killed by {signal.Signals(-status).name}.{advice}"
