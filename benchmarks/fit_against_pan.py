"""Time one fit of the paper's continuous design: each preset beside R's pan at 5,000 iterations.

    python benchmarks/fit_against_pan.py

Both sides get the same synthetic data, the three random slopes and one core. vbmi is timed for its
warm-up, which fits the model and searches for terms: not for start-up, compilation or reading the data.
"""

import shutil
import statistics
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from vbmi_cli.imputation.imputer import warm_up
from vbmi_cli.imputation.plan import make_plan
from vbmi_cli.simulation.imputing import fit_sample, sample_survey
from vbmi_cli.simulation.paper.design_loading import load_design, paper_design_path
from vbmi_cli.simulation.paper.generation import draw_parameters, draw_sample
from vbmi_cli.simulation.study import PRESETS

ITERATIONS = 5000
REPEATS = 21
PAN_ABSENT = 3

PAN = f"""
if (!requireNamespace("pan", quietly = TRUE)) quit(status = {PAN_ABSENT})
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.table(arguments[1]))
l <- as.integer(arguments[2])
predictors <- cbind(data[, -(1:2)], 1)
prior <- list(a = 1, Binv = 1, c = l, Dinv = diag(l))
seconds <- system.time(chain <- pan::pan(
  data[, 2], data[, 1], predictors, (l + 1):ncol(predictors), 1:l, prior, seed = 1, iter = {ITERATIONS}
))[["elapsed"]]
cat(seconds, head(rowMeans(chain$beta[, 1, -(1:{ITERATIONS // 5})]), -1))
"""


def time_preset(design, sample, preset):
    """The median seconds of a fit, and its coefficients."""
    coefficients = fit_sample(design, sample, preset, 2, np.random.default_rng(0))[0]  # loads compiled code
    survey, seconds = sample_survey(design, sample, with_u=False), []
    plan = make_plan(replace(survey, spec=survey.spec.with_preset(preset)))
    for seed in range(REPEATS):
        start = time.perf_counter()
        warm_up(plan, seed)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), coefficients


def time_pan(sample):
    """pan's seconds and posterior means, or None if R or pan is not installed."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "data.txt"), Path(folder, "pan.R")
        np.savetxt(data, np.column_stack([sample.clusters + 1, sample.incomplete_y, sample.z, sample.x]))
        script.write_text(PAN)
        command = ["Rscript", str(script), str(data), str(sample.z.shape[1])]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode == PAN_ABSENT:
        return None
    done.check_returncode()
    seconds, *coefficients = map(float, done.stdout.split())
    return seconds, np.array(coefficients)


def main():
    design = load_design(paper_design_path("continuous"))
    rng = np.random.default_rng(0)
    parameters = draw_parameters(design, rng)
    sample = draw_sample(design, parameters, rng)
    fits = {f"vbmi, {preset}": time_preset(design, sample, preset) for preset in PRESETS}
    if pan := time_pan(sample):
        fits[f"pan, {ITERATIONS:,} iterations"] = pan
    else:
        print("Skipping pan: R or its package pan is not installed.")
    print(f"{'Fit':<24}{'Seconds':>10}{'2-norm error':>14}{'Times faster':>14}")
    for name, (seconds, coefficients) in fits.items():
        error = np.linalg.norm(coefficients - parameters.beta[:, 0])
        ratio = f"{pan[0] / seconds:,.0f}" if pan else ""
        print(f"{name:<24}{seconds:>10.4f}{error:>14.3f}{ratio:>14}")


if __name__ == "__main__":
    main()
