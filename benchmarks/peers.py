"""Other imputation tools, each timed for one sweep of one imputation on one core. None: not installed."""

import importlib.util
import shutil
import subprocess
import time
import warnings
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

R_PACKAGES = {"default": ["nnet", "MASS"], "pmm": [], "cart": ["rpart"], "2l.pan": ["pan"]}  # by method


def mice(frame: pd.DataFrame, types: list[str], method: str, folder: Path) -> float | None:
    """`frame` has the cluster first, and `types` describes the other columns."""
    needed = ", ".join(map(repr, ["mice", *R_PACKAGES[method]]))
    probe = ["Rscript", "-e", f"for (name in c({needed})) loadNamespace(name)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True, check=False).returncode:
        return None
    frame.to_csv(folder / "peer.csv", index=False)
    command = ["Rscript", Path(__file__).with_name("mice_sweep.R"), folder / "peer.csv", method, *types]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])


def miceforest(frame: pd.DataFrame, types: list[str]) -> float | None:
    """Without mean matching, which is its fastest setting."""
    if importlib.util.find_spec("miceforest") is None:
        return None
    from miceforest import ImputationKernel

    kinds = zip(frame.columns[1:], types, strict=True)
    table = frame.iloc[:, 1:].astype(
        {name: "category" for name, kind in kinds if kind not in ("continuous", "count")}
    )
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):  # of rare categories
        kernel = ImputationKernel(table, num_datasets=1, mean_match_candidates=0, random_state=1)
        start = time.perf_counter()
        kernel.mice(1, num_threads=1)
        return time.perf_counter() - start
