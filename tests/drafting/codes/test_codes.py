import numpy as np
import pandas as pd
import pyreadstat
import pytest

from vbmi_cli.spec.schema import VariableSpec
from vbmi_cli.survey.sentinels import suspect_codes

ROWS = 900


@pytest.mark.parametrize(
    ("answers", "labels", "held"),
    [
        (range(1, 13), {**{k: f"Band {k}" for k in range(1, 13)}, 77: "Vil ikke svare"}, [77]),
        (range(96), {98: "Ved ikke"}, [98]),
        (range(15, 40), {0: "It depends", 111: "Should never marry"}, [0, 111]),
        ([1, *range(15, 25)] + [18] * 30, {0: "It depends"}, [0]),
        ([0] * 400 + [*range(1, 60)], {100: "Fully foreign"}, []),
        ([1, 2], {1: "Ja", 2: "Nej", 8: "Ved ikke"}, [8]),
        (range(18, 89), {99: "99 or older"}, []),
        ([*range(60)] * 9 + [*range(60, 97)], {97: "Mayores de 96"}, []),
        ([0, 1, 2] * 30 + [*range(8)], {8: "Eight or more"}, []),
        ([1, 2, 3, 4], {1: "Bus", 2: "Car", 3: "Foot", 4: "Train", -4: "Teknisk fejl"}, [-4]),
        ([1, 4, 206, 801], {1: "CDU", 4: "SPD", 206: "NPD", 801: "AfD", -94: "Nachwahl"}, [-94]),
        (range(20, 60), {0: "None"}, []),
        (range(-5, 6), {-5: "Against", 5: "For"}, []),
        ([1, 2, 3], {1: "Bus", 2: "Car", 3: "Train", 77: "Other"}, []),
        ([1, 2, 4], {1: "Completed", 2: "Not at home", 3: "Refused", 4: "Too ill"}, []),
        ([2, 3], {1: "Does not apply", 2: "Applies a little", 3: "Applies fully"}, []),
    ],
)
def test_labelled_values_are_judged_by_their_place(labelled, rng, answers, labels, held):
    variable = labelled([*rng.choice(answers, ROWS), *list(labels) * 20], labels)
    assert (list(variable.not_applicable), variable.missing) == (held, ())


def test_a_rare_category_in_an_unbroken_list_is_no_code(labelled, rng):
    parties = {code: f"Party {letter}" for code, letter in enumerate("ABCDEFGHIJKL", 1)}
    assert labelled([*rng.choice([1, 2, 3], 80), 11, 11], parties).levels == (1, 2, 3, 11)


def test_point_masses_amid_real_amounts(rng):
    def codes(*values):
        return suspect_codes(*np.unique(np.concatenate(values), return_counts=True))

    amounts = rng.lognormal(8, 1, ROWS).round()
    assert codes(amounts, -amounts[:9], [-9] * 30) == [-9]
    assert codes(amounts, [9998, 9999] * 20) == [9998, 9999]
    assert codes(rng.laplace(0, 3, 20_000).round()) == []
    assert codes(rng.integers(1, 60, 300) * 50 - 1.0, [999] * 200) == []
    assert codes(rng.integers(0, 101, 300), [99.0] * 100) == []


def test_a_files_negative_code_is_known_beside_zero_too(draft, rng):
    frame = pd.DataFrame({name: rng.integers(1, 5, ROWS) for name in "abc"})
    frame = frame.assign(owns=rng.integers(0, 2, ROWS), chance=rng.integers(0, 101, ROWS))
    frame = frame.mask(rng.random(frame.shape) < 0.01, -1)
    kept = {"change": rng.integers(-1, 2, ROWS), "ticked": rng.choice([-1, 1], ROWS, p=[0.1, 0.9])}
    held = {name: each.missing for name, each in draft(frame.assign(**kept))[0].variables.items()}
    assert held == dict.fromkeys(frame, (-1,)) | dict.fromkeys(kept, ())


def test_a_files_high_code_is_known_in_fewer_rows_too(draft, rng):
    frame = pd.DataFrame({name: rng.choice([1, 2, 3, 99], ROWS) for name in "abc"})
    frame["pay"] = [*rng.integers(0, 2000, ROWS - 6) * 50, *[99] * 6]
    held = {
        n: v.missing for n, v in draft(frame.assign(age=rng.integers(60, 102, ROWS)))[0].variables.items()
    }
    assert held == dict.fromkeys(frame, (99,)) | {"age": ()}


def test_sixes_for_the_unasked(draft, rng):
    works = rng.random(ROWS) < 0.5
    frame = pd.DataFrame({"works": works, "rooms": rng.integers(1, 7, ROWS)})
    for name, top, code in (("boss", 2, 6), ("years", 30, 66), ("hours", 90, 666)):
        frame[name] = np.where(works, rng.integers(1, top + 1, ROWS), code)
    held = {name: (v.not_applicable, v.applies_if) for name, v in draft(frame)[0].variables.items()}
    assert held.pop("works") == held.pop("rooms") == ((), None)
    codes = {"boss": 6, "years": 66, "hours": 666}
    assert held == {name: ((code,), "works == true") for name, code in codes.items()}


def test_other_is_an_answer_even_beside_a_scale(labelled):
    labels = {1: "Never", 2: "Sometimes", 3: "Often", 4: "Always", 77: "Other"}
    variable = labelled([*labels] * 40, labels)
    assert (variable.type, variable.not_applicable) == ("nominal", ())


def test_a_heap_in_the_middle_of_real_values_is_no_code(draft, rng):
    hours = draft(pd.DataFrame({"x": [*rng.integers(1, 700, ROWS), *[96] * 60]}))[0].variables["x"]
    assert hours.missing == hours.not_applicable == ()


def test_nines_far_above_a_score_are_a_code(draft, rng):
    z = np.where(np.arange(ROWS) < 40, 9.99, rng.normal(size=ROWS).round(2))
    assert draft(pd.DataFrame({"z": z}))[0].variables["z"].missing == (9.99,)


def test_an_unlabelled_code_is_a_gap_unless_it_is_accounted_for_or_outnumbers_the_answers(draft, rng):
    works, pay = rng.random(ROWS) < 0.7, lambda: rng.lognormal(7, 0.5, ROWS).round()
    frame = pd.DataFrame({"works": works, "wage": np.where(works, pay(), -8)})
    frame["rent"] = np.where(rng.random(ROWS) < 0.2, -9, pay())
    frame["bonus"] = np.where(rng.random(ROWS) < 0.7, -7, pay())
    found = {name: (each.missing, each.not_applicable) for name, each in draft(frame)[0].variables.items()}
    assert found == {"works": ((), ()), "wage": ((), (-8,)), "rent": ((-9,), ()), "bonus": ((), (-7,))}


def test_the_question_put_to_those_who_did_not_know_makes_no_skip_of_their_code(draft, rng):
    unsure = rng.random(ROWS) < 0.05
    frame = pd.DataFrame({"staff": np.where(unsure, 999, rng.integers(1, 200, ROWS))})
    frame["roughly"] = np.where(unsure, rng.integers(1, 3, ROWS), 0)
    staff = draft(frame)[0].variables["staff"]
    assert (staff.missing, staff.not_applicable) == ((999,), ())


def test_a_decile_that_marks_missing_incomes_is_missing_with_them(draft, rng):
    income, refused = rng.lognormal(7.5, 0.6, ROWS).round(-1), rng.random(ROWS) < 0.2
    decile = pd.qcut(income, 10, labels=False) + 1
    frame = pd.DataFrame({"income": np.where(refused, -9, income), "decile": np.where(refused, 12, decile)})
    income, decile = draft(frame)[0].variables.values()
    assert (income.missing, income.applies_if, decile.missing) == ((-9,), None, (12,))


@pytest.mark.parametrize(
    ("numbers", "word", "amount"),
    [
        (range(1, 5), "no visits", 0),
        (range(1, 30), "None", 0),
        (range(20, 90), "90+", 90),
        (range(1, 90), "less than 1", 0),
        (range(1, 30), "no data", None),
        (range(14, 40), "never", None),
    ],
)
def test_a_word_among_numbers(draft, rng, numbers, word, amount):
    variable = draft(pd.DataFrame({"x": [*map(str, rng.choice(numbers, ROWS)), *[word] * 9]}))[0].variables[
        "x"
    ]
    assert variable.type in ("count", "continuous")
    expected = (None, (word,)) if amount is None else ({word: amount}, ())
    assert (variable.read_as, variable.not_applicable) == expected


def test_a_code_labelled_none_among_counts_is_zero(labelled, rng):
    assert labelled([*rng.integers(1, 31, ROWS), *[88] * 400], {88: "None"}).read_as == {"88": 0}


def test_the_labelled_end_of_a_rating_is_no_code_beside_a_labelled_code(labelled, rng):
    labels = {-3: "Teknisk fejl", 1: "Not important at all", 10: "Very important"}
    variable = labelled([*rng.integers(8, 11, ROWS), *range(1, 8), -3], labels)
    assert variable.not_applicable == (-3,)


@pytest.mark.parametrize(
    ("answers", "codes", "kind"),
    [
        ([1, 2], (77, 99), "binary"),
        ([1, 2], (7, 9), "binary"),
        ([1, 2], (-9, -1), "binary"),
        (range(18, 60), (999,), "continuous"),
        (range(18, 60), (444, 777, 998), "continuous"),
        (range(18, 60), ("?",), "continuous"),
    ],
)
def test_a_value_that_looks_like_a_code_and_is_scattered_is_a_gap(draft, rng, answers, codes, kind):
    values = [str(value) for value in [*rng.choice(answers, ROWS), *codes * 10]]
    spec, text = draft(pd.DataFrame({"x": values}))
    variable = spec.variables["x"]
    assert (variable.type, variable.not_applicable, variable.missing) == (kind, (), codes)
    assert f"missing? {codes[0]} (n = 10)" in text


def test_answers_that_say_what_they_are(draft, rng):
    values = rng.choice(["yes", "no", "Refused", "refused", "Don't know", "N/A"], ROWS)
    variable = draft(pd.DataFrame({"x": values}))[0].variables["x"]
    assert variable.levels == ("no", "yes")
    assert sorted(code.lower() for code in variable.missing) == ["don't know", "refused"]
    assert variable.not_applicable == ("N/A",)


def test_labels_and_user_missing_codes(draft, rng, tmp_path):
    frame = pd.DataFrame({"q": rng.choice([1.0, 2, 3, 8, 9], ROWS), "hours": rng.integers(1, 40, ROWS) * 1.0})
    frame.loc[:9, "hours"] = 98
    labels = {1: "Always", 2: "Sometimes", 3: "Never", 8: "Not applicable", 9: "Refused"}
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "a.sav"),
        column_labels=["How often?\nseed: 1", ""],
        variable_value_labels={"q": labels},
        missing_ranges={"q": [8, 9], "hours": [98]},
    )
    spec, text = draft(tmp_path / "a.sav")
    assert spec.variables["q"] == VariableSpec(
        type="ordinal", levels=(1, 2, 3), missing=(9,), not_applicable=(8,)
    )
    assert (spec.variables["hours"].missing, spec.missing, spec.seed) == ((98,), (), 0)
    assert "1 Always, 2 Sometimes, 3 Never" in text


def test_another_reason_that_the_file_declares_missing_is_not_overwritten(draft, rng, tmp_path):
    frame = pd.DataFrame({"why": rng.choice([1.0, 2, 3, 7, 8], ROWS), "age": rng.normal(40, 9, ROWS)})
    labels = {1: "Price", 2: "Habit", 3: "Distance", 7: "Other reasons", 8: "Nie wiem"}
    pyreadstat.write_sav(
        frame, str(tmp_path / "a.sav"), variable_value_labels={"why": labels}, missing_ranges={"why": [7, 8]}
    )
    why = draft(tmp_path / "a.sav")[0].variables["why"]
    assert (why.missing, why.not_applicable) == ((8,), (7,))


def test_na_is_no_answer_in_a_file_that_has_another_word_for_its_skips(draft, rng, tmp_path):
    # Those who ended the first interview early account for most of the code, as a gate would.
    ended = rng.random(ROWS) < 0.08
    answers = {name: np.where(ended, 9.0, rng.choice([1, 2], ROWS)) for name in "abc"}
    frame = pd.DataFrame({"ended": ended * 1.0, **answers, "sex": rng.choice([1.0, 2], ROWS)})
    frame.loc[:4, "sex"] = 9
    labels = {name: {0: "Inap", 1: "Yes", 2: "No", 9: "NA"} for name in "abc"}
    labels["sex"] = {1: "Male", 2: "Female", 9: "NA"}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert draft(tmp_path / "a.sav")[0].variables["sex"].missing == (9,)


def test_the_files_usual_code_is_an_answer_at_the_end_of_an_unbroken_run(draft, rng):
    frame = pd.DataFrame({name: rng.choice([0, 1, 8], ROWS, p=[0.5, 0.4, 0.1]) for name in "abc"})
    age_group = rng.integers(1, 9, ROWS)
    variables = draft(frame.assign(generation=(age_group + 1) // 3, age_group=age_group))[0].variables
    assert (variables["a"].missing, variables["age_group"].levels) == ((8,), tuple(range(1, 9)))


def test_the_top_of_a_byte_is_a_code_only_far_above_the_answers(draft, rng):
    data = pd.DataFrame({"rating": rng.integers(1, 5, ROWS), "pulse": rng.integers(60, 127, ROWS)})
    data.loc[:2] = 127
    variables = draft(data)[0].variables
    assert (variables["rating"].missing, variables["pulse"].missing) == ((127,), ())


def test_a_respondents_sentence_in_a_list_is_an_answer_whatever_its_code(labelled):
    labels = {1: "Greens", 2: "Labour", 3: "Liberals", -5: "There is no such party", -4: "I don't vote"}
    variable = labelled([1, 2, 3, -5, -4, -1, -6] * 30, labels | {-1: "I don't know", -6: "Left the panel"})
    assert (set(variable.levels), variable.missing, variable.not_applicable) == (set(labels), (-1,), (-6,))


@pytest.mark.parametrize(("worded", "key"), [("abc", "missing"), ("a", "not_applicable")])
def test_a_negative_code_means_what_other_columns_call_it(draft, rng, tmp_path, worded, key):
    data = pd.DataFrame(
        {name: rng.choice([1.0, 2, 3, -3], ROWS, p=[0.3, 0.3, 0.35, 0.05]) for name in "abcx"}
    )
    steps = {1: "Low", 2: "Medium", 3: "High"}
    labels = {
        name: steps | {-3: "Interviewer error" if name in worded else "Inerviewer eror"} for name in data
    }
    pyreadstat.write_sav(data, str(tmp_path / "x.sav"), variable_value_labels=labels)
    spec, _ = draft(tmp_path / "x.sav")
    assert -3 in (*getattr(spec, key), *getattr(spec.variables["x"], key))


def test_a_code_that_other_columns_label_is_one_where_it_has_no_label(draft, rng, tmp_path):
    data = pd.DataFrame({name: rng.integers(0, 6, ROWS).astype(float) for name in "abcx"})
    data = data.mask(rng.random(data.shape) < 0.1, -1).mask(rng.random(data.shape) < 0.03, -2)
    data.loc[:19] = -7
    data["state"] = np.where(data.a == -7, "-7", rng.choice(["Ohio", "Utah", "Iowa"], ROWS))
    labels = {name: {-1: "Don't know", -2: "Refused", -7: "Legal skip"} for name in "abc"}
    pyreadstat.write_sav(data, str(tmp_path / "x.sav"), variable_value_labels=labels)
    spec, _ = draft(tmp_path / "x.sav")
    assert {*spec.missing, *spec.variables["x"].missing} == {-2, -1}
    assert {*spec.not_applicable, *spec.variables["x"].not_applicable} == {-7}
    assert spec.variables["state"].levels == ("Iowa", "Ohio", "Utah")


@pytest.mark.parametrize(("code", "missing"), [(8, (8,)), (3, ())])
@pytest.mark.parametrize("label", ["Not sure", "Blank"])
def test_not_sure_or_blank_is_a_gap_only_where_it_is_coded_apart(labelled, code, missing, label):
    variable = labelled([1, 2, code] * 50, {1: "Agree", 2: "Disagree", code: label})
    assert (variable.missing, variable.not_applicable) == (missing, ())


def test_a_recode_keeps_its_sources_answer_and_a_sibling_keeps_its_code(draft, rng):
    children = rng.choice([1, 2, 3, 4, 9, 99], ROWS, p=[0.2, 0.2, 0.2, 0.2, 0.17, 0.03])  # 9 is "none"
    data = pd.DataFrame({"children": children, "at_school": rng.integers(1, 4, ROWS)})
    data.loc[children == 9, "at_school"] = 9
    data["grouped"] = data.children.map({1: 1, 2: 2, 3: 3, 4: 3, 9: 9})
    variables = draft(data)[0].variables
    assert variables["grouped"].levels == (1, 2, 3, 9) and variables["at_school"].levels == (1, 2, 3)


def test_a_code_that_is_a_skip_in_most_columns_is_one_where_it_is_rare(draft, rng):
    frame = pd.DataFrame({"form": rng.integers(1, 3, ROWS)})
    for name in "abc":
        frame[name] = np.where(frame.form == 1, rng.integers(1, 4, ROWS), 9)
    frame["x"] = [*rng.integers(1, 4, ROWS - 6), *[9] * 6]
    spec, _ = draft(frame)
    assert 9 in (*spec.not_applicable, *spec.variables["x"].not_applicable)
