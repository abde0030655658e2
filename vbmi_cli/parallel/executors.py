"""Running one function over many items: here, in worker processes, in threads or on a Dask cluster."""

import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from itertools import islice
from typing import TypeVar

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Iterable[Item],
    jobs: int,
    scheduler: str | None = None,
) -> Generator[tuple[Item, Result], None, None]:
    """Yield (item, function(shared, item)) as each completes, holding only a few results at a time.

    `shared` reaches each worker once. A task's exception is raised here. Closing the generator stops the
    workers. For Dask, `function` must be importable and `shared` picklable.
    """
    todo = list(items)
    jobs = min(jobs, len(todo))
    if scheduler is not None:
        from vbmi_cli.parallel.dask_cluster import run_on_cluster

        yield from run_on_cluster(function, shared, todo, scheduler)
    elif jobs <= 1:
        yield from ((item, function(shared, item)) for item in todo)
    elif sys.platform == "linux":  # elsewhere fork is absent, or unsafe with the system's libraries
        from vbmi_cli.parallel.forking import run_in_forks

        yield from run_in_forks(function, shared, todo, jobs)
    else:
        yield from run_in_threads(function, shared, todo, jobs)


def run_in_threads(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], jobs: int
) -> Generator[tuple[Item, Result], None, None]:
    from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

    waiting = iter(items)
    with ThreadPoolExecutor(jobs) as pool:
        running = {pool.submit(function, shared, item): item for item in islice(waiting, jobs)}
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                result = future.result()
                running |= {pool.submit(function, shared, item): item for item in islice(waiting, 1)}
                yield running.pop(future), result
