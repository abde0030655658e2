"""`derive` makes a column that the file lacks."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from numpy.testing import assert_array_equal

from vbmi_cli.messages import InputError
from vbmi_cli.runs.folder import open_run
from vbmi_cli.survey.created import frame_with_created_columns
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import read_table

BODIES = {"weight": [80.0, None, 45, 90], "height": [2.0, 1.5, 1.5, -9], "bmi_2019": [1, 2, 3, 4]}
SIZES = {"weight": "continuous", "height": {"type": "continuous", "missing": -9}}
BMI = {"type": "continuous", "derive": "weight / height^2"}


def test_it_is_observed_where_its_sources_are(typed):
    heavy = {"type": "binary", "derive": "bmi > 25 or weight > 85"}
    survey = typed(BODIES, {"heavy": heavy, "bmi": BMI} | SIZES)
    assert_array_equal(survey.columns["bmi"].values, [20, np.nan, 20, np.nan])
    assert_array_equal(survey.columns["heavy"].missing, [0, 1, 0, 0])
    assert not survey.warnings
    frame = frame_with_created_columns(pd.DataFrame(BODIES, index=list("abcd")), survey)
    assert list(frame)[3:] == ["heavy", "bmi"] and frame["heavy"].dropna().to_dict() == {
        "a": 0,
        "c": 0,
        "d": 1,
    }


def test_it_is_blank_where_it_does_not_apply(typed):
    survey = typed(BODIES, SIZES | {"bmi": BMI | {"applies_if": "weight > 50"}})
    assert_array_equal(survey.columns["bmi"].values, [20, np.nan, np.nan, np.nan])


def test_a_name_like_one_of_the_files_gets_a_warning(typed):
    (warning,) = typed(BODIES, SIZES | {"bmi2019": BMI}).warnings
    assert warning.code == "created_column" and "bmi2019 (the file has 'bmi_2019')" in warning
    assert not typed(BODIES, SIZES | {"BMI_2019": BMI}).created


@pytest.mark.parametrize(
    ("variable", "keys", "message"),
    [
        ({"derive": "1 / (weight - 45)"}, {}, "gives no number in row 3"),
        ({"derive": "weight", "type": "ordinal", "levels": [80, 90]}, {}, "gives no level in row 3"),
        ({"derive": "weight + 19"}, {"missing": 99}, "read as a blank: row 1 has '99'"),
        ({"derive": "weight"}, {"survey": {"weight": "new"}}, "must be a column of the file"),
        ({"derive": "wieght"}, {}, "no column 'wieght'"),
    ],
)
def test_refusals(typed, variable, keys, message):
    with pytest.raises(InputError, match=message):
        typed(BODIES, SIZES | {"new": {"type": "continuous"} | variable}, **keys)


@pytest.mark.parametrize(
    ("given", "written"),
    [("csv", "csv"), ("csv", "sav"), ("parquet", "parquet"), ("dta", "dta"), ("dta", "csv")],
)
def test_it_comes_last_in_every_format(vbmi, survey, given, written):
    data, frame = survey.data.with_suffix(f".{given}"), survey.frame[["school", "age", "score"]]
    if given == "csv":
        frame.to_csv(data, index=False, sep=";", decimal=",")
    else:
        frame.to_parquet(data) if given == "parquet" else frame.to_stata(data, write_index=False)
    new = {
        "ratio": {"type": "continuous", "derive": "score / age"},
        "high": {"type": "binary", "derive": "score > 74"},
        "band": {"type": "ordinal", "levels": ["lo", "hi"], "derive": "ifelse(high == 1, 'hi', 'lo')"},
    }
    survey.spec.write_text(yaml.safe_dump({"other_columns": "infer", "variables": new}, sort_keys=False))
    result = vbmi("impute", data, *survey.impute[2:], "-m", 2, "--format", written)
    assert result.exit_code == 0 and "Added by `derive`: ratio, high, band" in result.stderr, result.stderr
    run = open_run(survey.out)
    table = read_table(run.files[0], run.spec.input)
    assert table.names == [*frame, *new] and run.record.input.columns == 3
    values = {name: column.values for name, column in type_survey(table, run.spec).columns.items()}
    np.testing.assert_allclose(values["ratio"], values["score"] / values["age"])
    assert_array_equal([values["high"], values["band"]], [values["score"] > 74] * 2)
    cells = pq.read_table(survey.out / "imputed_cells.parquet").to_pandas()
    assert list(cells.query("variable == 'band'")["row"]) == list(np.flatnonzero(frame["score"].isna()))
