from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from vbmi_cli.commands.app import app
from vbmi_cli.messages import InputError

ROWS = 80
FIELDS = {
    "record_id": {},
    "age": {"label": "<b>Age</b> &amp; so on", "validation": "integer", "min": "18", "max": "99"},
    "smokes": {"type": "yesno"},
    "per_day": {"validation": "integer", "min": "1", "max": "60", "logic": "[smokes] = '1'"},
    "mood": {"type": "radio", "choices": "1, Very low | 2, Low | 3, High | 4, Very high | 8, Refused"},
    "remarks": {"type": "notes"},
}


@pytest.fixture
def clinic(rng):
    """Synthetic, and too small for the data to show the skip."""
    data = pd.DataFrame({"record_id": range(1, ROWS + 1), "age": rng.integers(18, 80, ROWS)})
    data["smokes"] = rng.choice([0, 1], ROWS, p=[0.2, 0.8])
    data["per_day"] = np.where(
        (data.smokes == 1) & (rng.random(ROWS) < 0.7), rng.integers(1, 5, ROWS), np.nan
    )
    return data.assign(mood=rng.choice([1, 2, 4, 8], ROWS), remarks=rng.choice(["fine", "late"], ROWS))


def test_types_levels_limits_labels_and_logic(redcap, clinic):
    drafted = redcap(clinic, FIELDS)
    per_day, mood = drafted["per_day"], drafted["mood"]
    assert (per_day.type, per_day.bounds, per_day.applies_if) == ("count", (1, 60), "smokes == 1")
    assert (mood.type, mood.levels, mood.missing) == ("ordinal", (1, 2, 3, 4), (8,))
    assert (drafted["age"].label, mood.labels["3"]) == ("Age & so on", "High")
    assert set(drafted.spec.ignore) == {"record_id", "remarks"}


def test_a_dictionary_as_a_spreadsheet_or_the_api_saves_it(redcap, with_codebook, clinic):
    expected = redcap(clinic, FIELDS).spec.variables
    frame = pd.read_csv("dictionary.csv", dtype=str)
    frame.to_excel("saved.xlsx", index=False, startrow=2)
    Path("saved.csv").write_text("My project\n" + frame.to_csv(sep=";", index=False), encoding="utf-16")
    names = ["field_name", "form_name", "field_type", "field_label", "select_choices_or_calculations"]
    names += [f"text_validation_{end}" for end in ("type", "min", "max")] + ["branching_logic"]
    names += ["matrix_group_name", "matrix_ranking"]
    frame.set_axis(names, axis=1).to_csv("api.csv", index=False, na_rep="NA")
    for saved in ("saved.xlsx", "saved.csv", "api.csv"):
        assert with_codebook(clinic, saved).spec.variables == expected


def test_the_users_own_lines_win(redcap, clinic):
    drafted = redcap(clinic, FIELDS, variables={"mood": "nominal", "smokes": "binary"})
    assert (drafted["mood"].type, drafted["mood"].missing) == ("nominal", ())
    assert drafted["per_day"].applies_if == "smokes == 1"


def test_contradictions_are_counted_and_no_answer_is_lost(redcap, clinic):
    clinic.loc[:1, "age"], clinic.loc[:2, "mood"] = 101, 5
    clinic.loc[clinic.index[clinic.smokes == 0][:4], "per_day"] = 2
    drafted = redcap(clinic, FIELDS)
    assert (drafted["age"].bounds, drafted.spec.require) == ((18, None), ("age <= 99",))
    assert "above 99 (n = 2)" in drafted.prose and "unlisted values 5 (n = 3)" in drafted.prose
    assert "`applies_if` is false (n = 4)" in drafted.prose


def test_logic_that_most_answers_break_is_named_and_not_reversed(redcap, clinic):
    drafted = redcap(clinic.assign(smokes=1 - clinic.smokes), FIELDS)
    assert "is false for most of the answers" in drafted.prose
    assert (
        drafted["per_day"].applies_if != "smokes != 1" and not drafted.survey.columns["per_day"].missing.any()
    )


def test_a_weight_that_the_form_asks_for_is_no_sampling_weight(redcap, clinic, rng):
    data = clinic.assign(weight=rng.lognormal(5, 1, ROWS).round())
    drafted = redcap(data, FIELDS | {"weight": {"validation": "integer"}})
    assert (drafted["weight"].type, drafted.spec.survey) == ("continuous", None)


def test_a_range_that_lets_a_code_in_is_no_bound(redcap, clinic):
    clinic.loc[:9, "age"] = 999
    age = redcap(clinic, FIELDS | {"age": {"validation": "integer", "min": "18", "max": "999"}})["age"]
    assert (age.bounds, (*age.missing, *age.not_applicable)) == ((18, None), (999,))


def test_an_export_of_labels(redcap, clinic):
    clinic["smokes"] = clinic.smokes.map({0: "No", 1: "Yes"})
    drafted = redcap(clinic.rename(columns={"age": "Age & so on"}), FIELDS)
    assert (drafted["per_day"].applies_if, drafted["Age & so on"].bounds) == ("smokes == 'Yes'", (18, 99))


def test_the_projects_missing_data_codes(redcap, clinic):
    clinic["age"] = ["UNK", "UNK", "NASK", *clinic.age[3:]]
    age = redcap(clinic, FIELDS)["age"]
    assert (age.type, age.missing, age.not_applicable) == ("continuous", ("UNK",), ("NASK",))


def test_tick_boxes_gate_and_their_hidden_zeros_contradict_nothing(redcap, clinic, rng):
    boxes = {"type": "checkbox", "label": "Kinds", "choices": "1, Pipe | -2, Other", "logic": "[smokes] = 1"}
    for name in ("kind___1", "kind____2"):
        clinic[name] = rng.integers(0, 2, ROWS) * clinic.smokes
    clinic["years"] = np.where(clinic.kind____2 == 1, rng.integers(1, 30, ROWS), np.nan)
    drafted = redcap(clinic, FIELDS | {"kind": boxes, "years": {"logic": '[kind(-2)] = "1"'}})
    assert (drafted["kind___1"].label, drafted["years"].applies_if) == ("Kinds: Pipe", "kind____2 == 1")
    assert "contradicts" not in drafted.prose


@pytest.mark.parametrize(
    ("logic", "reason"),
    [
        ("datediff([age], 'today', 'y') > 2", "calls datediff()"),
        ("[baseline_arm_1][smokes] = '1'", "reads another event"),
        ("[age] <> ''", "tests whether age is blank"),
        ("[remarks] = 'late'", "reads remarks, which is not modelled"),
        ("[mood] = '8'", "depends on the code 8 of mood"),
        ("[per_day] > 0", "goes round in a circle"),
        ("__import__('os').system('x')", "cannot be read"),
        ("(" * 500 + "1" + ")" * 500, "is nested too deeply"),
    ],
    ids=range(8),
)
def test_logic_that_cannot_be_translated_is_named_and_invents_nothing(redcap, clinic, logic, reason):
    drafted = redcap(clinic, FIELDS | {"per_day": {"validation": "integer", "logic": logic}})
    assert reason in drafted.prose and logic[:30] in drafted.prose
    assert not drafted.survey.columns["per_day"].missing.any()


def test_a_question_that_most_leave_blank_is_left(redcap, clinic):
    clinic.loc[20:, "per_day"] = np.nan
    drafted = redcap(clinic, FIELDS)
    assert "optional?" in drafted.prose and not drafted.survey.columns["per_day"].missing.any()


@pytest.fixture
def measured(rng):
    data = pd.DataFrame({"kg": rng.normal(70, 9, ROWS).round(1), "cm": rng.normal(170, 9, ROWS).round()})
    data.loc[:4, "kg"] = np.nan
    return data, {"kg": {"validation": "number"}, "cm": {"validation": "number"}}


def test_a_calculation_is_derived(redcap, measured):
    data, fields = measured
    data["bmi"] = (data.kg * 10000 / data.cm**2).round(1)
    data.loc[9, "bmi"] = 50
    drafted = redcap(data, fields | {"bmi": {"type": "calc", "choices": "round([kg]*10000/([cm])^(2), 1)"}})
    assert drafted["bmi"].derive == "round(kg * 10000 / cm ^ 2, 1)"
    assert "differ from its calculation (n = 1)" in drafted.prose


def test_a_sum_that_took_a_gap_for_zero_does_not_decide_the_gap(redcap, measured):
    data, fields = measured
    drafted = redcap(
        data.assign(total=data.sum(axis=1)), fields | {"total": {"type": "calc", "choices": "sum([kg],[cm])"}}
    )
    assert (drafted["total"].derive, drafted["kg"].exclude) == (None, ("total",))


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_form_applies_in_its_own_events_and_repeats(redcap, rng, blank):
    kind = np.tile(["first", "later", "drug"], 30)
    data = pd.DataFrame({"redcap_event_name": np.where(kind == "first", "first_arm_1", "later_arm_1")})
    data["redcap_repeat_instrument"] = np.where(kind == "drug", "drugs", blank)
    rows = {"born": kind == "first", "pulse": kind != "drug", "dose": kind == "drug"}
    for name, asked in rows.items():
        data[name] = np.where(asked & (rng.random(90) < 0.9), rng.normal(50, 9, 90).round(1), np.nan)
    data["record_id"] = np.arange(90) // 3
    fields = {
        "record_id": {"form": "entry"},
        "born": {"form": "entry"},
        "pulse": {},
        "dose": {"form": "drugs", "logic": "[born] > 40"},
    }
    drafted = redcap(data, fields)
    assert all((drafted.asks(name) == asked).all() for name, asked in rows.items())
    assert "reads born from another row" in drafted.prose


def test_a_codebook_for_another_file_is_refused(redcap, clinic):
    with pytest.raises(InputError, match="codebook of another file"):
        redcap(clinic.set_axis(["record_id", *"abcde"], axis=1), FIELDS)
    with pytest.raises(InputError, match="hold none of its codes"):
        redcap(clinic.assign(smokes=clinic.smokes + 5, mood=clinic.mood + 20), FIELDS)


def test_init_and_impute_follow_the_dictionary(redcap, clinic):
    clinic.loc[:9, ["smokes", "per_day"]] = np.nan
    redcap(clinic, FIELDS)

    def vbmi(line):
        return CliRunner().invoke(app, line.split())

    assert vbmi("init data.csv --codebook dictionary.csv").stdout == Path("spec.yaml").read_text()
    assert (
        "is the codebook"
        in vbmi("init data.csv --codebook dictionary.csv -o dictionary.csv --overwrite").output
    )
    assert "is no codebook" in vbmi("init data.csv --codebook data.csv").output
    assert vbmi("impute data.csv -c spec.yaml -m 2 -j 1 -o run").exit_code == 0
    done = pd.read_csv("run/imputation_001.csv")
    assert (done.per_day.notna() == (done.smokes == 1)).all() and 8 not in set(done.mood)


@pytest.mark.parametrize(("is_ranked", "rules"), [("y", ("a != b", "a != c", "b != c")), ("", ())])
def test_the_places_of_a_ranking_differ(redcap, rng, is_ranked, rules):
    data = pd.DataFrame(rng.random((20, 3)).argsort() + 1.0, columns=list("abc"))
    data.loc[:2, ["b", "c"]] = np.nan
    field = {"type": "radio", "choices": "1, 1 | 2, 2 | 3, 3", "matrix": "aids", "is_ranked": is_ranked}
    assert redcap(data, dict.fromkeys("abc", field)).spec.require == rules
