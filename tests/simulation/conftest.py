import numpy as np
import pandas as pd
import pytest
import yaml

from vbmi_cli.simulation.paper.design_loading import load_design
from vbmi_cli.spec.loading import load_spec
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import table_from_frame

SMALL_DESIGN = {
    "name": "small",
    "clusters": 30,
    "cluster_size": 6,
    "predictors": {"count": 5},
    "effects": {"pattern": "listed", "values": [1, -0.5]},
    "missing": {"rate": 0.3},
}


@pytest.fixture
def design_file(tmp_path):
    """Write the small design, with some keys changed."""

    def write(**changes):
        path = tmp_path / "design.yaml"
        path.write_text(yaml.safe_dump(SMALL_DESIGN | changes, sort_keys=False))
        return path

    return write


@pytest.fixture
def design(design_file):
    return lambda **changes: load_design(design_file(**changes))


@pytest.fixture
def typed():
    return lambda frame, **spec: type_survey(table_from_frame(frame), load_spec(spec))


@pytest.fixture
def pupils():
    """A complete synthetic survey: 40 schools of 50."""
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(40), 50)
    age = rng.normal(size=len(school))
    score = age + 0.4 * rng.normal(size=40)[school] + rng.normal(size=len(school))
    sport = (rng.random(len(school)) < 1 / (1 + np.exp(-score))).astype(float)
    return pd.DataFrame({"school": school, "age": age, "score": score, "sport": sport})
