import numpy as np
import pandas as pd

import vbmi_cli
from vbmi_cli.runs.memory import PackedSurvey
from vbmi_cli.survey.levels import MAX_LEVELS
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import table_from_frame


def test_a_packed_survey_comes_back_exactly():
    jobs = np.tile([*range(MAX_LEVELS), np.nan], 20)
    frame = pd.DataFrame({"job": jobs, "pay": 1e6 + jobs / 7})
    spec = vbmi_cli.load_spec({"variables": {"job": "nominal", "pay": "continuous"}})
    survey = type_survey(table_from_frame(frame), spec)
    for name, column in PackedSurvey(survey).unpacked().columns.items():
        np.testing.assert_array_equal(column.values, survey.columns[name].values, strict=True)
