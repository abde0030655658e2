"""One call of `vbmi impute`, from claiming the folder to the finished manifest."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vbmi_cli.messages import InputError, RunError
from vbmi_cli.parallel.signals import Stopped
from vbmi_cli.runs.destination import (
    Destination,
    find_destination,
    refuse_discarding_edits,
    refuse_replacing_other_files,
    refuse_unsuitable_folder,
)
from vbmi_cli.runs.job import Job
from vbmi_cli.runs.locks import claim, state_lock
from vbmi_cli.runs.manifest import MANIFEST, TABLES, Manifest
from vbmi_cli.runs.ranges import format_ranges
from vbmi_cli.runs.store import STATE, Store

if TYPE_CHECKING:
    from vbmi_cli.runs.preparation import Prepared


@dataclass(frozen=True)
class RunOptions:
    """How much of a job to do, and where and how. None of it changes an imputation."""

    out: Path
    m: int
    only: list[int] | None
    overwrite: bool
    jobs: int
    scheduler: str | None
    insecure: bool  # whether the rows may go to the scheduler without TLS


@dataclass(frozen=True)
class Display:
    note: Callable[[str], None]
    warn: Callable[[str], None]
    progress: Callable[..., AbstractContextManager[Any]]


@dataclass(frozen=True)
class RunOutcome:
    state: Manifest
    absent: Sequence[int] = ()  # left to other tasks; empty when the run is finished
    already_finished: bool = False


class Runner:
    """Heavy libraries are imported by the steps that use them: a finished job's rerun needs none."""

    def __init__(self, job: Job, options: RunOptions, display: Display) -> None:
        refuse_unsuitable_folder(options.out, job)
        if job.using:
            job.using.check_has(options.m)
        self.job = job
        self.options = options
        self.display = display
        self.live = Store(options.out, job.source.access)

    @cached_property
    def prepared(self) -> Prepared:
        """The data, checked against the spec. Wrong input is refused here, before anything is written."""
        with self.display.progress(f"Reading {self.job.source.name}"):
            from vbmi_cli.runs.preparation import prepare

            prepared = prepare(self.job, self.options.m, 1 if self.options.scheduler else self.options.jobs)
        for warning in prepared.manifest.warnings:
            self.display.warn(warning)
        return prepared

    def look(self) -> Destination:
        return find_destination(self.live, self.job, self.options.m, self.options.overwrite)

    def run(self) -> RunOutcome:
        if not self.live.private.exists() or not os.access(self.live.private, os.W_OK):
            # Locks would make the folder, so first see that there is work, and that it can be done.
            if (found := self.look()).finished and found.state:
                return RunOutcome(found.state, already_finished=True)
            self._check_work()
            refuse_replacing_other_files(self.live, self.prepared.manifest)
        new_folder = not self.live.path.exists()
        try:
            with claim(self.live, self.job.fingerprint, self.options.only):
                return self._run_claimed()
        except InputError:
            if new_folder and not self.options.only:
                self.live.remove_if_unused()
            raise

    def _run_claimed(self) -> RunOutcome:
        with state_lock(self.live):
            self.live.complete_replacement()
            found = self.look()
        if not found.finished:
            self._check_work()  # outside the lock, so that array tasks read the data side by side
            with state_lock(self.live):
                self.live.complete_replacement()
                found = self.look()
                if not found.finished:
                    state, todo = self._begin(found)
        if found.finished and found.state:
            return RunOutcome(found.state, already_finished=True)
        try:
            if todo:
                self._impute(found.store, state, todo)
            with state_lock(self.live):
                return self._finish()
        except InputError:
            # Some faults, such as a rule with no answer for an imputed value, show only in imputing.
            if found.state is None and not self.options.only:
                found.store.remove_results()
            raise
        except (RunError, Stopped) as failure:
            failure.args = (f"{failure} Finished imputations are kept: run the same command to resume.",)
            raise

    def _check_work(self) -> None:
        """Reach the cluster and read the data. Both are cached, and either may refuse the job."""
        _ = self._cluster_workers, self.prepared

    @cached_property
    def _cluster_workers(self) -> int | None:
        if self.options.scheduler is None:
            return None
        from vbmi_cli.parallel.dask_cluster import check_cluster

        return check_cluster(self.options.scheduler, self.options.insecure)

    def _begin(self, found: Destination) -> tuple[Manifest, list[int]]:
        """Record the job in its store. Returns its state, and the imputations that this call is to make."""
        store, m = found.store, self.options.m
        if found.state is not None:
            # A smaller -m never discards a file, and another task may have been given a larger one.
            in_use = found.state.indices if self.options.only else store.present(found.state)
            m = max([m, *in_use])
        versions = (found.state or self.prepared.manifest).versions
        state = self.prepared.manifest.model_copy(update={"m": m, "versions": versions})
        refuse_replacing_other_files(self.live, state)
        if found.state is not None and not self.options.overwrite:
            refuse_discarding_edits(store, found.state, self.options.only)
        if found.changes:
            self.display.note(f"Replacing the results in {self.live.path}: {'; '.join(found.changes)}.")
        if found.state is None:
            store.remove_results()
        store.begin(state)
        mine = self.options.only or state.indices
        store.clear_scratch([*map(state.file_name, mine), *TABLES, MANIFEST, STATE])
        todo = store.absent(state, mine)
        if todo and len(todo) < len(mine):
            self.display.note(
                f"Keeping {len(mine) - len(todo)} imputations, and making {format_ranges(todo)}."
            )
        return state, todo

    def _impute(self, store: Store, state: Manifest, todo: list[int]) -> None:
        from vbmi_cli.imputation.compiling import load_kernels
        from vbmi_cli.imputation.imputer import warm_up
        from vbmi_cli.runs.imputed_files import FileMaker, make_files

        jobs = self.prepared.jobs
        if self.options.scheduler is None and jobs < min(self.options.jobs, len(todo)):
            self.display.note(f"Memory is short: running {jobs} at a time, not {self.options.jobs}.")
        load_kernels(self.prepared.plan, jobs, lambda: self.display.progress("Compiling (first run only)"))
        with self.display.progress("Fitting the models") as step:
            prepared = self.prepared
            earlier = (
                prepared.earlier.draws(prepared.table, prepared.survey.unpacked(), todo)
                if prepared.earlier
                else None
            )
            imputer = warm_up(prepared.plan, state.seed, jobs, step.update, earlier)
        if self._cluster_workers == 0:
            self.display.note("The Dask cluster had no worker when this run began: waiting for one.")
        maker = FileMaker(imputer, self.prepared.writer)
        files = make_files(maker, store, state, todo, jobs, self.options.scheduler)
        with self.display.progress("Imputing", len(todo)) as step, closing(files):
            for _ in files:
                step.advance()

    def _finish(self) -> RunOutcome:
        """Write the tables if every imputation is there. Other tasks may have moved the folder on."""
        from vbmi_cli.runs.result_tables import write_tables

        self.live.complete_replacement()
        found = self.look()
        store, state = found.store, found.state
        if state is None:
            raise RunError(f"Something else has changed {self.live.path} during this run.")
        if found.finished:
            return RunOutcome(state)
        absent = sorted(set(state.indices) - set(store.present(state))) or store.absent(state, state.indices)
        if absent and self.options.only:
            return RunOutcome(state, absent)
        if absent:
            raise RunError(f"Something else has changed imputations {format_ranges(absent)} in {store.path}.")
        with self.display.progress("Pooling"):
            state = write_tables(store, state, self.prepared)
        store.finish(state)
        if store is self.live:
            store.discard_next()
        else:
            self.live.replace_with_next()
        return RunOutcome(state)
