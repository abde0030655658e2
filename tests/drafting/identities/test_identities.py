import numpy as np
import pandas as pd
import pytest

ROWS = 500


def derived(spec):
    return {name: variable.derive for name, variable in spec.variables.items() if variable.derive}


@pytest.fixture
def parts(rng):
    """Related amounts, each with its own gaps."""
    size = rng.normal(size=(ROWS, 1))
    frame = pd.DataFrame(rng.poisson(np.exp(3 + 0.3 * size), (ROWS, 4)), columns=list("abcd"), dtype=float)
    return frame.mask(rng.random(frame.shape) < 0.08)


@pytest.mark.parametrize(
    ("formula", "decimals", "rule"),
    [
        ("a + b + c", 0, "a + b + c"),
        ("b - a", 0, "b - a"),
        ("(a + b + c) / 3", 2, "round((a + b + c) / 3, 2)"),
        ("a + (50 - b)", 0, "a + 50 - b"),
        ("a * 2.54", 1, "round(2.54 * a, 1)"),
        ("703 * a / b**2", 1, "round(703 * a / b^2, 1)"),
        ("a * b", 0, "a * b"),
    ],
)
def test_an_identity_is_derived(draft, parts, formula, decimals, rule):
    assert derived(draft(parts.assign(y=parts.eval(formula).round(decimals)))[0]) == {"y": rule}


def test_a_total_that_is_known_where_its_parts_are_not(draft, parts):
    frame = parts.dropna().copy()
    frame.insert(0, "total", frame.a + frame.b + frame.c)
    frame.iloc[::4, 1:4] = np.nan
    assert derived(draft(frame)[0]) == {"total": "a + b + c"}


def test_a_remainder_that_is_never_negative_stays_so(draft, rng):
    shares = pd.DataFrame(rng.multinomial(100, rng.dirichlet([0.5] * 3, ROWS)), columns=list("abc"))
    spec, _ = draft(shares.mask(rng.random(shares.shape) < 0.05))
    assert (derived(spec), spec.require) == ({"c": "100 - a - b"}, ("100 - a - b >= 0",))


def test_the_last_of_several_ranks(draft, rng):
    ranks = pd.DataFrame(rng.permuted(np.tile(np.arange(1, 6), (ROWS, 1)), axis=1), columns=list("abcde"))
    spec, _ = draft(ranks.mask(rng.random(ranks.shape) < 0.03))
    assert (spec.variables["e"].type, spec.variables["e"].derive) == ("continuous", "15 - a - b - c - d")
    assert spec.require == ("a != b", "a != c", "a != d", "b != c", "b != d", "c != d")


def test_the_score_of_a_long_scale(draft, rng):
    items = pd.DataFrame(np.digitize(rng.normal(size=(ROWS, 1)) + rng.normal(size=(ROWS, 20)), [-1, 0, 1]))
    items = items.add_prefix("q").mask(rng.random(items.shape) < 0.01)
    spec, _ = draft(items.assign(score=items.sum(axis=1, skipna=False)))
    assert derived(spec) == {"score": " + ".join(items)}


def test_near_misses_are_not_identities(draft, parts, rng):
    noisy = parts.a + parts.b + (rng.random(ROWS) < 0.05)
    lenient = parts[["c", "d"]].sum(axis=1)  # reads a gap as zero
    assert derived(draft(parts.assign(noisy=noisy, lenient=lenient))[0]) == {}


def test_a_total_that_reads_gaps_as_zero_does_not_predict_its_parts(draft, rng):
    frame = pd.DataFrame(rng.poisson(4, (ROWS, 4)) * 1.0, columns=list("abcd"))
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    spec, _ = draft(frame.assign(total=frame[["a", "b", "c"]].sum(axis=1)))
    assert [spec.variables[name].exclude for name in "abcd"] == [("total",)] * 3 + [()]


@pytest.mark.parametrize("spellings", [(0, 1), ("no", "yes")])
def test_a_group_with_exactly_one(draft, rng, spellings):
    group = rng.choice(4, ROWS, p=[0.1, 0.5, 0.2, 0.2])
    frame = pd.DataFrame(np.array(spellings)[np.eye(4, dtype=int)[group]], columns=list("abcd")).astype(str)
    frame.iloc[::5] = ""
    frame["other"] = rng.integers(0, 2, ROWS)
    spec, _ = draft(frame)
    total = "a + c + d" if spellings[0] == 0 else "(a == 'yes') + (c == 'yes') + (d == 'yes')"
    assert derived(spec) == {"b": f"ifelse({total} == 0, {spellings[1]!r}, {spellings[0]!r})"}
    assert spec.require == (f"{total} <= 1",)


def test_a_recode_with_a_rare_level(draft, rng):
    score = pd.Series(rng.permutation(200) // 2, dtype=float)
    frame = pd.DataFrame({"score": score, "band": np.digitize(score, [2, 50]) + 1})
    frame = frame.mask((score == 70).to_numpy()[:, None].repeat(2, axis=1))
    assert derived(draft(frame)[0]) == {"band": "ifelse(score < 2, 1, ifelse(score < 50, 2, 3))"}


def test_a_recode_among_many_columns_with_the_same_gaps(draft, rng):
    frame = (
        pd.DataFrame(rng.integers(1, 5, (ROWS, 30))).add_prefix("q").assign(score=rng.integers(0, 90, ROWS))
    )
    frame = frame.assign(band=frame.score // 45 + 1).astype(float)
    frame.iloc[:5] = np.nan
    assert derived(draft(frame)[0]) == {"band": "ifelse(score < 45, 1, 2)"}


def test_minutes_agree_with_hours_that_are_a_recode_of_the_total(draft, rng):
    frame = pd.DataFrame({"hours": rng.integers(2, 8, ROWS), "minutes": rng.integers(0, 4, ROWS) * 15})
    frame = frame.assign(minutes=frame.minutes + rng.integers(0, 2, ROWS) * 6).astype(float)
    frame = frame.assign(total=frame.hours + frame.minutes / 60)
    frame.iloc[:20] = np.nan
    assert derived(draft(frame)[0])["minutes"] == "60 * total - 60 * hours"


def test_recodes_are_derived_from_their_source(draft, rng):
    grams, plan = rng.integers(20, 40, 600) * 100, rng.choice(["none", "public", "private"], 600)
    frame = pd.DataFrame(
        {"low": np.where(grams < 2500, 1, 2), "grams": grams, "insured": plan != "none", "plan": plan}
    )
    frame = frame.astype(str)
    frame.loc[:20, ["low", "grams"]] = ""
    frame.loc[30:50, ["insured", "plan"]] = ""
    derived = {
        name: variable.derive for name, variable in draft(frame)[0].variables.items() if variable.derive
    }
    assert derived == {
        "low": "ifelse(grams < 2500, 1, 2)",
        "insured": "ifelse(plan == 'none', 'False', 'True')",
    }


def test_an_identity_survives_a_few_slips_and_two_roundings(draft, rng):
    frame = pd.DataFrame({"m": rng.normal(1.7, 0.1, 3000).round(3), "kg": rng.normal(75, 12, 3000).round(1)})
    index = frame.kg / frame.m**2
    frame["bmi"] = index.round(2).where(frame.index % 2 == 0, index.round(1))
    frame.loc[:5, "bmi"] += 10
    frame.iloc[-100:] = np.nan
    assert derived(draft(frame)[0])["bmi"].startswith("round(kg / m^2")


def test_halves_that_were_rounded_up_are_rounded_up(draft, parts):
    frame = parts.assign(y=np.floor((parts.a + parts.b) * 2.5 + 0.5) / 10)
    assert derived(draft(frame)[0]) == {"y": "round((a + b) / 4 + 1e-9, 1)"}


def test_a_recode_that_is_blank_for_one_answer_of_its_source(draft, rng):
    times = pd.Series(rng.integers(1, 6, ROWS)).mask(rng.random(ROWS) < 0.2)
    recode = draft(pd.DataFrame({"times": times, "ever": times.map({2: 0, 3: 1, 4: 1, 5: 1})}))[0].variables[
        "ever"
    ]
    assert (recode.applies_if, recode.derive) == ("times >= 2", "ifelse(times < 3, 0, 1)")


def test_a_limit_that_seldom_binds_survives_a_slip(draft, rng):
    frame = pd.DataFrame({"age": rng.integers(18, 70, 4000), "rooms": rng.integers(1, 9, 4000)})
    first = np.minimum((14 + rng.gamma(2, 1.7, 4000)).round(), frame.age)
    frame["first_drove"] = first.mask(rng.random(4000) < 0.2)
    frame.loc[0, "first_drove"] = 71
    assert draft(frame)[0].require == ("first_drove <= age",)


def test_an_identity_that_gives_a_code_is_not_derived(draft, rng):
    children = rng.integers(0, 6, ROWS).astype(float)
    children[:10] = np.nan
    data = pd.DataFrame({"number_of_children": children, "copy": children})
    assert derived(draft(data)[0])
    data.loc[10] = 8
    spec, _ = draft(data, missing=[], variables={"number_of_children": {"type": "count", "bounds": [0, 8]}})
    assert 8 in spec.variables["copy"].missing and not derived(spec)


def test_a_source_with_few_rows_for_each_level_proves_no_recode(draft, rng):
    frame = pd.DataFrame({"town": [f"town {n // 3}" for n in range(60)], "votes": ["yes"] * 30 + ["no"] * 30})
    frame.iloc[:3] = None
    assert derived(draft(frame)[0]) == {}
