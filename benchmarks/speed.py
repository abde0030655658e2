"""vbmi's speed and memory, as whole processes, beside its peers in the same run.

    python benchmarks/speed.py                       # on the synthetic sample
    python benchmarks/speed.py DATA SPEC [--wide WHOLE_SURVEY --cluster COLUMN] [--only PART ...]

A peer is timed for one sweep of one imputation, and that is multiplied by 50: ten imputations of five sweeps.
Memory is the peak over vbmi and its workers. Linux only; leave the machine idle meanwhile.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import peers

import vbmi_cli
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import read_table

ROOT = Path(__file__).resolve().parent.parent
VBMI = str(Path(sys.executable).with_name("vbmi"))
PARTS = ("peers", "pan", "cores", "scaling", "memory", "million", "columns", "startup")
VISITS = 50
FEW_COLUMNS, MANY_COLUMNS = 45, 448


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def shared_memory(pid: int) -> int:
    """Kilobytes that a process and its children hold, with shared pages counted once."""
    with suppress(OSError, StopIteration):
        own = next(
            line for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines() if line[:4] == "Pss:"
        )
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return int(own.split()[1]) + sum(shared_memory(int(child)) for child in children)
    return 0


def measure(command: list, cores: int = 1, watch: bool = False, **environment: str) -> Cost:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start, peak = time.perf_counter(), 0
    process = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        env=os.environ | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    while not (ended := os.wait4(process.pid, os.WNOHANG if watch else 0))[0]:
        peak = max(peak, shared_memory(process.pid))
        time.sleep(0.5)
    process.returncode = os.waitstatus_to_exitcode(ended[1])
    if process.returncode:
        sys.exit(f"Failed: {' '.join(process.args)}")
    return Cost(time.perf_counter() - start, max(peak, ended[2].ru_maxrss) * 1024 / 1e9)


def show(what: str, figure: str, detail: str = "") -> None:
    print(f"{what:46}{figure:>16}   {detail}", flush=True)


class Benchmark:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder = options, folder
        self.data, self.spec = options.data, options.spec
        survey = type_survey(read_table(self.data), vbmi_cli.load_spec(self.spec))
        self.cluster = survey.spec.cluster
        self.types = [column.type for column in survey.columns.values()]
        numbers = {
            name: np.append(column.level_numbers, np.nan)[np.nan_to_num(column.values, nan=-1).astype(int)]
            if column.level_numbers
            else column.values
            for name, column in survey.columns.items()
        }
        self.frame = pd.DataFrame({self.cluster: survey.clusters + 1} | numbers)

    def impute(
        self, data: Path, m: int = 10, cores: int = 1, repeats: int = 1, spec: Path | None = None, **more
    ) -> Cost:
        out = self.folder / "out"
        command = [VBMI, "impute", data, "-c", spec or self.spec, "-m", m, "-j", cores, "-o", out, "--quiet"]
        costs = []
        for _ in range(repeats):
            shutil.rmtree(out, ignore_errors=True)
            costs.append(measure(command, cores, **more))
        return Cost(*map(statistics.median, zip(*costs, strict=True)))

    def save(self, frame: pd.DataFrame) -> Path:
        frame.convert_dtypes().to_parquet(self.folder / "table.parquet", index=False)
        return self.folder / "table.parquet"

    @cached_property
    def base(self) -> Cost:
        self.impute(self.data, m=2)  # fills the cache of compiled code
        cost = self.impute(self.data, repeats=3)
        show(
            "vbmi, m = 10, one core",
            f"{cost.seconds:.1f} s",
            f"{cost.gigabytes:.2f} GB, {len(self.frame):,} rows",
        )
        return cost

    @cached_property
    def mice_sweep(self) -> float | None:
        return peers.mice(self.frame, self.types, "default", self.folder)

    def peers(self) -> None:
        base = self.base
        sweeps = {
            "mice's defaults": lambda: self.mice_sweep,
            "mice, pmm everywhere": lambda: peers.mice(self.frame, self.types, "pmm", self.folder),
            "mice, 2l.pan everywhere": lambda: peers.mice(self.frame, self.types, "2l.pan", self.folder),
            "miceforest": lambda: peers.miceforest(self.frame, self.types),
        }
        for name, sweep in sweeps.items():
            if (seconds := sweep()) is None:
                show(f"against {name}", "skipped", "not installed")
            else:
                ratio = VISITS * seconds / base.seconds
                show(f"against {name}", f"{ratio:,.0f} times", f"one sweep, {seconds:.1f} s, times {VISITS}")

    def pan(self) -> None:
        subprocess.run([sys.executable, ROOT / "benchmarks" / "fit_against_pan.py"], check=True)

    def cores(self) -> None:
        if len(os.sched_getaffinity(0)) < 2:
            return show("two cores against one, m = 20", "skipped", "one core only")
        one, two = (self.impute(self.data, 20, cores, repeats=3).seconds for cores in (1, 2))
        return show("two cores against one, m = 20", f"{one / two:.2f} times", f"{one:.1f} s and {two:.1f} s")

    def scaling(self) -> None:
        base, rng = self.base, np.random.default_rng(0)
        split = 10 * self.frame[self.cluster] + rng.integers(10, size=len(self.frame))
        tables = {
            "rows": pd.concat([self.frame] * 10),
            "clusters": self.frame.assign(**{self.cluster: split}),
        }
        for name, frame in tables.items():
            cost = self.impute(self.save(frame))
            memory = f"memory {cost.gigabytes / base.gigabytes:.1f} times"
            show(f"ten times the {name}, time", f"{cost.seconds / base.seconds:.1f} times", memory)

    def memory(self) -> None:
        ratio = self.impute(self.data, m=100).gigabytes / self.base.gigabytes
        show("peak memory, m = 100 against m = 10", f"{ratio:.2f} times")

    def million(self) -> None:
        cost = self.impute(self.save(self.frame.sample(10**6, replace=True, random_state=0)), m=5)
        show("a million rows, m = 5, one core", f"{cost.gigabytes:.2f} GB", f"{cost.seconds:.0f} s")

    def columns(self) -> None:
        data, drafted = self.options.wide or self.save(self.widened()), self.folder / "wide.yaml"
        cluster = self.options.cluster or self.cluster
        subprocess.run(
            [VBMI, "init", data, "--cluster", cluster, "--out", drafted], check=True, capture_output=True
        )
        spec = vbmi_cli.load_spec(drafted).model_dump(mode="json", exclude_defaults=True)
        free = [name for name, each in spec["variables"].items() if not {"applies_if", "derive"} & set(each)]
        # The narrow file: every so-manyth column among those with no rule, which can stand alone.
        few = [free[k] for k in np.linspace(0, len(free) - 1, FEW_COLUMNS).astype(int)]
        narrow = self.folder / "narrow.yaml"
        narrow.write_text(json.dumps(spec | {"variables": {name: spec["variables"][name] for name in few}}))
        each = []
        for path in (narrow, drafted):
            cost = self.impute(data, cores=2, spec=path, watch=True)
            each.append(cost.seconds / len(pd.read_csv(self.folder / "out" / "diagnostics" / "models.csv")))
        detail = f"{each[0]:.2f} s and {each[1]:.2f} s"
        show("ten times the columns, time per variable", f"{each[1] / each[0]:.1f} times", detail)
        peer = f"; mice, one narrow imputation: {5 * self.mice_sweep:.0f} s" if self.mice_sweep else ""
        show("the wide file, m = 10, two cores", f"{cost.seconds:.0f} s", f"{cost.gigabytes:.2f} GB{peer}")

    def widened(self) -> pd.DataFrame:
        """The table beside copies of itself whose rows are shuffled within clusters."""
        table = self.frame.sort_values(self.cluster, kind="stable", ignore_index=True)
        copies = [
            table.groupby(self.cluster).sample(frac=1, random_state=k).iloc[:, 1:].add_suffix(f"_{k}")
            for k in range(MANY_COLUMNS // len(self.types))
        ]
        return pd.concat([table, *(copy.reset_index(drop=True) for copy in copies)], axis=1).iloc[
            :, :MANY_COLUMNS
        ]

    def startup(self) -> None:
        commands = [VBMI, "--help"], [sys.executable, "-c", "import pandas"]
        ours, pandas = (statistics.median(measure(command).seconds for _ in range(7)) for command in commands)
        show(
            "vbmi --help against importing pandas",
            f"{pandas / ours:.1f} times",
            f"{ours:.2f} s and {pandas:.2f} s",
        )
        cold = self.impute(self.data, NUMBA_CACHE_DIR=str(self.folder / "cache")).seconds
        show("compiling, on the first run only", f"{cold - self.base.seconds:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", nargs="?", type=Path, default=ROOT / "sample_data" / "survey.parquet")
    parser.add_argument("spec", nargs="?", type=Path, default=ROOT / "configs" / "nsch.yaml")
    parser.add_argument("--wide", type=Path, help="a file with hundreds of columns; else DATA is widened")
    parser.add_argument("--cluster", help="its cluster column")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    compileall.compile_dir(Path(vbmi_cli.__file__).parent, quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(options, Path(folder))
        for part in options.only:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
