"""Time a design-based logistic regression pooled over ten files: `vbmi analyze` beside R's survey and mice.

    python benchmarks/pooled_regression.py RUN_FOLDER
    python benchmarks/pooled_regression.py DATA SPEC     # imputes ten files first, untimed

Both are timed as whole processes on one core. vbmi checks and reads the run folder; R is handed only the
columns that it needs, in one uncompressed .rds file. The defaults are the NSCH's column names.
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
import time
from pathlib import Path

import pandas as pd

import vbmi_cli
from vbmi_cli.analysis.sampling import design_of
from vbmi_cli.runs.folder import open_run
from vbmi_cli.spec.analyses import SurveyDesign
from vbmi_cli.spec.language.formulas import parse_formula
from vbmi_cli.spec.schema import CATEGORICAL_TYPES, Spec
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import read_table

FORMULA = "sc_cshcn ~ sc_age_years + sc_sex + fpl_i1 + sc_racer + instype + higrade_tvis"
TARGET = 5
VBMI = (sys.executable, "-m", "vbmi_cli")
ONE_CORE = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

HAS_PACKAGES = 'for (name in c("survey", "mice")) loadNamespace(name)'
PREPARE = """
long <- read.csv("long.csv")
for (name in commandArgs(trailingOnly = TRUE)) long[[name]] <- factor(long[[name]])
saveRDS(split(long, long$.imp), "files.rds", compress = FALSE)
"""
POOL = """
suppressPackageStartupMessages({library(survey); library(mice)})
options(survey.lonely.psu = "adjust")
formula <- as.formula(commandArgs(trailingOnly = TRUE))
fits <- lapply(readRDS("files.rds"), function(file) {
  design <- svydesign(~.psu, strata = ~.stratum, weights = ~.weight, data = file, check.strata = FALSE)
  svyglm(formula, design, family = quasibinomial())
})
write.csv(summary(pool(as.mira(fits), dfcom = df.residual(fits[[1]]))), row.names = FALSE)
"""


def timed(command, repeats, folder):
    """The median wall and CPU seconds of a command, and the table that it prints."""
    walls, cpus = [], []
    for _ in range(repeats):
        start, before = time.perf_counter(), os.times()
        done = subprocess.run(command, cwd=folder, env=ONE_CORE, capture_output=True, text=True, check=False)
        walls.append(time.perf_counter() - start)
        cpus.append(sum(os.times()[2:4]) - sum(before[2:4]))
        if done.returncode:
            sys.exit(done.stderr)
    return statistics.median(walls), statistics.median(cpus), pd.read_csv(io.StringIO(done.stdout))


def prepare_for_r(run, design, formula, folder):
    """The formula's columns, with categories as level positions so that the references are the same."""
    variables = {name: run.spec.variables[name] for name in parse_formula(formula).columns}
    bare = {name: variable.model_dump(include={"type", "levels"}) for name, variable in variables.items()}
    spec = Spec(**run.spec.model_dump(include={"missing", "not_applicable"}), survey=design, variables=bare)
    blocks = []
    for index, file in enumerate(run.files):
        survey = type_survey(read_table(file, run.spec.input), spec)
        made = design_of(survey)
        parts = {
            ".imp": index,
            ".psu": made.psus,
            ".stratum": made.psu_strata[made.psus],
            ".weight": made.weights,
        }
        blocks.append(pd.DataFrame(parts | {name: column.values for name, column in survey.columns.items()}))
    pd.concat(blocks).to_csv(folder / "long.csv", index=False)
    categories = [name for name, variable in variables.items() if variable.type in CATEGORICAL_TYPES]
    (folder / "prepare.R").write_text(PREPARE)
    (folder / "pool.R").write_text(POOL)
    subprocess.run(["Rscript", "prepare.R", *categories], cwd=folder, check=True)


def has_r():
    if shutil.which("Rscript") is None:
        return False
    return subprocess.run(["Rscript", "-e", HAS_PACKAGES], capture_output=True, check=False).returncode == 0


def compare(arguments, folder):
    source = arguments.source.resolve()
    if arguments.spec:
        impute = ["impute", source, "-c", arguments.spec, "-m", "10", "-o", folder / "run", "--quiet"]
        subprocess.run([*VBMI, *impute], check=True)
        source = folder / "run"
    compileall.compile_dir(vbmi_cli.__path__[0], quiet=2)  # as installing does; a checkout may lack bytecode
    run = open_run(source)
    design = SurveyDesign(weight=arguments.weight, strata=arguments.strata, psu=arguments.psu)
    if arguments.weight not in read_table(run.files[0], run.spec.input).names:
        print(f"The files have no {arguments.weight}, so the design is their clusters, unweighted.")
        design = SurveyDesign(psu=run.spec.cluster)
    (folder / "design.yaml").write_text(json.dumps({"survey": design.model_dump()}))
    analyze = ["analyze", source, "-c", "design.yaml", "--formula", arguments.formula, "--family", "binomial"]
    wall, cpu, ours = timed([*VBMI, *analyze], 5, folder)
    ours = ours[~ours.term.str.startswith("D1(")].reset_index()
    print(f"{run.m} files of {ours.n[0]:,} rows, {len(ours)} coefficients: {arguments.formula}")
    print(f"{'vbmi analyze':<26}{wall:8.2f} s ({cpu:.2f} s of CPU)")
    if not has_r():
        print("Skipping R: it, or its package survey or mice, is not installed.")
        return
    prepare_for_r(run, design, arguments.formula, folder)
    r_wall, r_cpu, theirs = timed(["Rscript", "pool.R", arguments.formula], arguments.r_repeats, folder)
    print(f"{'R, survey and mice::pool':<26}{r_wall:8.2f} s ({r_cpu:.2f} s of CPU)")
    print(
        f"vbmi is {r_wall / wall:.1f} times faster ({r_cpu / cpu:.1f} by CPU time); the target is {TARGET}."
    )
    estimates, errors = ours.estimate - theirs.estimate, ours.std_error - theirs["std.error"]
    print(
        f"Largest difference: {estimates.abs().max():.1e} in estimates, {errors.abs().max():.1e} in errors."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("source", type=Path, help="a run folder, or a data file")
    parser.add_argument("spec", type=Path, nargs="?", help="the data file's spec")
    parser.add_argument("--formula", default=FORMULA)
    parser.add_argument("--weight", default="fwc")
    parser.add_argument("--strata", nargs="+", default=["fipsst", "stratum"])
    parser.add_argument("--psu", default="hhid")
    parser.add_argument("--r-repeats", type=int, default=3)
    with tempfile.TemporaryDirectory() as folder:
        compare(parser.parse_args(), Path(folder))


if __name__ == "__main__":
    main()
