"""Time design-based analyses pooled over ten files: `vbmi analyze` beside R's survey and mice.

    python benchmarks/pooled_regression.py DATA SPEC

DATA is a Parquet file with the NSCH's column names. It is imputed first, untimed. Three things are timed,
each as a whole process on one core, by CPU time:

  1. a logistic regression;
  2. a paper: a Table 1 of 20 items by group, and that regression with one predictor's margins;
  3. the paper again, with 80 synthetic replicate weights in place of the strata and PSUs.

vbmi checks and reads the run folder; R is handed only the columns that it needs, in one uncompressed file.
"""

import argparse
import compileall
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vbmi_cli
from vbmi_cli.runs.folder import open_run
from vbmi_cli.spec.schema import CATEGORICAL_TYPES

FORMULA = "sc_cshcn ~ sc_age_years + sc_sex + fpl_i1 + sc_racer + instype + higrade_tvis"
MARGIN, BY = "instype", "sc_cshcn"
ITEMS = [
    *("sc_age_years", "fpl_i1", "a1_age", "momage", "birthwt_oz_s", "sc_sex", "sc_hispanic_r", "k2q40a"),
    *("k2q31a", "k2q33a", "allergies", "k11q61", "higrade_tvis", "k2q01", "ace1", "foodsit", "sc_racer"),
    *("instype", "hhlanguage", "tenure"),
]
DESIGN = {"weight": "fwc", "strata": ["fipsst", "stratum"], "psu": "hhid"}
REPLICATES = 80
REPLICATED = {"weight": "fwc", "replicates": {"columns": "fwc_*", "method": "fay", "rho": 0.5}}
PAPER = [
    {"name": "table1", "describe": ITEMS, "by": BY},
    {"name": "model", "formula": FORMULA, "margins": MARGIN},
]
VBMI = (sys.executable, "-m", "vbmi_cli")
ONE_CORE = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

HAS_PACKAGES = 'for (name in c("survey", "mice")) loadNamespace(name)'
PREPARE = """
long <- read.csv("long.csv")
for (name in commandArgs(trailingOnly = TRUE)) long[[name]] <- factor(long[[name]])
saveRDS(split(long, long$.imp), "files.rds", compress = FALSE)
"""


def timed(command, repeats, folder):
    """The median CPU seconds of a command, and the table that it prints."""
    seconds = []
    for _ in range(repeats):
        before = sum(os.times()[2:4])
        done = subprocess.run(command, cwd=folder, env=ONE_CORE, capture_output=True, text=True, check=False)
        seconds.append(sum(os.times()[2:4]) - before)
        if done.returncode:
            sys.exit(done.stderr)
    return statistics.median(seconds), pd.read_csv(io.StringIO(done.stdout), dtype={"group": str})


def imputed(data, spec, out):
    subprocess.run([*VBMI, "impute", data, "-c", spec, "-m", "10", "-j", "1", "-o", out, "-q"], check=True)
    return out


def time_vbmi(run, design, flags):
    """The flags ask for one analysis. Without them, the spec's come with every variable's mean."""
    (run.parent / "paper.yaml").write_text(json.dumps({"survey": design, "analyses": PAPER}))
    return timed([*VBMI, "analyze", run, "-c", "paper.yaml", *flags], 5, run.parent)


def with_replicates(data, out):
    frame = pd.read_parquet(data)
    factors = np.random.default_rng(1).choice([0.5, 1.5], (REPLICATES, len(frame)))
    weights = pd.DataFrame({f"fwc_{at}": frame.fwc * factor for at, factor in enumerate(factors, 1)})
    frame.join(weights).to_parquet(out)
    return out


def prepare_for_r(run, folder):
    long = pd.concat(pd.read_parquet(file).assign(**{".imp": at}) for at, file in enumerate(run.files))
    design = {".psu": long.hhid, ".stratum": long.groupby(DESIGN["strata"]).ngroup(), ".weight": long.fwc}
    long[[".imp", BY, *ITEMS]].assign(**design).to_csv(folder / "long.csv", index=False)
    categories = [name for name in (BY, *ITEMS) if run.spec.variables[name].type in CATEGORICAL_TYPES]
    (folder / "prepare.R").write_text(PREPARE)
    subprocess.run(["Rscript", "prepare.R", *categories], cwd=folder, check=True)


def has_r():
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", HAS_PACKAGES], capture_output=True, check=False).returncode == 0


def print_differences(ours, theirs):
    """R names a level without brackets, and the script marks its coefficients."""
    ours = ours[ours.analysis != "means"]
    is_coefficient = (ours.analysis == "model") & ~ours.term.str.startswith("margin(")
    terms = np.where(is_coefficient, "model:", "") + ours.term.str.replace(r"[][]", "", regex=True)
    both = theirs.merge(ours.assign(term=terms), "left", ["group", "term"], suffixes=("_r", ""))
    for column in ("estimate", "std_error"):
        differences = (both[column] - both[f"{column}_r"]).abs() / both[f"{column}_r"].abs().clip(lower=1e-9)
        unmatched = (both[column].isna() != both[f"{column}_r"].isna()).sum()
        worst = f"{differences.max():.1e}, in {both.term[differences.idxmax()]}"
        print(f"  {column}: {len(both)} rows, {unmatched} unmatched; largest relative difference {worst}")


def compare(arguments, folder):
    compileall.compile_dir(vbmi_cli.__path__[0], quiet=2)  # as installing does; a checkout may lack bytecode
    run = imputed(arguments.data, arguments.spec, folder / "run")
    if with_r := has_r():
        prepare_for_r(open_run(run), folder)
    else:
        print("Skipping R: it, or its package survey or mice, is not installed.")
    for name, flags, extra in (
        ("regression", ["--formula", FORMULA], []),
        ("paper", [], [MARGIN, BY, *ITEMS]),
    ):
        seconds, ours = time_vbmi(run, DESIGN, flags)
        print(f"{name}: vbmi {seconds:.2f} s", flush=True)
        if with_r:
            script = ["Rscript", Path(__file__).resolve().with_suffix(".R"), "files.rds", FORMULA, *extra]
            r_seconds, theirs = timed(script, arguments.r_repeats, folder)
            print(f"  R {r_seconds:.1f} s, which is {r_seconds / seconds:.1f} times as long (target: 5)")
            print_differences(ours, theirs)
    data = with_replicates(arguments.data, folder / "replicates.parquet")
    replicated, _ = time_vbmi(imputed(data, arguments.spec, folder / "replicated"), REPLICATED, [])
    print(
        f"with {REPLICATES} replicates: {replicated:.2f} s, {replicated / seconds:.1f} times none (limit: 20)"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("spec", type=Path)
    parser.add_argument("--r-repeats", type=int, default=1)
    with tempfile.TemporaryDirectory() as folder:
        compare(parser.parse_args(), Path(folder))


if __name__ == "__main__":
    main()
