"""Running a study's replicates, and keeping every estimate and every failure."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vbmi_cli.engine.threads import one_blas_thread
from vbmi_cli.parallel.executors import run_tasks
from vbmi_cli.simulation.study import Estimates, Interval, Quantity, Study, random_stream

ABSENT = Interval(np.nan)


@dataclass(frozen=True)
class ReplicateResult:
    values: np.ndarray  # (pairs of method and quantity, 3): estimate, low, high; NaN where it failed
    failures: dict[str, str]  # by method: the reason for its NaN rows
    coefficients: dict[str, np.ndarray]


@dataclass(frozen=True)
class Outcomes:
    replicates: pd.DataFrame  # one row per replicate, method and quantity
    coefficients: dict[str, np.ndarray]  # each method's, in the first replicate


def run_study(
    study: Study,
    replicates: int,
    jobs: int = 1,
    scheduler: str | None = None,
    advance: Callable[[], None] = lambda: None,
) -> Outcomes:
    """ReplicateResult r depends only on the study, its seed and r."""
    finished = {}
    if scheduler is None:  # the first one compiles and imports what every forked worker then inherits
        finished[1] = run_replicate(study, 1)
        advance()
    todo = range(len(finished) + 1, replicates + 1)
    with closing(run_tasks(run_replicate, study, todo, jobs, scheduler)) as tasks:
        for number, replicate in tasks:
            finished[number] = replicate
            advance()
    return Outcomes(
        _table(study, [finished[number] for number in sorted(finished)]), finished[1].coefficients
    )


def run_replicate(study: Study, number: int) -> ReplicateResult:
    with one_blas_thread():
        sample = study.draw(random_stream(study.seed, number, "data"))
        found = {method: _attempt(study, method, sample, number) for method in study.methods}
    values = np.array([found[method].values.get(quantity.name, ABSENT) for method, quantity in _pairs(study)])
    values[~np.isfinite(values[:, 0])] = np.nan
    coefficients = {method: one.coefficients for method, one in found.items() if one.coefficients is not None}
    failures = {method: one.failure for method, one in found.items()}
    return ReplicateResult(values, failures, coefficients if number == 1 else {})


def _attempt(study: Study, method: str, sample: object, number: int) -> Estimates:
    try:
        return study.estimate(method, sample, random_stream(study.seed, number, method))
    except MemoryError:
        raise  # the machine's failure, not the method's
    except Exception as error:
        return Estimates(failure=f"{type(error).__name__}: {error}")


def _pairs(study: Study) -> list[tuple[str, Quantity]]:
    return [(method, q) for method in study.methods for q in study.quantities if method in q.methods]


def _table(study: Study, replicates: list[ReplicateResult]) -> pd.DataFrame:
    pairs, count = _pairs(study), len(replicates)
    values = np.vstack([replicate.values for replicate in replicates])
    reasons = [replicate.failures[method] for replicate in replicates for method, _ in pairs]
    return pd.DataFrame(
        {
            "study": study.name,
            "replicate": np.repeat(np.arange(1, count + 1), len(pairs)),
            "method": [method for method, _ in pairs] * count,
            "quantity": [quantity.name for _, quantity in pairs] * count,
            "truth": [quantity.truth for _, quantity in pairs] * count,
            "estimate": values[:, 0],
            "conf_low": values[:, 1],
            "conf_high": values[:, 2],
            "failure": pd.Series(reasons, dtype="string").where(np.isnan(values[:, 0])),
        }
    )
