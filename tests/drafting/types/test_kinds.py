import numpy as np
import pandas as pd
import pyreadstat
import pytest

from vbmi_cli.spec.schema import VariableSpec

ROWS = 900


@pytest.mark.parametrize(
    ("values", "kind", "levels"),
    [
        (["Yes", "no", "yes"], "binary", ("no", "yes")),
        ([True, False], "binary", ("false", "true")),
        (["Good", "Poor", "Very good", "Fair"], "ordinal", ("Poor", "Fair", "Good", "Very good")),
        (["65+", "18-64", "under 18"], "ordinal", ("under 18", "18-64", "65+")),
        (["1. Wed", "2. Single", "3. Widowed"], "nominal", ("1. Wed", "2. Single", "3. Widowed")),
        (["None", "bus", "car"], "nominal", ("bus", "car", "None")),
        (["01", "02", "05"], "nominal", ("01", "02", "05")),
        ([1, 2, 3, 4, 5, 7], "nominal", (1, 2, 3, 4, 5, 7)),
        (["Almost always", "Never", "Often"], "ordinal", ("Never", "Often", "Almost always")),
        (["Very safe", "Not at all safe", "Safe"], "ordinal", ("Not at all safe", "Safe", "Very safe")),
        (
            ["Strongly favour", "Strongly oppose", "Neither", "Oppose", "Favour"],
            "ordinal",
            ("Strongly oppose", "Oppose", "Neither", "Favour", "Strongly favour"),
        ),
        (
            ["Under $10,000", "20 to $30,000", "10-20k"],
            "ordinal",
            ("Under $10,000", "10-20k", "20 to $30,000"),
        ),
        (
            ["Every day", "Less than once a month", "2-3 times per week", "Never", "Once a month"],
            "ordinal",
            ("Never", "Less than once a month", "Once a month", "2-3 times per week", "Every day"),
        ),
        (
            ["Yes, very rude", "No, not rude at all", "Yes, somewhat rude"],
            "ordinal",
            ("No, not rude at all", "Yes, somewhat rude", "Yes, very rude"),
        ),
        (["Hit a lot", "Not hit", "Hit"], "ordinal", ("Not hit", "Hit", "Hit a lot")),
        (["Hit hard", "Not hit", "Hit"], "nominal", ("Hit", "Hit hard", "Not hit")),
        (["1 month", "2 weeks", "3 days"], "nominal", ("1 month", "2 weeks", "3 days")),
        (["1", "1,2", "1,3", "2"], "nominal", ("1", "2", "1,2", "1,3")),
        (
            ["$10k+", "$1 000 to 9 999", "under $1 000"],
            "ordinal",
            ("under $1 000", "$1 000 to 9 999", "$10k+"),
        ),
        (["$1 million or more", "$5,000", "$20,000"], "ordinal", ("$5,000", "$20,000", "$1 million or more")),
        ([-2, -1, 1, 2], "nominal", (-2, -1, 1, 2)),
        ([0] * 40 + [1] * 20 + [2] * 8 + [3], "count", None),
        (range(18, 90), "continuous", None),
        ([0.5, 1.0, 1.5], "continuous", None),
    ],
)
def test_type_from_values(draft, rng, values, kind, levels):
    variable = draft(pd.DataFrame({"x": rng.choice(values, ROWS)}))[0].variables["x"]
    assert variable.type == kind
    assert [str(level).lower() for level in variable.levels or ()] == [str(v).lower() for v in levels or ()]
    assert variable.missing == variable.not_applicable == ()


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        ({1: "Left", 7: "Right"}, "ordinal"),
        ({0: "Cold", 1: "1", 2: "2", 3: "3", 4: "Warm"}, "ordinal"),
        ({1: "Muy bueno", 2: "Algo bueno", 3: "Poco bueno", 4: "Nada bueno"}, "ordinal"),
        ({1: "Bis 900", 2: "901 bis 1.500", 3: "1.501 bis 3.000", 4: "Mehr"}, "ordinal"),
        ({0: "No obstacle", 1: "Minor obstacle", 2: "Moderate obstacle", 3: "Severe obstacle"}, "ordinal"),
        ({1: "Very good", 2: "Fairly good", 3: "Very bad", 4: "Never heard of (VOL.)"}, "nominal"),
        ({1: "Winning more", 2: "Losing more", 3: "Winning as often as losing"}, "nominal"),
        ({1: "1.-Medios", 2: "2.-Sindicatos", 3: "3.-Empresas", 4: "Iglesias"}, "nominal"),
        ({1: "Under $5,000", 2: "$5,000 to $1 million", 3: "$1 million to $2 million", 4: "More"}, "ordinal"),
        ({1: "Far below average", 2: "Below average", 3: "Average", 4: "Above average"}, "ordinal"),
        ({1: "Better", 2: "Worse", 3: "Not made much difference"}, "nominal"),
        ({1: "Very well", 2: "Not very well", 3: "Not well at all", 4: "Not familiar with it"}, "nominal"),
        ({1: "(1) No income", 2: "(2) $1 to $30,000", 3: "(3) $30,001 to $60,000", 4: "(4) More"}, "ordinal"),
        ({1: "More organized", 2: "More publicity", 3: "All others"}, "nominal"),
        ({1: "Very difficult", 2: "Difficult", 3: "Easy", 4: "Very easy", 5: "Never try"}, "nominal"),
        ({1: "Region 1", 2: "Region 2", 3: "Region 3"}, "nominal"),
        ({1: "Much safer", 2: "Less safe than before", 3: "No more or less safe"}, "nominal"),
        ({1: "Married", 2: "Widowed", 3: "Never married"}, "nominal"),
    ],
)
def test_type_from_labels(labelled, rng, labels, kind):
    assert labelled(rng.integers(min(labels), max(labels) + 1, ROWS), labels).type == kind


def test_a_middle_answer_that_is_listed_last_goes_in_the_middle(labelled, rng):
    variable = labelled(rng.integers(1, 4, ROWS), {1: "More safe", 2: "Less safe", 3: "Neither"})
    assert (variable.type, variable.levels) == ("ordinal", (2, 3, 1))


@pytest.mark.parametrize(
    ("answers", "kind"),
    [
        (["Not wrong at all", "A bit wrong", "Wrong", "Seriously wrong"], "ordinal"),
        (["Not at all often", "Not very often", "Often", "Very often", "Nobody asks"], "nominal"),
    ],
)
def test_an_answer_in_other_words_is_no_opposite_pole(labelled, rng, answers, kind):
    labels = dict(enumerate(answers, 1))
    variable = labelled(rng.choice(list(labels), ROWS), labels)
    assert (variable.type, variable.levels) == (kind, tuple(labels))


def test_order_is_judged_from_related_columns(draft, rng):
    trait, group = rng.normal(size=ROWS), rng.integers(1, 5, ROWS)
    frame = pd.DataFrame({"rating": np.digitize(trait, [-1, 0, 1]) + 1, "group": group})
    for k in range(1, 5):
        frame[f"x{k}"] = 0.5 * trait + (group == k) + rng.normal(size=ROWS)
    variables = draft(frame)[0].variables
    assert (variables["rating"].type, variables["group"].type) == ("ordinal", "nominal")


def test_labels_and_values_overrule_an_ordinal_measure(draft, rng, tmp_path):
    frame = pd.DataFrame({"party": rng.choice([1.0, 2, 5], ROWS), "bare": rng.choice([1.0, 2, 5], ROWS)})
    labels, measures = {"party": {1: "Red", 2: "Blue", 5: "Green"}}, dict.fromkeys(frame, "ordinal")
    pyreadstat.write_sav(
        frame, str(tmp_path / "a.sav"), variable_value_labels=labels, variable_measure=measures
    )
    assert [each.type for each in draft(tmp_path / "a.sav")[0].variables.values()] == ["nominal", "ordinal"]


@pytest.mark.parametrize(
    ("label", "kind"), [("Father's occupation", "nominal"), ("Years in occupation", "continuous")]
)
def test_unlabelled_codes_of_things(draft, rng, tmp_path, label, kind):
    frame = pd.DataFrame({"q66": rng.integers(10, 40, ROWS)})
    pyreadstat.write_sav(frame, str(tmp_path / "x.sav"), column_labels=[label])
    assert draft(tmp_path / "x.sav")[0].variables["q66"].type == kind


def test_a_list_that_ends_in_other_is_no_scale_whatever_its_measure(draft, rng, tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"why": rng.integers(1, 4, ROWS)}),
        str(tmp_path / "x.sav"),
        variable_value_labels={"why": {1: "The leader", 2: "The platform", 3: "All others"}},
        variable_measure={"why": "ordinal"},
    )
    assert draft(tmp_path / "x.sav")[0].variables["why"].type == "nominal"


def test_an_ordered_categorical_keeps_its_order(draft, rng):
    order = ("tin", "silver", "gold")
    frame = pd.DataFrame({"x": pd.Categorical(rng.choice(order, ROWS), order, ordered=True)})
    assert draft(frame)[0].variables["x"] == VariableSpec(type="ordinal", levels=order)


@pytest.mark.parametrize(
    ("labels", "levels"),
    [({1: "Yes", 2: "No"}, (2, 1)), ({0: "No", 1: "Yes"}, (0, 1)), ({1: "Male", 2: "Female"}, (1, 2))],
)
def test_yes_is_the_last_level_and_so_the_event(labelled, rng, labels, levels):
    assert labelled(rng.choice(list(labels), ROWS), labels).levels == levels


def test_a_long_list_of_codes_that_shows_no_order_is_nominal(draft, rng):
    trade = rng.integers(1, 13, 3000)
    frame = pd.DataFrame({f"x{k}": 2 * (trade == k) + rng.normal(size=3000) for k in range(1, 13)})
    assert draft(frame.assign(trade=trade))[0].variables["trade"].type == "nominal"
