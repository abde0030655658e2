import numpy as np
import pandas as pd
import pyreadstat
import pytest

ROWS = 900


def test_labelled_text_is_a_category_however_seldom_it_is_used(draft, rng, tmp_path):
    countries = {code: f"Land {code}" for code in ("AM", "AZ", "BY", "KG", "MD", "UA", "UZ")}
    frame = pd.DataFrame({"citizen": [*countries, "UA", "UA"] + ["66"] * 291, "age": rng.normal(size=300)})
    labels = {"citizen": countries | {"66": "Not applicable"}}
    pyreadstat.write_sav(frame, str(tmp_path / "x.sav"), variable_value_labels=labels)
    assert draft(tmp_path / "x.sav")[0].variables["citizen"].levels == tuple(countries)


def test_labelled_numbers_are_no_id_whatever_the_name(draft, rng, tmp_path):
    churches = {10_000 + 1000 * code: f"Church {letter}" for code, letter in enumerate("ABCDEFGHIJKL")}
    frame = pd.DataFrame({"denkid": rng.choice(list(churches), ROWS), "age": rng.normal(size=ROWS)})
    pyreadstat.write_sav(frame, str(tmp_path / "x.sav"), variable_value_labels={"denkid": churches})
    assert draft(tmp_path / "x.sav")[0].variables["denkid"].type == "nominal"


@pytest.mark.parametrize(
    ("name", "label", "kind"),
    [
        ("x", "Household number", None),
        ("x", "Time to first feed - number", "continuous"),
        ("x", "Main product (revision 4) code", None),
        ("x", "Comuna (Código INE)", None),
        ("UMP", "", None),
        ("x", "Sum of student weights", None),
        ("n2a", "Cost of labour", "continuous"),
        ("n_staff", "", "count"),
    ],
)
def test_what_a_name_and_label_say_of_numbers(draft, rng, tmp_path, name, label, kind):
    frame = pd.DataFrame({name: rng.integers(10, 300, ROWS), "y": rng.normal(size=ROWS)})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), column_labels={name: label})
    assert getattr(draft(tmp_path / "a.sav")[0].variables.get(name), "type", None) == kind


def test_what_is_set_aside(draft, rng):
    aside = {
        "row": np.arange(ROWS),
        "householdID": rng.integers(1, 300, ROWS),
        "HHID": np.sort(rng.integers(3, 400, ROWS)) * 1001,
        "wpid_random": rng.choice(10**8, ROWS, replace=False) + 10**8,
        "comment": [f"remark {n}" for n in range(ROWS)],
        "when": pd.date_range("2020-01-01", periods=ROWS),
        "day": rng.choice(["2020-01-01", "2020-01-02", "2020-01-03"], ROWS),
        "spelled": rng.choice(["3-Mar-24", "14-Okt-24", "March 5, 2024"], ROWS),
        "area": rng.choice([f"{code:05}" for code in rng.integers(1000, 60000, 80)], ROWS),
        "specify": [f"other {n % 15}" if n < 20 else "" for n in range(ROWS)],
        "otherText": [f"other {n % 3}" if n < 4 else "" for n in range(ROWS)],
        "QKEY": rng.integers(1, 300, ROWS),
        "panelist": np.r_[np.arange(ROWS - 1) * 7, 10**11],
        "wave": 3,
        "empty": np.nan,
        "ratio": [np.inf, *rng.random(ROWS - 1)],
        "final_weight": rng.uniform(50, 90, ROWS).round(),
        "expansion": np.exp(rng.normal(6, 1.2, ROWS)),
        "variance_unit": rng.integers(1, 4, ROWS),
        "stratum": rng.integers(1, 5, ROWS),
    }
    kept = {
        "weight": rng.normal(70, 12, ROWS).round(1),
        "income": np.exp(rng.normal(9, 1.2, ROWS)).round(2),
        "padded": [f"{amount:06}" for amount in rng.integers(1, 90, ROWS) * 500],
        "lipid": rng.integers(80, 400, ROWS),
        "age_of_interviewer": rng.integers(20, 70, ROWS),
        "paid": rng.integers(1000, 9999, ROWS),
    }
    spec, text = draft(pd.DataFrame(aside | kept))
    design = ("final_weight", "variance_unit", "stratum")
    assert ({*spec.ignore, *design}, list(spec.variables)) == (set(aside), list(kept))
    assert "survey: {weight: final_weight, strata: stratum, psu: variance_unit}" in text


def test_an_id_with_a_label_for_each_value_is_still_an_id(draft, rng, tmp_path):
    ids = rng.permutation(400) + 18_090_001
    frame = pd.DataFrame({"uniq_id": ids, "age": rng.integers(18, 90, 400)})
    labels = {"uniq_id": {int(each): f"1809_{each % 10_000:04}" for each in ids}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert draft(tmp_path / "a.sav")[0].ignore == ("uniq_id",)


def test_an_identification_with_labelled_answers_is_no_id(draft, rng, tmp_path):
    frame = pd.DataFrame(rng.integers(1, 13, (400, 2)) * 1.0, columns=["party", "staff"])
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "a.sav"),
        column_labels=["Party identification", "Identificador del entrevistador"],
        variable_value_labels={"party": {k: f"Party {'ABCDEFGHIJKL'[k - 1]}" for k in range(1, 13)}},
    )
    spec = draft(tmp_path / "a.sav")[0]
    assert (spec.variables["party"].type, spec.ignore) == ("nominal", ("staff",))
