"""Answers that are missing together, or that hang on one another, keep their level and their ties."""

import numpy as np
import pytest

from vbmi_cli.engine.sampler.chain import Chain, first_fill
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.imputation.imputer import warm_up


def test_a_predictor_that_is_missing_in_the_same_rows_does_not_shift_the_target(sites, impute):
    s = sites(20, 200)
    x, trait = s.noise(), s.noise()
    whole = s.frame(x=x, **{name: 0.5 * x + trait + s.noise(0.5) for name in "abcd"})
    page = s.event(x - 3.2) == 1
    run = impute(whole.assign(**{name: whole[name].mask(page) for name in "abcd"}), m=8)
    assert run.cells["a"].mean() == pytest.approx(0.5 * x[page].mean(), abs=0.1)
    assert run.cells["a"].std() == pytest.approx(whole.a[page].std(), rel=0.12)


def test_a_skipped_battery_is_as_correlated_as_an_answered_one(sites, impute):
    s = sites(20, 60)
    x = s.noise()
    trait, items = 0.5 * x + s.noise(0.8), [f"q{k}" for k in range(16)]
    answers = {item: np.searchsorted([-1.4, -0.4, 0.5, 1.5], trait + s.noise(0.85)) for item in items}
    whole, page = s.frame(x=x, **answers).astype(float), s.event(-1) == 1
    run = impute(
        whole.assign(**{item: whole[item].mask(page) for item in items}), dict.fromkeys(items, "ordinal")
    )
    imputed, true = (
        np.mean([each.loc[page, items].corr().to_numpy()[np.triu_indices(16, 1)] for each in frames])
        for frames in (run.completed, [whole])
    )
    assert imputed == pytest.approx(true, abs=0.05)


def test_an_answered_follow_up_predicts_the_number_that_gates_it(sites, impute):
    s = sites(20, 150)
    age = s.rng.integers(0, 70, 3000).astype(float)
    pay = np.where(age >= 18, 20 + 0.5 * age + s.noise(5), np.nan)
    frame = s.frame(x=s.noise(), age=s.hide(age), pay=pay)
    for completed in impute(frame, {"pay": {"type": "continuous", "applies_if": "age >= 18"}}, m=2).completed:
        paid = completed[frame.age.isna() & frame.pay.notna()]
        assert paid.age.min() >= 18
        assert np.polyfit(paid.age, paid.pay, 1)[0] == pytest.approx(0.5, abs=0.07)


def test_matching_is_proper_when_nothing_predicts(sites, plan_for):
    """The imputed mean varies by the doubt about the mean and by the draws themselves, and no more."""
    s = sites(1, 400)
    frame = s.frame(x=s.noise(), y=s.hide(s.noise(5).round(), 0))
    imputer = warm_up(plan_for(frame, cluster=None, engine={"sweeps": 1}), 0)
    means = [imputer.impute(index).fill["y"].mean() for index in range(1, 301)]
    expected = frame.y.var() * (1 / frame.y.count() + 1 / frame.y.isna().sum())
    assert np.var(means) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("analyses", [[], [{"name": "main", "formula": "pressure ~ obese"}]])
def test_what_depends_on_a_derived_column_informs_its_source(sites, impute, analyses):
    s = sites(20, 100)
    bmi = 25 + s.noise(4)
    pressure = 120 + 20 * (bmi >= 28) + s.noise(4)
    frame = s.frame(pressure=pressure, bmi=s.hide(bmi, np.where(pressure > 130, 0.8, -2)))
    frame["obese"] = (frame.bmi >= 28).astype(float).mask(frame.bmi.isna())
    run = impute(frame, {"obese": {"type": "binary", "derive": "bmi >= 28"}}, analyses=analyses)
    assert (run.cells["obese"] == (bmi >= 28)[frame.bmi.isna()]).mean() > 0.95


def test_parts_that_only_an_undeclared_total_ties_keep_their_shares(sites, impute):
    s = sites(20, 200)
    children = s.rng.integers(1, 5, 4000)
    boys, page = s.rng.binomial(children, 0.5), s.event(-2) == 1
    parts = {"boys": np.where(page, np.nan, boys), "girls": np.where(page, np.nan, children - boys)}
    run = impute(s.frame(children=children, **parts), dict.fromkeys(["children", *parts], "count"))
    for part in parts:
        assert np.polyfit(children[page], run.cells[part].mean(axis=0), 1)[0] == pytest.approx(0.5, abs=0.07)


def test_a_blank_follow_up_shows_an_open_gate_where_like_rows_have_the_closed_ones_marked(sites, impute):
    """One editor blanked answers and left the skip marks. Other people left both questions blank."""
    s = sites(20, 200)
    smokes, cause = s.event(-1), s.rng.choice(3, 4000, p=[0.8, 0.1, 0.1])
    packs = np.select([cause == 2, smokes == 0, cause == 1], [np.nan, -1, np.nan], 5 + s.noise())
    page = {name: np.where(cause == 1, np.nan, s.noise()) for name in "abc"}
    frame = s.frame(smokes=np.where(cause > 0, np.nan, smokes), packs=packs, **page)
    follow_up = {"type": "continuous", "applies_if": "smokes == 1", "not_applicable": [-1]}
    drawn = impute(frame, {"smokes": "binary", "packs": follow_up}).cells["smokes"]
    for each in (1, 2):
        assert drawn[:, cause[cause > 0] == each].mean() == pytest.approx(
            smokes[cause == each].mean(), abs=0.05
        )


def test_no_number_goes_round_with_a_near_function(sites, plan_for):
    """They may decide each other in a way that no test of the pair shows, and would then drift."""
    s = sites(1, 1200)
    width, cause = s.noise(), s.rng.integers(8, size=1200)
    frame = s.frame(
        other=np.where(np.isin(cause, [0, 1]), np.nan, s.noise()),
        width=np.where(np.isin(cause, [2, 3, 4]), np.nan, width),
        height=np.where(np.isin(cause, [1, 2, 3]), np.nan, width + s.noise(0.1)),
    )
    plan = plan_for(frame)
    problem, row = plan.problem, np.flatnonzero(cause[plan.file_rows] == 1)[0]
    first, second = (t for t in problem.targets if row in problem.variables[t.variable].gaps[t.cells])
    names = [plan.variables[target.variable].name for target in (first, second)]
    assert names[1] not in [plan.feature_names[k] for k in first.offered]
    assert names[0] in [plan.feature_names[k] for k in second.offered]


def test_a_number_that_is_repaired_takes_its_near_function_with_it(sites, plan_for):
    s = sites(1, 1200)
    width, cap, page = s.noise(), 3 + s.noise(0.1), s.event(-1.5) == 1
    width = np.minimum(width, cap)
    pair = {"width": width, "height": width + s.noise(0.1)}
    frame = s.frame(cap=cap, **{name: np.where(page, np.nan, values) for name, values in pair.items()})
    start = warm_up(plan_for(frame, cluster=None, require=["width <= cap"]), 0).start
    shared, (lead, sequel) = start.shared, (target.variable for target in start.shared.problem.targets)
    chain = Chain(CompletedData(shared, shared.design, first_fill(shared, s.rng)), start.fits, s.rng)
    chain.sweep()
    chain.data.assign(lead, np.arange(page.sum()), np.full(page.sum(), 9.0))
    chain.repair()
    assert chain.data.cells[lead].max() < 4
    assert np.corrcoef(chain.data.cells[lead], chain.data.cells[sequel])[0, 1] > 0.95


def test_a_jump_at_a_category_that_is_derived_from_two_columns_is_kept(sites, impute):
    derived, errors = {"obese": {"type": "binary", "derive": "weight / (height * height) >= 28"}}, []
    for seed in range(20):
        s = sites(1, 2000, seed)
        height, bmi = 1.7 + s.noise(0.1), 25 + s.noise(4)
        obese = (bmi >= 28) * 1.0
        pressure = 120 + 8 * obese + s.noise(6)
        lost = np.where(s.event((pressure - 122) / 8 - 0.8), np.nan, 0)
        frame = s.frame(height=height, weight=bmi * height**2 + lost, obese=obese + lost, pressure=pressure)
        for completed in impute(frame, derived, m=2, cluster=None).completed:
            errors.append(np.polyfit(completed.obese, pressure, 1)[0] - np.polyfit(obese, pressure, 1)[0])
    assert np.mean(errors) == pytest.approx(0, abs=0.17)
