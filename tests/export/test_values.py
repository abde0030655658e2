"""Values that other programs spell or store in their own way, and the columns of clusters and time."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest

ROWS = 96
LEVELS = {
    "band": [100000, 50000, 3000000],
    "sorted_band": [1, 100000, 200000],
    "dose": [0.1, 0.00001, 0.3],
    "serial": [2**60 + 2, 2**60 + 1, 2**60],
    "lines": ["a\r\nb", "c\\", "d"],
}


@pytest.fixture(scope="module")
def impute(vbmi, tmp_path_factory):
    def run(frame, spec, source, *flags):
        folder = tmp_path_factory.mktemp("values")
        getattr(frame, f"to_{source}")(folder / "data", index=False)
        (folder / "spec.yaml").write_text(json.dumps(spec))
        result = vbmi(
            "impute",
            folder / "data",
            "-c",
            folder / "spec.yaml",
            "-m",
            2,
            "-j",
            1,
            "-o",
            folder / "run",
            *flags,
        )
        assert result.exit_code == 0, result.stderr
        return folder / "run"

    return run


@pytest.fixture
def export(vbmi, tmp_path):
    def call(run, program):
        path = tmp_path / f"long.{ {'stata': 'dta', 'spss': 'sav'}.get(program, 'csv') }"
        result = vbmi("export", run, "--for", program, "--out", path)
        assert result.exit_code == 0, result.stderr
        return path, result.stdout

    return call


@pytest.fixture(scope="module", params=["csv", "parquet"])
def odd_values(request, impute):
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({name: rng.permutation(levels * (ROWS // 3)) for name, levels in LEVELS.items()})
    frame = frame.assign(person=2**60 + np.arange(ROWS), y=np.append(np.nan, rng.normal(size=ROWS - 1)))
    variables = {name: {"type": "nominal", "levels": levels} for name, levels in LEVELS.items()}
    frame["dose"] = frame["dose"].astype("float32")
    return impute(frame, {"variables": variables | {"y": "continuous"}}, request.param)


def test_r_matches_odd_levels_and_long_ids_as_text(odd_values, export):
    _, lines = export(odd_values, "mice")
    assert 'levels = c("100000", "50000", "3000000")' in lines
    as_text = lines.partition("texts <- c(")[2].partition(")")[0]
    assert [name.strip('" \n') for name in as_text.split(",")] == [*LEVELS, "person"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_loses_no_value(odd_values, export):
    loading = export(odd_values, "mice")[1].removesuffix("imp <- mice::as.mids(long)\n")
    counts = "cat(unlist(lapply(Filter(is.factor, long), table)), length(table(long$person)))"
    printed = subprocess.run(["Rscript", "-"], input=loading + counts + "\n", capture_output=True, text=True)
    assert printed.stdout.split() == [str(ROWS)] * (3 * len(LEVELS) + 1), printed.stderr


def test_sas_and_stata_keep_long_ids(odd_values, export):
    assert "person:$19." in export(odd_values, "sas")[1]
    long = pd.read_stata(export(odd_values, "stata")[0])
    assert long["person"].nunique() == ROWS
    assert list(long["serial"].cat.categories) == [str(level) for level in LEVELS["serial"]]


@pytest.fixture(scope="module", params=["csv", "parquet", "dta", "sav"])
def panel(request, impute):
    """Two visits of each of 48 people, in wards within sites, with three columns that the file lacks."""
    rng, row = np.random.default_rng(6), np.arange(ROWS)
    frame = pd.DataFrame(
        {
            "site": row // 16,
            "ward": np.array(["1.1", "1.10"])[row // 8 % 2],
            "person": row // 2 % 4,
            "visit": np.array(["2020-01-15", "2020-07-01"])[row % 2],
            "beds": np.where(row // 8 == 3, np.nan, rng.normal(30, 5, 12).round(1)[row // 8]),
            "y": np.where(row % 7 == 0, np.nan, rng.normal(size=ROWS).round(2)),
        }
    )
    variables = {
        "beds": {"type": "continuous", "level": "ward"},
        "y": "continuous",
        "half": {"type": "continuous", "derive": "y / 2"},
        "high": {"type": "binary", "levels": [0, 1], "derive": "y > 0"},
        "sign": {"type": "nominal", "levels": ["up", "down"], "derive": "ifelse(y > 0, 'up', 'down')"},
    }
    spec = {"cluster": ["site", "ward", "person"], "time": "visit", "variables": variables}
    return frame, impute(frame, spec, "csv", "--format", request.param)


@pytest.mark.parametrize("program", ["mice", "stata", "spss", "sas"])
def test_levels_time_and_added_columns(panel, export, program):
    frame, run = panel
    path, _ = export(run, program)
    if path.suffix == ".csv":
        long = pd.read_csv(path, dtype={"ward": str})
    else:
        long = getattr(pyreadstat, f"read_{path.suffix[1:]}")(path)[0]
    assert list(long)[-9:] == [*frame, "half", "high", "sign"]
    last = long[-ROWS:]
    for name in ("site", "ward", "person", "visit"):
        assert last[name].tolist() == frame[name].tolist()
    np.testing.assert_allclose(last["half"], last["y"] / 2)
    assert last["high"].tolist() == (last["y"] > 0).tolist()
    up, down = ("up", "down") if program == "mice" else (1, 2)
    assert last["sign"].tolist() == [up if high else down for high in last["high"]]
    if program != "sas":
        for name in ("y", "half", "high", "sign"):
            assert long[name][:ROWS].isna().tolist() == frame["y"].isna().tolist()
