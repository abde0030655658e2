from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from vbmi_cli.drafting.codebooks.formats import read_codebook
from vbmi_cli.drafting.draft import draft_spec, read_with_layout
from vbmi_cli.spec.loading import load_spec, spec_from_document
from vbmi_cli.spec.schema import Spec
from vbmi_cli.spec.yaml_reading import parse_yaml
from vbmi_cli.survey.data import Survey
from vbmi_cli.survey.rule_checks import bind_rule, evaluate
from vbmi_cli.survey.typed import type_survey

REDCAP_HEADINGS = {
    "name": "Variable / Field Name",
    "form": "Form Name",
    "type": "Field Type",
    "label": "Field Label",
    "choices": "Choices, Calculations, OR Slider Labels",
    "validation": "Text Validation Type OR Show Slider Number",
    "min": "Text Validation Min",
    "max": "Text Validation Max",
    "logic": "Branching Logic (Show field only if...)",
    "matrix": "Matrix Group Name",
    "is_ranked": "Matrix Ranking?",
}


class Drafted(NamedTuple):
    spec: Spec
    prose: str  # the draft without its line breaks and comment marks
    survey: Survey

    def __getitem__(self, name):
        return self.spec.variables[name]

    def asks(self, name):
        """The rows in which the drafted rule holds."""
        if self[name].applies_if is None:
            return np.ones(self.survey.rows, bool)
        columns = self.survey.columns | self.survey.context
        return evaluate(bind_rule(self[name].applies_if, columns), columns) == 1


@pytest.fixture
def with_codebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def with_codebook(data, codebook, **base):
        if isinstance(data, pd.DataFrame):
            data.to_csv("data.csv", index=False, float_format="%.10g")
            data = "data.csv"
        books = read_codebook(codebook)
        table, spec = read_with_layout(data, load_spec(base), books)
        text = draft_spec(table, spec, data, books, codebook).text
        Path("spec.yaml").write_text(text)
        spec = spec_from_document(parse_yaml(text))
        return Drafted(spec, " ".join(text.replace("#", "").split()), type_survey(table, spec))

    return with_codebook


@pytest.fixture
def redcap(with_codebook):
    """Drafts a frame from fields given as {name: {type: ..., logic: ...}}."""

    def redcap(data, fields, **base):
        rows = [{"name": name, "form": "visit", "type": "text", **keys} for name, keys in fields.items()]
        frame = pd.DataFrame(rows, columns=list(REDCAP_HEADINGS)).rename(columns=REDCAP_HEADINGS)
        frame.to_csv("dictionary.csv", index=False, encoding="utf-8-sig")
        return with_codebook(data, "dictionary.csv", **base)

    return redcap


@pytest.fixture
def xlsform(with_codebook):
    """Drafts a frame from rows of type, name and other columns, and from lists as {code: label}."""

    def xlsform(data, questions, **lists):
        lists = {"yes_no": {"yes": "Yes", "no": "No"}, **lists}
        rows = [{"type": kind, "name": name, **(more[0] if more else {})} for kind, name, *more in questions]
        choices = [(name, *choice) for name, each in lists.items() for choice in each.items()]
        with pd.ExcelWriter("form.xlsx") as book:
            pd.DataFrame(rows).to_excel(book, sheet_name="survey", index=False)
            frame = pd.DataFrame(choices, columns=["list_name", "name", "label::English (en)"])
            frame.to_excel(book, sheet_name="choices", index=False)
        return with_codebook(data, "form.xlsx")

    return xlsform
