"""Fixtures for running vbmi as a user does, on a small synthetic survey."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before numpy loads

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from vbmi_cli.commands.app import app

pytest_plugins = ["tests.fixtures.runs", "tests.fixtures.tables"]

SMALL_SPEC = """\
cluster: school
variables:
  age: continuous
  score: continuous
  passed: binary
  track: nominal
"""


@pytest.fixture(scope="session")
def vbmi():
    """Call the command in this process. The result has .exit_code, .stdout and .stderr."""

    def call(*arguments, input=None):
        return CliRunner().invoke(app, list(map(str, arguments)), input=input, catch_exceptions=False)

    return call


@pytest.fixture
def start_vbmi():
    """Start the command as a process of its own, which is killed if it outlives the test."""
    started = []

    def start(*arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(subprocess.Popen([sys.executable, "-m", "vbmi_cli", *map(str, arguments)], **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError):
                if result := condition():
                    return result
            time.sleep(0.005)
        pytest.fail("What the test was waiting for never happened.")

    return wait


@pytest.fixture(scope="session")
def small_survey_in():
    """Write a synthetic survey of 240 pupils and its spec into a folder."""

    def write(folder):
        rng = np.random.default_rng(7)
        school = np.repeat(np.arange(12), 20)
        age = rng.normal(12, 2, 240).round(1)
        score = (50 + 2 * age + rng.normal(0, 3, 12)[school] + rng.normal(0, 5, 240)).round(2)
        frame = pd.DataFrame(
            {
                "school": school,
                "age": age,
                "score": score,
                "passed": np.where(score + rng.normal(0, 8, 240) > 74, "yes", "no"),
                "track": rng.choice(["arts", "science", "trade"], 240),
                "height": rng.normal(150, 9, 240).round(),
            }
        )
        for name in ("score", "passed", "track", "height"):
            frame.loc[rng.choice(240, 24, replace=False), name] = None
        data, spec, out = folder / "pupils.csv", folder / "pupils.yaml", folder / "run"
        frame.to_csv(data, index=False)
        spec.write_text(SMALL_SPEC)
        impute = (
            "impute",
            data,
            "-c",
            spec,
            "-o",
            out,
            "-j",
            1,
            "-m",
            4,
        )  # a repeated flag's last value wins
        return SimpleNamespace(frame=frame, data=data, spec=spec, out=out, impute=impute)

    return write
