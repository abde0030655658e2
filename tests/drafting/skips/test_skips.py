import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

RULES = {
    "severity": "still == 1",
    "treated": "ever == 1",
    "still": "ever == 1",
    "school": "age >= 6 and age <= 14",
}


def rules(spec):
    return {name: variable.applies_if for name, variable in spec.variables.items() if variable.applies_if}


def test_coded_skips_find_the_real_gate_and_not_its_recode_or_a_sibling(draft, questionnaire):
    spec, _ = draft(questionnaire)
    assert (spec.missing, spec.not_applicable) == ((".m",), (".l",))
    assert rules(spec) == RULES


def test_letters_are_read_by_their_pattern_and_not_their_name(draft, questionnaire):
    spec, text = draft(questionnaire.replace({".m": ".l", ".l": ".m"}))
    assert (spec.missing, spec.not_applicable) == ((".l",), (".m",))
    assert "CHECK: the file does not explain these codes" in text


def test_skips_that_are_only_blanks(draft, questionnaire):
    spec, text = draft(questionnaire.replace({".m": "", ".l": ""}))
    assert rules(spec) == RULES
    assert 'CHECK "rule?"' in text


@pytest.mark.parametrize("strays", [1, 20])
def test_a_few_stray_answers_leave_a_rule_and_are_counted(draft, questionnaire, strays):
    frame = questionnaire[["ever", "treated", "other"]].replace({".m": "", ".l": ""})
    frame.loc[frame.index[frame.ever == "2"][:strays], "treated"] = "1"
    spec, text = draft(frame)
    assert rules(spec) == {"treated": "ever == 1"}
    assert f"{strays} stray answers kept" in text


def test_a_stray_answer_leaves_a_rule_among_coded_skips_too(draft, questionnaire):
    frame = questionnaire[["ever", "treated", "other"]].copy()
    frame.loc[frame.index[frame.ever == "2"][0], "treated"] = "1"
    assert rules(draft(frame)[0]) == {"treated": "ever == 1"}


def test_sex_and_age_together_where_the_youngest_answer_least(draft, rng):
    frame = pd.DataFrame({"age": rng.integers(0, 70, 2000), "sex": rng.choice(["f", "m"], 2000)})
    answers = (
        (frame.sex == "f") & (frame.age >= 15) & (rng.random(2000) < np.where(frame.age < 20, 0.5, 0.95))
    )
    frame["births"] = np.where(answers, rng.poisson(1.5, 2000), np.nan)
    assert set(rules(draft(frame)[0])["births"].split(" and ")) == {"sex == 'f'", "age >= 15"}


def test_a_question_left_out_of_some_countries_or_years(draft, rng):
    frame = pd.DataFrame(
        {"country": rng.choice(list("ABCDEFGH"), 3000), "year": rng.integers(2000, 2015, 3000)}
    )
    trust, pay = np.where(rng.random((2, 3000)) < 0.3, np.nan, rng.normal(size=(2, 3000)))
    frame["trust"] = np.where(frame.country == "C", np.nan, trust)
    frame["pay"] = np.where(frame.year.isin([2003, 2009]), np.nan, pay)
    found = rules(draft(frame, cluster="country")[0])
    assert found == {"trust": "country not in ['C']", "pay": "year not in [2003, 2009]"}


def test_a_later_question_that_mirrors_the_gate_is_not_taken_for_it(draft, rng):
    drives, left = rng.random(900) < 0.6, rng.random(900) < 0.25
    frame = pd.DataFrame({"drives": np.where(left & (rng.random(900) < 0.3), "", np.where(drives, "y", "n"))})
    frame["fuel"] = np.where(left, "", np.where(drives, rng.choice(["petrol", "diesel"], 900), "no car"))
    frame["miles"] = np.where(drives & ~left, rng.gamma(3, size=900), np.nan)
    assert rules(draft(frame)[0]) == {"miles": "drives == 'y'"}


def test_measures_that_are_missing_together_are_not_each_others_gates(draft, rng):
    age, absent = rng.integers(0, 60, 2000), rng.random(2000) < 0.2
    height = np.where(absent, np.nan, (np.minimum(70 + 6 * age, 170) + rng.normal(0, 5, 2000)).round(1))
    frame = pd.DataFrame({"age": age, "height": height})
    frame["leg"] = np.where(age >= 8, (height / 4 + rng.normal(size=2000)).round(1), np.nan)
    assert rules(draft(frame)[0]) == {"leg": "age >= 8"}


def test_a_refusal_shows_that_the_question_was_asked(draft, rng):
    group = rng.choice(["a", "b", "c"], 900)
    answers = np.where(group == "a", rng.choice(["yes", "no"], 900), "")
    frame = pd.DataFrame(
        {"group": group, "q": np.where(group == "b", rng.choice(["Refused", ""], 900), answers)}
    )
    assert rules(draft(frame)[0]) == {"q": "group in ['a', 'b']"}


@pytest.mark.parametrize("has_codes", [True, False])
def test_blanks_without_a_gate_are_left_where_the_file_codes_its_nonresponse(draft, rng, has_codes):
    shares = [0.5, 0.48, 0.02] if has_codes else [0.5, 0.5, 0]
    frame = pd.DataFrame(rng.choice(["yes", "no", "Refused"], (900, 4), p=shares), columns=list("abcd"))
    frame.loc[:400, ["c", "d"]] = ""
    spec, text = draft(frame)
    assert rules(spec) == {}
    assert [spec.variables[name].not_applicable for name in "cd"] == [("",) * has_codes] * 2
    assert ("unasked? 401 blanks" if has_codes else "blanks? 401 blanks") in text


def test_two_forms_of_a_question_and_a_column_that_is_nearly_empty_are_left_blank(draft, rng):
    in_wales, fifth = rng.random(900) < 0.1, pd.Series(rng.integers(1, 6, 900))
    frame = pd.DataFrame({"england": fifth.mask(in_wales), "wales": fifth.where(in_wales)})
    for name, share in (("seldom", 0.85), ("gappy", 0.4)):
        frame[name] = np.where(rng.random(900) < share, np.nan, rng.normal(size=900))
    left = [name for name, each in draft(frame)[0].variables.items() if each.not_applicable == ("",)]
    assert left == ["england", "wales", "seldom"]


def test_a_gate_with_more_gaps_than_its_follow_up(draft, rng):
    first = rng.choice(["yes", "no"], 900, p=[0.9, 0.1])
    second = np.where(first == "yes", rng.choice(["a", "b's"], 900), "")
    third = np.where(second == "b's", rng.normal(size=900), np.nan)
    first[rng.random(900) < 0.3] = ""
    spec, _ = draft(pd.DataFrame({"q 1": first, "in": second, "q3": third}))
    assert rules(spec) == {"in": "`q 1` == 'yes'", "q3": "`in` == 'b''s'"}


def test_a_question_that_a_nested_answer_takes_away(draft, rng):
    age = rng.integers(5, 18, 3000)
    sibling = np.where(age <= 14, rng.choice([1, 2], 3000), np.nan)
    asked_before = np.where(sibling == 1, rng.choice([1, 2], 3000, p=[0.16, 0.84]), np.nan)
    view = np.where((sibling == 2) | (asked_before == 2), rng.choice([1, 2], 3000), np.nan)
    frame = pd.DataFrame({"age": age, "sibling": sibling, "asked_before": asked_before, "view": view})
    frame["young"] = age < 14  # opens more answers than either gate, but not all of its rows
    assert draft(frame)[0].variables["view"].applies_if == "sibling == 2 or asked_before == 2"


def test_a_skip_that_no_rule_can_state_is_left_blank(draft, rng):
    wish = rng.choice(["more", "no more", "cannot", "N/A"], 2000, p=[0.45, 0.35, 0.05, 0.15])
    able = np.where(wish == "cannot", np.nan, rng.choice([1, 2], 2000))
    spec, text = draft(pd.DataFrame({"wish": wish, "able": able}))
    assert spec.variables["able"].not_applicable == ("",)
    assert "follow answers to wish" in text


def test_a_follow_up_to_either_of_two_questions(draft, rng):
    frame = pd.DataFrame(rng.random((800, 3)) < [0.3, 0.2, 0.5], columns=["cigars", "pipe", "other"])
    frame["per_day"] = np.where(frame["cigars"] | frame["pipe"], rng.gamma(2, size=800), np.nan)
    assert rules(draft(frame)[0]) == {"per_day": "cigars == true or pipe == true"}


def test_a_follow_up_to_either_of_two_counts(draft, rng):
    frame = pd.DataFrame({"pregnant": rng.random(2000) < 0.8})
    for name, mean in (("vaginal", 1.5), ("caesarean", 0.5)):
        frame[name] = np.where(frame["pregnant"], rng.poisson(mean, 2000), np.nan)
    is_mother = frame["vaginal"] + frame["caesarean"] > 0
    frame["age_at_birth"] = np.where(is_mother & (rng.random(2000) > 0.03), rng.normal(28, 4, 2000), np.nan)
    frame.loc[frame["pregnant"] & (rng.random(2000) < 0.03), "vaginal":] = np.nan
    assert rules(draft(frame)[0])["age_at_birth"] == "vaginal >= 1 or caesarean >= 1"


@pytest.mark.parametrize("slope", [0, 1, 3])
def test_nonresponse_is_not_taken_for_a_skip(draft, rng, slope):
    rows = 3000
    frame = pd.DataFrame(rng.normal(size=(rows, 12))).add_prefix("x")
    frame["group"] = rng.choice(list("abcde"), rows, p=[0.5, 0.3, 0.195, 0.003, 0.002])
    for k in range(12):
        frame[f"y{k}"] = np.where(
            rng.random(rows) < expit(slope * frame[f"x{k}"] - 1), np.nan, rng.normal(size=rows)
        )
    assert rules(draft(frame)[0]) == {}


def test_small_unanswered_clusters_and_flagged_gaps_are_not_skips(draft, rng):
    school = np.repeat(np.arange(30), 20)
    frame = pd.DataFrame({"school": school, "private": school < 6, "pay_missing": rng.random(600) < 0.3})
    frame["score"] = np.where(school < 3, np.nan, rng.normal(size=600))
    frame["pay"] = np.where(frame.pay_missing, np.nan, rng.normal(size=600))
    spec, _ = draft(frame, cluster="school")
    assert rules(spec) == {"pay": "true"}
    assert spec.variables["private"].level == "cluster"


def test_an_inferred_rule_never_closes_a_cycle_with_a_declared_one(draft, questionnaire):
    declared = {"ever": {"type": "binary", "applies_if": "treated in [1, 2]"}}
    spec, _ = draft(questionnaire[["ever", "treated"]], variables=declared, missing=".m", not_applicable=".l")
    assert rules(spec) == {"ever": "treated in [1, 2]"}


def test_the_tail_of_an_amount_does_not_narrow_a_rule(draft, rng):
    frame = pd.DataFrame({"outage": rng.choice([1, 2], 1000, p=[0.8, 0.2]), "tax": np.arange(1000) * 37.0})
    frame["tax"] += rng.random(1000)
    is_blank = (frame.outage == 2) | (rng.random(1000) < 0.1) | (frame.index < 14)
    frame["loss"] = np.where(is_blank, np.nan, rng.normal(size=1000))
    assert rules(draft(frame)[0]) == {"loss": "outage == 1"}


def test_siblings_are_no_either_or_gate(draft, rng):
    row = np.arange(1200)
    frame = pd.DataFrame(
        {f"call{k}": np.where(row < 36, rng.choice(list("abc"), 1200), "N/A") for k in range(12)}
    )
    frame["last"] = np.where(row < 28, rng.choice(list("abc"), 1200), "N/A")
    assert rules(draft(frame)[0]) == {}


def test_a_stray_answer_gets_no_gate_of_its_own(draft, rng):
    frame = pd.DataFrame({"speaks": rng.choice(["no", "yes"], 900), "church": rng.choice(list("abc"), 900)})
    frame["better"] = np.where(frame.speaks == "yes", rng.choice(["first", "second"], 900), "N/A")
    frame.loc[0] = ["no", "rare", "first"]
    assert "church" not in rules(draft(frame)[0]).get("better", "")


def test_two_branches_whose_gate_is_not_in_the_file(draft, rng):
    has_account = rng.random(1000) < 0.5
    frame = pd.DataFrame({"card": np.where(has_account, rng.choice(["no", "yes"], 1000), "no")})
    frame["why_not"] = np.where(has_account, "", rng.choice(["cost", "far", "trust"], 1000))
    frame["deposits"] = np.where(has_account, rng.choice(["no", "yes"], 1000), "")
    frame["income"] = np.where(rng.random(1000) < 0.15, np.nan, rng.normal(50, 9, 1000))
    frame["bracket"] = np.where(frame.income.isna(), rng.choice(["low", "high"], 1000), "")
    variables = draft(frame)[0].variables
    assert [variables[name].not_applicable for name in ("why_not", "deposits", "income")] == [
        ("",),
        ("",),
        (),
    ]


def test_an_either_or_rule_that_closes_a_small_share_of_many_rows(draft, rng):
    frame = pd.DataFrame({"rural": rng.random(3000) < 0.7, "farms": rng.random(3000) < 0.6}).astype(int)
    frame["land"] = np.where(frame.rural | frame.farms, rng.normal(size=3000), np.nan)
    assert rules(draft(frame)[0]) == {"land": "rural == 1 or farms == 1"}


@pytest.mark.parametrize(("code", "is_skip"), [("Missing", True), ("Refused", False)])
def test_a_file_that_codes_the_unasked_as_missing(draft, rng, code, is_skip):
    frame = pd.DataFrame({"born": rng.choice(["here", "abroad"], 1000)})
    frame["visa"] = np.where(frame.born == "here", code, rng.choice(["work", "family"], 1000))
    frame["rare"] = np.where(rng.random(1000) < 0.9, code, rng.choice(["a", "b"], 1000))
    spec, _ = draft(frame)
    assert rules(spec) == {"visa": "born == 'abroad'" if is_skip else "true"}
    rare = spec.variables["rare"]
    assert (rare.not_applicable, rare.missing) == (((code,), ()) if is_skip else ((), (code,)))


def test_fewer_blanks_suffice_for_a_category_than_for_an_amount_beside_coded_refusals(draft, rng):
    frame = pd.DataFrame({name: rng.choice(["no", "yes"] * 9 + ["Refused"], 1000) for name in "abc"})
    frame["disabled"] = np.where(rng.random(1000) < 0.14, "", rng.choice(["no", "yes"], 1000))
    frame["ratio"] = np.where(rng.random(1000) < 0.14, np.nan, rng.random(1000))
    variables = draft(frame)[0].variables
    assert (variables["disabled"].not_applicable, variables["ratio"].not_applicable) == (("",), ())


def test_of_two_columns_that_close_each_other_the_larger_skip_wins(draft, rng):
    cans = rng.choice(["none", "one", "two", "both ticked"], 2000, p=[0.3, 0.4, 0.29, 0.01])
    frame = pd.DataFrame({"raw": cans, "cleaned": cans}).replace(
        {"raw": {"none": ""}, "cleaned": {"both ticked": ""}}
    )
    assert rules(draft(frame)[0]) == {"raw": "cleaned in ['one', 'two']"}


@pytest.mark.parametrize(("blank", "found"), [(0.88, {"spouse_works": "married == 'yes'"}), (0.6, {})])
def test_a_skip_that_many_ignored(draft, rng, blank, found):
    frame = pd.DataFrame({"married": rng.choice(["no", "yes"], 1500, p=[0.3, 0.7])})
    is_blank = rng.random(1500) < np.where(frame.married == "no", blank, 0.05)
    frame["spouse_works"] = np.where(is_blank, "", rng.choice(["no", "yes"], 1500))
    spec, _ = draft(frame)
    assert (rules(spec), spec.variables["spouse_works"].not_applicable) == (found, ())


def test_an_age_limit_that_differs_by_wave(draft, rng):
    frame = pd.DataFrame({"age": rng.integers(5, 60, 4000), "wave": rng.integers(1, 3, 4000)})
    is_answered = (frame.age >= np.where(frame.wave == 1, 20, 18)) & (rng.random(4000) > 0.12)
    frame["bets"] = np.where(is_answered, rng.choice(["no", "yes"], 4000), "")
    assert rules(draft(frame)[0]) == {"bets": "age >= 18 and (age >= 20 or wave == 2)"}


def test_a_dont_know_that_closed_the_follow_up_leaves_the_rule(draft, rng):
    frame = pd.DataFrame({"heard": rng.choice(["no", "yes", "Don't know"], 900)})
    frame["liked"] = np.where(frame.heard == "yes", rng.choice(["no", "yes"], 900), "Not applicable")
    assert rules(draft(frame)[0]) == {"liked": "heard == 'yes'"}


def test_two_causes_of_nonresponse_that_meet_are_no_skip(draft, rng):
    frame = pd.DataFrame(rng.integers(0, 2, (3000, 3)), columns=list("abc"))
    frame["y"] = np.where(
        rng.random(3000) < expit(2.2 * frame.sum(axis=1) - 3), np.nan, rng.normal(size=3000)
    )
    assert rules(draft(frame)[0]) == {}


def test_an_imputation_flag_is_no_gate(draft, rng):
    imputed = rng.random(900) < 0.1
    frame = pd.DataFrame(
        {"weeks": np.where(imputed, np.nan, rng.normal(size=900)), "due": rng.normal(size=900)}
    )
    assert rules(draft(frame.assign(due_i=imputed * 1))[0]) == {"weeks": "true"}


@pytest.mark.parametrize("code", ["No answer", "99"])
def test_a_common_code_for_no_answer_is_imputed_beside_rarer_ones(draft, rng, code):
    frame = pd.DataFrame({name: rng.choice(["1", "2"] * 9 + ["Don't know"], 1000) for name in "abcd"})
    frame.loc[rng.random(1000) < 0.2, "d"] = code
    variable = draft(frame)[0].variables["d"]
    assert (code in map(str, variable.missing), variable.not_applicable) == (True, ())


@pytest.mark.parametrize(("size", "is_skip"), [(20, False), (60, True)])
def test_one_of_many_sites_without_answers_needs_many_rows(draft, rng, size, is_skip):
    site = np.repeat([f"site {letter}" for letter in "abcdefghijklmnop"], size)
    data = pd.DataFrame({"site": site, "oxygen": rng.normal(50, 9, len(site))})
    data["oxygen"] = data.oxygen.mask((site == "site c") | (rng.random(len(site)) < 0.2))
    assert bool(rules(draft(data)[0])) == is_skip


def test_an_amount_is_left_blank_with_the_category_that_has_the_same_blanks(draft, rng):
    data = pd.DataFrame({name: rng.integers(1, 5, 900) for name in "abcd"})
    data = data.mask(rng.random(data.shape) < 0.03, 99)
    data = data.assign(calls=rng.normal(9, 2, 900), mode=rng.integers(1, 3, 900), bmi=rng.normal(25, 3, 900))
    data.loc[rng.random(900) < 0.25, ["calls", "mode"]] = np.nan
    data.loc[:20, "calls"] = np.nan
    data.loc[rng.random(900) < 0.25, "bmi"] = np.nan
    variables = draft(data)[0].variables
    assert [variables[name].not_applicable for name in ("calls", "mode", "bmi")] == [("",), ("",), ()]


@pytest.mark.parametrize(("items", "unasked", "left"), [(4, 100, ("",)), (1, 100, ()), (4, 0, ())])
def test_the_blanks_that_follow_ups_share_count_together(draft, rng, items, unasked, left):
    rows = 120 + unasked
    frame = pd.DataFrame({name: rng.choice(["no", "yes"] * 9 + ["Refused"], rows) for name in "abc"})
    frame["gate"] = ["yes"] * 120 + ["no"] * unasked
    for item in range(items):
        frame[f"q{item}"] = [*[""] * 18, *rng.choice(["no", "yes"], 102), *[""] * unasked]
    assert draft(frame)[0].variables["q0"].not_applicable == left
