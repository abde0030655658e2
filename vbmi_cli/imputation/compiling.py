"""Getting a plan's kernels ready: from the cache, or compiled on every core."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

from vbmi_cli.engine.kernels.jit.decorators import Kernel
from vbmi_cli.engine.precompile import kernels_for
from vbmi_cli.imputation.plan import Plan
from vbmi_cli.parallel.executors import run_tasks
from vbmi_cli.parallel.resources import COMPILER_BYTES, resident_memory, usable_memory


def load_kernels(
    plan: Plan, jobs: int, announce: Callable[[], AbstractContextManager[Any]] = nullcontext
) -> None:
    """Into this process, so that forked workers need not. Any compiling is done within `announce()`."""
    kernels = [kernel for kernel in kernels_for(plan.problem) if not kernel.is_loaded]
    lacking = [kernel for kernel in kernels if not kernel.entry.exists()]
    # A module's kernels share routines, which a process compiles once.
    by_module: dict[str, list[Kernel]] = defaultdict(list)
    for kernel in lacking:
        by_module[kernel.function.__module__].append(kernel)
    jobs = min(jobs, (usable_memory() - resident_memory()) // COMPILER_BYTES)
    # The workers' code comes back through the cache. What no cache would take is compiled again here.
    with announce() if lacking else nullcontext():
        with closing(run_tasks(lambda _, group: _load(group), None, by_module.values(), jobs)) as compiled:
            for group, _ in compiled:
                if not group[0].entry.exists():
                    break
        _load(kernels)


def _load(kernels: list[Kernel]) -> None:
    for kernel in kernels:
        _ = kernel.compiled
