import numpy as np
import pandas as pd
import pyreadstat
import pytest

from vbmi_cli.drafting.draft import draft_spec
from vbmi_cli.spec.loading import load_spec, spec_from_document
from vbmi_cli.spec.yaml_reading import parse_yaml
from vbmi_cli.tables.reading import read_table, table_from_frame


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.fixture
def draft():
    """The spec and the text drafted from a frame or a file."""

    def draft(data, **base):
        table = table_from_frame(data) if isinstance(data, pd.DataFrame) else read_table(data)
        text = draft_spec(table, load_spec(base), "data").text
        return spec_from_document(parse_yaml(text)), text

    return draft


@pytest.fixture
def labelled(draft, tmp_path):
    """The variable drafted from one column of an SPSS file with these value labels."""

    def labelled(values, labels):
        frame = pd.DataFrame({"x": np.asarray(values, float)})
        pyreadstat.write_sav(frame, str(tmp_path / "x.sav"), variable_value_labels={"x": labels})
        return draft(tmp_path / "x.sav")[0].variables["x"]

    return labelled


@pytest.fixture
def questionnaire(rng):
    """Synthetic answers with nested skips, written as a Stata file's would be: .m is a gap and .l a skip."""
    rows = 1500

    def ask(levels, gate=None, opens=None, shares=None):
        answers = rng.choice(levels, rows, p=shares).astype(object)
        answers[rng.random(rows) < 0.04] = ".m"
        if gate is not None:
            answers[~np.isin(gate, opens)] = ".l"
            answers[gate == ".m"] = ".m"
        return answers

    age = rng.integers(0, 18, rows)
    ever = ask(["1", "2"], shares=[0.3, 0.7])
    still = ask(["1", "2"], ever, ["1"])
    columns = {
        "age": age,
        "severity": ask(["1", "2", "3"], still, ["1"]),
        "treated": ask(["1", "2"], ever, ["1"]),
        "has_condition": np.where(ever == "1", "1", "2"),  # a recode that reads a gap as no
        "ever": ever,
        "still": still,
        "school": ask(["1", "2"], age, range(6, 15)),
        "other": ask(["1", "2", "3"]),
    }
    return pd.DataFrame(columns).astype(str)
