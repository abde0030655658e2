"""vbmi's speed and memory, as whole processes, beside its peers in the same run.

    python benchmarks/speed.py                       # on the synthetic sample
    python benchmarks/speed.py DATA SPEC [--wide WHOLE_SURVEY --cluster COLUMN] [--only PART ...]

A peer is timed for one sweep of one imputation, and that is multiplied by 50: ten imputations of five sweeps.
Memory is the peak over vbmi and its workers. Linux only; leave the machine idle meanwhile.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path

import pandas as pd
import peers
import workloads
from costs import Checkout, Cost, measure, median

import vbmi_cli

ROOT = Path(__file__).resolve().parent.parent
SAMPLE = "sample_data/survey.parquet", "configs/nsch.yaml"
SWEEPS, IMPUTATIONS = 5, 10
PARTS = (
    *("mice", "first", "wide", "pmm", "cart", "mice_pan", "miceforest", "pan", "cores", "million", "rows"),
    *(
        "clusters",
        "columns",
        "imputations",
        "nominal",
        "levels",
        "households",
        "export",
        "checkout",
        "startup",
    ),
)


def show(what: str, figure: str, detail: object = "") -> None:
    print(f"{what:54}{figure:>26}   {detail}", flush=True)


def compare(what: str, cost: Cost, base: Cost) -> None:
    figure = f"time {cost.seconds / base.seconds:.2f}, memory {cost.gigabytes / base.gigabytes:.2f}"
    show(what, figure, f"{cost} against {base}")


class Benchmark:
    """Each of PARTS is a method. What several parts need is measured once."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder = options, folder
        self.files = options.data, options.spec
        self.frame, self.types = workloads.as_numbers(*self.files)
        self.cluster = options.cluster or self.frame.columns[0]
        self.vbmi = self.warmed(ROOT)
        self.sweeps: dict[str, float | None] = {}  # mice's seconds, by method

    def warmed(self, path: Path) -> Checkout:
        checkout = Checkout(path, self.folder)
        checkout.impute(*(ROOT / name for name in SAMPLE), m=2)  # fills its cache of compiled code
        return checkout

    def in_turn(self, *runs: Callable[[], Cost]) -> list[Cost]:
        """Each one's median. They alternate, so that a slow spell of the machine falls on all."""
        rounds = [[run() for run in runs] for _ in range(self.options.repeats)]
        return [median(list(costs)) for costs in zip(*rounds, strict=True)]

    def impute_frame(self, frame: pd.DataFrame, m: int = IMPUTATIONS) -> Cost:
        return self.vbmi.impute(workloads.saved(frame, self.folder / "table.parquet"), self.options.spec, m)

    @cached_property
    def base(self) -> Cost:
        (cost,) = self.in_turn(lambda: self.vbmi.impute(*self.files))
        show("vbmi, m = 10, one core", str(cost), f"{len(self.frame):,} rows, {len(self.types)} variables")
        return cost

    # Against peers

    def against(self, what: str, sweep: float | None, cost: Cost, sweeps: int = SWEEPS * IMPUTATIONS) -> None:
        if sweep is None:
            show(what, "skipped", "not installed")
        else:
            detail = f"one sweep, {sweep:.1f} s, times {sweeps}, against {cost.seconds:.1f} s"
            show(what, f"{sweeps * sweep / cost.seconds:,.1f} times faster", detail)

    def beside(self, what: str, peer: Callable[[], float | None]) -> None:
        """vbmi runs just before the peer and just after, since a shared machine's pace drifts."""
        before = [self.vbmi.impute(*self.files) for _ in range(self.options.repeats)]
        sweep = peer()
        after = [self.vbmi.impute(*self.files) for _ in before if sweep is not None]
        self.against(what, sweep, median(before + after))

    def sweep_of_mice(self, method: str) -> float | None:
        self.sweeps[method] = peers.mice(self.frame, self.types, method, self.folder)
        return self.sweeps[method]

    def against_mice_with(self, method: str) -> None:
        self.beside(f"against mice, {method} everywhere", lambda: self.sweep_of_mice(method))

    def mice(self) -> None:
        self.beside("against mice's defaults", lambda: self.sweep_of_mice("default"))

    def first(self) -> None:
        def cold() -> Cost:
            return self.vbmi.impute(*self.files, cores=2, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=self.folder))

        sweep = self.sweeps.get("default") or self.sweep_of_mice("default")
        show("the first run, which compiles, two cores", str(cost := self.in_turn(cold)[0]))
        self.against("  against mice's defaults", sweep, cost)

    def pmm(self) -> None:
        self.against_mice_with("pmm")

    def cart(self) -> None:
        self.against_mice_with("cart")

    def mice_pan(self) -> None:
        self.against_mice_with("2l.pan")

    def miceforest(self) -> None:
        self.beside("against miceforest", lambda: peers.miceforest(self.frame, self.types))

    def pan(self) -> None:
        subprocess.run([sys.executable, ROOT / "benchmarks" / "fit_against_pan.py"], check=True)

    # The wide file

    def drafted(self, checkout: Checkout, name: str) -> tuple[Path, Path]:
        data = self.options.wide or workloads.saved(
            workloads.widened(self.frame), self.folder / "wide.parquet"
        )
        checkout.run("init", data, "--cluster", self.cluster, "--out", self.folder / name)
        return data, self.folder / name

    @cached_property
    def wide_files(self) -> tuple[Path, Path]:
        return self.drafted(self.vbmi, "wide.yaml")

    @cached_property
    def wide_cost(self) -> Cost:
        cost, spec = self.vbmi.impute(*self.wide_files, cores=2), vbmi_cli.load_spec(self.wide_files[1])
        show("the wide file, m = 10, two cores", str(cost), f"{len(spec.variables)} variables, as drafted")
        return cost

    def wide(self) -> None:
        sweep = self.sweeps.get("default") or self.sweep_of_mice("default")
        self.against("the wide file against one mice imputation of DATA", sweep, self.wide_cost, SWEEPS)

    def columns(self) -> None:
        narrow = workloads.narrowed(*self.wide_files, self.folder / "narrow")
        compare("ten times the columns", self.wide_cost, self.vbmi.impute(*narrow, cores=2))

    # Against itself

    def cores(self) -> None:
        what = "two cores against one, m = 100"
        if len(os.sched_getaffinity(0)) < 2:
            return show(what, "skipped", "one core only")
        runs = (lambda k=k: self.vbmi.impute(*self.files, 100, k) for k in (1, 2))
        one, two, apart = self.in_turn(*runs, lambda: self.on_both_cores(100))
        show(what, f"{one.seconds / two.seconds:.2f} times faster", f"{two} against {one}")
        gain = f"{2 * one.seconds / apart.seconds:.2f} times faster"
        return show("  two runs at once against in turn", gain, f"{apart} each")

    def on_both_cores(self, m: int) -> Cost:
        """A run on each core. They share no work, so this shows what the machine's second core is worth."""

        def run(core: int) -> Cost:
            os.sched_setaffinity(0, {core})  # this thread's, which its child inherits
            return Checkout(ROOT, self.folder / f"core{core}").impute(*self.files, m)

        with ThreadPoolExecutor(2) as threads:
            return median(list(threads.map(run, sorted(os.sched_getaffinity(0))[:2])))

    def million(self) -> None:
        rows = round(10**6 * self.options.scale)
        cost = self.impute_frame(self.frame.sample(rows, replace=True, random_state=0), m=5)
        show(f"{rows:,} rows, m = 5, one core", str(cost))

    def rows(self) -> None:
        compare("ten times the rows", self.impute_frame(pd.concat([self.frame] * 10)), self.base)

    def clusters(self) -> None:
        compare(
            "ten times the clusters", self.impute_frame(workloads.with_split_clusters(self.frame)), self.base
        )

    def imputations(self) -> None:
        compare("ten times the imputations", self.vbmi.impute(*self.files, m=100), self.base)

    def nominal(self) -> None:
        spec = {"cluster": "region", "variables": workloads.OCCUPATION_TYPES}
        path = workloads.saved_spec(spec, self.folder / "jobs.yaml")
        files = [
            workloads.saved(workloads.occupations(k), self.folder / f"jobs{k}.parquet") for k in (100, 25)
        ]
        costs = self.in_turn(*(lambda data=data: self.vbmi.impute(data, path) for data in files))
        compare("a nominal variable of 100 levels against 25", *costs)

    def export(self) -> None:
        costs = []
        for m in (20, 5):
            self.vbmi.impute(*self.files, m)
            costs.append(
                self.vbmi.run("export", self.vbmi.out, "--for", "mice", "-o", self.folder / f"long{m}.csv")
            )
        compare("export to CSV, m = 20 against 5", *costs)

    def impute_households(self, count: int, *levels: str) -> Cost:
        data = workloads.saved(workloads.households(count), self.folder / "households.parquet")
        spec = {"cluster": levels, "variables": workloads.HOUSEHOLD_TYPES}
        return self.vbmi.impute(data, workloads.saved_spec(spec, self.folder / "households.yaml"))

    def levels(self) -> None:
        count = round(50_000 * self.options.scale)
        nestings = ["region"], ["household"], ["region", "household"], ["region", "area", "household"]
        outer, inner, two, three = (self.impute_households(count, *levels) for levels in nestings)
        compare(f"{count:,} synthetic households: regions added", two, inner)
        compare("  households added to regions", two, outer)
        compare("  areas added between them", three, two)

    def households(self) -> None:
        count = round(5_000 * self.options.scale)
        few, many = self.in_turn(
            *(lambda k=k: self.impute_households(k, "region", "household") for k in (count, 10 * count))
        )
        compare(f"{10 * count:,} synthetic households against {count:,}", many, few)
        data = workloads.saved(workloads.households(100), self.folder / "households.parquet")
        (start,) = self.in_turn(lambda: self.vbmi.impute(data, self.folder / "households.yaml", m=2))
        compare("  each less the cost of 100 households, m = 2", many.less(start), few.less(start))

    def checkout(self) -> None:
        if self.options.against is None:
            return show("against another checkout", "skipped", "no --against")
        both = self.vbmi, self.warmed(self.options.against)
        costs = self.in_turn(*(lambda each=each: each.impute(*self.files) for each in both))
        compare("against the other checkout, m = 10, one core", *costs)
        files = self.drafted(both[1], "their_wide.yaml")  # a later vbmi reads an earlier one's spec
        compare("  the wide file, m = 10, two cores", *(each.impute(*files, cores=2) for each in both))
        short = workloads.some_rows(*files, 3000, self.folder / "short")
        both[1].run("init", short, "--cluster", self.cluster, "--out", spec := self.folder / "short.yaml")
        return compare("  3,000 of its rows, one core", *(each.impute(short, spec) for each in both))

    def startup(self) -> None:
        ours, theirs = self.in_turn(
            lambda: self.vbmi.run("--help"), lambda: measure([sys.executable, "-c", "import pandas"])
        )
        figure = f"{theirs.seconds / ours.seconds:.1f} times faster"
        show(
            "vbmi --help against importing pandas", figure, f"{ours.seconds:.2f} s and {theirs.seconds:.2f} s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("data", nargs="?", type=Path, default=ROOT / SAMPLE[0])
    add("spec", nargs="?", type=Path, default=ROOT / SAMPLE[1])
    add("--wide", type=Path, help="a file with hundreds of columns; else DATA is widened")
    add("--cluster", help="its cluster column")
    add("--against", type=Path, help="the folder of another checkout of vbmi, for the part `checkout`")
    add("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    add("--repeats", type=int, default=3, help="short runs give the median of so many (default: 3)")
    add("--scale", type=float, default=1.0, help="multiplies the million rows and the households")
    options = parser.parse_args()
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        benchmark = Benchmark(options, Path(folder))
        for part in options.only:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
