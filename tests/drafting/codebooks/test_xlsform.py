import numpy as np
import pandas as pd
import pytest

from vbmi_cli.messages import InputError

ROWS = 80
FUELS = {"wood": "Wood", "gas": "Gas", "none": "No fuel"}


@pytest.fixture
def homes(rng):
    data = pd.DataFrame({"cooks": rng.choice(["yes", "no"], ROWS, p=[0.8, 0.2])})
    return data.assign(meals=np.where(data.cooks == "yes", rng.integers(1, 6, ROWS), np.nan))


def kitchen(*questions, constraint=""):
    return [
        ("select_one yes_no", "cooks", {"label::Swahili (sw)": "Unapika?", "label::English (en)": "Cooks?"}),
        ("begin group", "kitchen", {"relevant": "selected(${cooks}, \u2018yes\u2019)"}),
        ("integer", "meals", {"constraint": constraint}),
        *questions,
        ("end group", ""),
    ]


@pytest.mark.parametrize("path", ["meals", "kitchen/meals", "kitchen-meals", "Kitchen.meals"])
def test_a_groups_condition_governs_its_questions(xlsform, homes, path):
    drafted = xlsform(homes.rename(columns={"meals": path}), kitchen())
    assert (drafted[path].type, drafted[path].applies_if) == ("count", "cooks == 'yes'")
    assert (drafted["cooks"].label, drafted["cooks"].levels) == ("Cooks?", ("no", "yes"))


def test_a_question_without_logic_was_asked_of_all_but_a_group_with_no_answer(xlsform, rng):
    women = rng.random(600) < 0.7
    data = pd.DataFrame({"woman": np.where(women, "yes", "no"), "age": rng.integers(18, 80, 600)})
    data["pregnant"] = np.where(women, rng.choice(["yes", "no"], 600), "")
    data["pay"] = np.where(data.age < 70, rng.integers(10, 900, 600), np.nan)
    kinds = ["select_one yes_no", "integer"] * 2
    drafted = xlsform(data, list(zip(kinds, data.columns, strict=True)))
    assert drafted.asks("pay").all() and (drafted.asks("pregnant") == women).all()


def test_a_constraint_gives_bounds_and_codes(xlsform, homes):
    homes.loc[homes.index[homes.cooks == "yes"][:3], "meals"] = [-99, -99, 111]
    meals = xlsform(homes, kitchen(constraint="(. > 0 and . < 10) or . = -99 or . = 111"))["meals"]
    assert (meals.bounds, meals.missing, meals.not_applicable) == ((1, 9), (-99,), (111,))


def test_a_wide_range_makes_no_answer_of_a_heap_at_999(xlsform, rng):
    spent = np.where(rng.random(600) < 0.1, 999, rng.integers(1, 60, 600) * 50)
    drafted = xlsform(
        pd.DataFrame({"spent": spent}), [("integer", "spent", {"constraint": ". >= 0 and . <= 100000"})]
    )
    assert (drafted["spent"].missing, drafted["spent"].bounds) == ((999,), (0, 100000))
    assert "missing? 999" in drafted.prose


def test_a_constraint_on_another_answer_is_an_edit_rule(xlsform, homes, rng):
    homes["hot"] = np.floor(homes.meals * rng.random(ROWS))
    drafted = xlsform(homes, kitchen(("integer", "hot", {"constraint": ". >= 0 and . <= ${meals}"})))
    assert (drafted["hot"].bounds, drafted.spec.require) == ((0, None), ("hot <= meals",))


@pytest.mark.parametrize(
    ("mark", "spellings"), [("/", (0, 1)), ("_", (0, 1)), (".", (False, True)), ("", None)]
)
def test_a_multiple_choice_with_or_without_its_boxes(xlsform, homes, rng, mark, spellings):
    homes["fuel"] = np.where(homes.cooks == "yes", rng.choice(["wood", "gas", "wood gas", "none"], ROWS), "")
    burns = homes.fuel.str.contains("wood").to_numpy()
    homes["loads"] = np.where(burns, rng.integers(1, 30, ROWS), np.nan)
    for code in FUELS if mark else ():
        ticked = homes.fuel.str.contains(code).map(dict(zip((False, True), spellings, strict=True)))
        homes[f"fuel{mark}{code}"] = ticked.where(homes.cooks == "yes")
    alone = "not(selected(., 'none') and count-selected(.) > 1)"
    questions = [
        ("select_multiple fuels", "fuel", {"constraint": alone}),
        ("integer", "loads", {"relevant": "selected(${fuel}, 'wood')"}),
    ]
    drafted = xlsform(homes, kitchen(*questions), fuels=FUELS)
    assert (drafted.asks("loads") == burns).all()
    assert (
        ("fuel" in drafted.spec.ignore) == any("none" in rule for rule in drafted.spec.require) == bool(mark)
    )


def test_a_condition_on_a_lost_column_is_named_and_leaves_gaps_that_a_sibling_proves(xlsform, homes, rng):
    homes["stoves"] = np.where(homes.cooks == "yes", rng.integers(1, 4, ROWS), np.nan)
    asked = homes[homes.cooks == "yes"].drop(columns="cooks").reset_index(drop=True)
    asked.loc[:4, "meals"] = homes.loc[:4, "meals"] = np.nan
    for data, gaps in ((asked, 5), (homes.drop(columns="cooks").assign(row=range(ROWS)), 0)):
        drafted = xlsform(data, kitchen(("integer", "stoves")))
        assert "reads cooks, which the file lacks" in drafted.prose
        assert drafted.survey.columns["meals"].missing.sum() == gaps


def test_a_calculation_that_the_file_lacks_is_written_out(xlsform, homes, rng):
    homes["guests"] = np.where(homes.meals > 2, rng.integers(1, 9, ROWS), np.nan)
    questions = [
        ("calculate", "many", {"calculation": "if(${meals} > 2, 'yes', 'no')"}),
        ("integer", "guests", {"relevant": "${many} = 'yes'"}),
    ]
    assert xlsform(homes, kitchen(*questions))["guests"].applies_if == "cooks == 'yes' and meals > 2"


def test_text_codes_keep_the_forms_order_and_a_choice_coded_na(xlsform, rng):
    steps = {"n": "Never", "s": "Sometimes", "o": "Often", "dk": "Don't know"}
    places = {"EU": "Europe", "NA": "North America", "AS": "Asia"}
    data = pd.DataFrame({"often": rng.choice(list(steps), ROWS), "born": rng.choice(list(places), ROWS)})
    questions = [("select_one steps", "often"), ("select_one places", "born")]
    drafted = xlsform(data, questions, steps=steps, places=places)
    assert (drafted["often"].type, drafted["often"].levels) == ("ordinal", ("n", "s", "o"))
    assert (drafted["often"].missing, drafted["born"].levels) == (("dk",), ("EU", "NA", "AS"))


def test_absent_members_of_a_repeat_in_wide_form_are_not_imputed(xlsform, rng):
    data = pd.DataFrame({f"age_{at}": rng.integers(1, 80, ROWS) for at in (1, 2)}, dtype=float)
    data.loc[:9, "age_2"] = np.nan
    drafted = xlsform(data, [("begin_repeat", "members"), ("integer", "age"), ("end_repeat", "")])
    assert not drafted.survey.columns["age_2"].missing.any()


def test_a_group_that_was_never_opened_is_refused(xlsform, homes):
    with pytest.raises(InputError, match=r"Row 6 .* no group is open"):
        xlsform(homes, [*kitchen(), ("end_group", "")])


def test_a_choice_that_the_form_gained_later_is_not_imputed_in_earlier_interviews(xlsform, rng):
    data = pd.DataFrame({f"fuel/{code}": rng.integers(0, 2, ROWS) for code in FUELS}, dtype=float)
    data.loc[:14, "fuel/gas"] = np.nan
    data.loc[76:] = np.nan
    drafted = xlsform(data.assign(row=range(ROWS)), [("select_multiple fuels", "fuel")], fuels=FUELS)
    assert [drafted.survey.columns[name].missing.sum() for name in data] == [4, 0, 4]
    assert "not offered? 15 blanks" in drafted.prose
