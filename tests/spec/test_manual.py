"""docs/spec.md and the JSON Schema keep up with the code."""

import json
import re
from pathlib import Path
from typing import get_args

import pytest

from vbmi_cli.spec import analyses, limits, schema
from vbmi_cli.spec.json_schema import json_schema
from vbmi_cli.spec.language.operations import FUNCTIONS

ROOT = Path(__file__).parents[2]
SPEC_PAGE = (ROOT / "docs/spec.md").read_text(encoding="utf-8")
MANUAL = SPEC_PAGE + (ROOT / "docs/analysis.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("heading", "model"),
    [
        ("Top-level keys", schema.Spec),
        ("Variables", schema.VariableSpec),
        ("Survey design", analyses.SurveyDesign),
        ("Analyses", analyses.Analysis),
        ("Engine", schema.EngineOptions),
        ("Input", schema.InputOptions),
    ],
)
def test_each_section_lists_its_keys(heading, model):
    section = MANUAL.split(f"\n## {heading}\n")[1].split("\n#")[0]
    assert re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE) == list(model.model_fields)


def test_choices_functions_and_limits_are_documented():
    choices = [
        word for kind in (schema.VariableType, schema.Method, analyses.Family) for word in get_args(kind)
    ]
    expected = [f"`{choice}`" for choice in choices] + [f"`{name}(" for name in FUNCTIONS]
    expected += [f"| {value:,} " for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert [text for text in expected if text not in MANUAL] == []


def test_the_examples_load(load):
    examples = re.findall(r"```yaml\n(.*?)```", SPEC_PAGE, re.DOTALL)
    assert examples
    assert all(load(example).variables for example in examples)


def test_the_shipped_json_schema_is_current():
    shipped = json.loads((ROOT / "configs/spec.schema.json").read_text(encoding="utf-8"))
    assert shipped == json_schema(), "run: python -m vbmi_cli.spec.json_schema > configs/spec.schema.json"
