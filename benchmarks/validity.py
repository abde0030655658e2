"""Bias and interval coverage over repeated samples: python benchmarks/validity.py [SCENARIO ...]

bias      mean of (pooled estimate - complete-data estimate), in standard deviations of the pooled estimate
coverage  how often the 95% interval holds the truth, which is the mean complete-data estimate
complete  the same for the complete data's own interval
width     the median ratio of the two intervals' widths

vbmi is told the types and the design, and not the analysis. mice is told the types alone, and so is vbmi with
`--told types`.

A miss is a bias beyond 0.2, or coverage below the complete data's (or 95%), by over two Monte Carlo errors.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scenarios import SCENARIOS, Study

import vbmi_cli
from vbmi_cli.parallel.executors import run_tasks

BATCH = 25
MICE = {"mice": "default", "cart": "cart"}


def spec_for(study: Study, told: str, preset: str) -> dict:
    modelled = study.complete.columns[1:].drop(list(study.ids))
    if told == "types":
        spec = {"variables": dict.fromkeys(modelled, "continuous") | types_of(study)}
    else:
        spec = {
            "cluster": "site",
            "variables": dict.fromkeys(modelled, "continuous") | study.variables,
        } | study.design
    return spec | {"analyses": study.analyses if told == "analysis" else [], "engine": {"preset": preset}}


def types_of(study: Study) -> dict[str, str]:
    return {name: kind if isinstance(kind, str) else kind["type"] for name, kind in study.variables.items()}


def with_gaps(study: Study) -> pd.DataFrame:
    return study.complete.assign(
        **{name: study.complete[name].mask(rows) for name, rows in study.deleted.items()}
    )


def impute_with_mice(studies: list[Study], method: str, m: int, seed: int) -> list[list[pd.DataFrame]]:
    """Several samples in one call, since R takes longer to start than to impute one."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number:04}.csv") for number in range(len(studies))]
        for study, path in zip(studies, paths, strict=True):
            with_gaps(study).drop(columns=["site", *study.ids]).to_csv(path, index=False)
        typed = [f"{name}={kind}" for name, kind in types_of(studies[0]).items()]
        subprocess.run(
            ["Rscript", Path(__file__).with_name("mice_impute.R"), folder, method, str(m), str(seed), *typed],
            check=True,
        )
        return [
            [
                study.complete.assign(**{name: block[name].to_numpy(float) for name in study.deleted})
                for _, block in pd.read_csv(path).groupby(".imp")
            ]
            for study, path in zip(studies, paths, strict=True)
        ]


def pooled(frames: list[pd.DataFrame], study: Study) -> np.ndarray:
    """(estimate, low, high) for each quantity."""
    frames, types = list(map(study.analysed, frames)), types_of(study)
    names = frames[0].columns.difference(["site", *study.ids, *(f"x{k}" for k in range(4, 99))], sort=False)
    # The level is stated outright, since another tool's imputations need not be constant within clusters.
    variables = {name: {"type": types.get(name, "continuous"), "level": "row"} for name in names}
    for name, stated in study.variables.items():
        if isinstance(stated, dict) and "applies_if" in stated:
            variables[name]["applies_if"] = stated["applies_if"]
    spec = {
        "cluster": "site",
        "variables": variables,
        "analyses": study.analyses,
        "survey": study.design.get("survey"),
    }
    table = vbmi_cli.analyze(frames, spec).set_index(["analysis", "term"])
    keys = [tuple(name.split("/")) if "/" in name else ("main", name) for name in study.quantities]
    return table.loc[keys, ["estimate", "conf_low", "conf_high"]].to_numpy()


def run_batch(options: argparse.Namespace, task: tuple[str, range]) -> np.ndarray:
    """(replicates, 3, quantities, 3): after imputation, on the complete data, and on a further sample."""
    name, numbers = task
    warnings.simplefilter("ignore", UserWarning)
    streams = [np.random.default_rng([options.seed, number]) for number in numbers]
    studies, further = ([SCENARIOS[name](rng) for rng in streams] for _ in range(2))
    if options.imputer in MICE:
        runs = impute_with_mice(studies, MICE[options.imputer], options.m, numbers[0])
    else:
        spec = spec_for(studies[0], options.told, options.imputer)
        runs = [
            list(vbmi_cli.impute(with_gaps(study), spec, m=options.m, seed=number))
            for study, number in zip(studies, numbers, strict=True)
        ]
    return np.array(
        [
            [pooled(frames, study) for frames in (run, [study.complete] * 2, [other.complete] * 2)]
            for run, study, other in zip(runs, studies, further, strict=True)
        ]
    )


def scores(results: np.ndarray) -> pd.DataFrame:
    imputed, complete = results[:, 0], results[:, 1]
    truth, count = results[:, 1:, :, 0].mean(axis=(0, 1)), len(results)
    shift = (imputed[..., 0] - complete[..., 0]) / imputed[..., 0].std(axis=0)
    has_interval = ~np.isnan(complete[0, :, 1])
    coverage, reference = (
        np.where(has_interval, ((each[..., 1] <= truth) & (truth <= each[..., 2])).mean(axis=0), np.nan)
        for each in (imputed, complete)
    )
    width = np.median((imputed[..., 2] - imputed[..., 1]) / (complete[..., 2] - complete[..., 1]), axis=0)
    biased = np.abs(shift.mean(axis=0)) > 0.2 + 2 * shift.std(axis=0) / count**0.5
    short = coverage < np.minimum(reference, 0.95) - 2 * (0.95 * 0.05 / count) ** 0.5
    columns = {"bias": shift.mean(axis=0), "coverage": coverage, "complete": reference, "width": width}
    return pd.DataFrame(columns | {"miss": biased | short})


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("--imputer", choices=["default", "published", *MICE], default="default")
    parser.add_argument("--told", choices=["types", "design", "analysis"], default="design")
    parser.add_argument("-r", "--replicates", type=int, default=300)
    parser.add_argument("-m", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-j", "--jobs", type=int, default=1)
    options = parser.parse_args()
    if options.imputer in MICE and not shutil.which("Rscript"):
        sys.exit("R is not installed, so mice cannot be run.")

    print(f"{'scenario':22}{'quantity':16}{'bias':>7}{'coverage':>10}{'complete':>10}{'width':>7}")
    misses = []
    for name in options.scenarios or SCENARIOS:
        numbers = range(options.replicates)
        tasks = [(name, numbers[first : first + BATCH]) for first in numbers[::BATCH]]
        done = dict(run_tasks(run_batch, options, tasks, options.jobs))
        table = scores(np.concatenate([done[task] for task in tasks]))
        for quantity, row in zip(
            SCENARIOS[name](np.random.default_rng(0)).quantities, table.itertuples(), strict=True
        ):
            figures = f"{row.bias:+7.2f}{row.coverage:10.3f}{row.complete:10.3f}{row.width:7.2f}"
            print(f"{name:22}{quantity:16}{figures}{'  miss' if row.miss else ''}", flush=True)
        misses += table.miss.tolist()
    print(f"{sum(misses)} of {len(misses)} quantities missed")


if __name__ == "__main__":
    main()
