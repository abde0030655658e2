"""The patched design and sums are what building them afresh would give."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from vbmi_cli.engine import shrimp
from vbmi_cli.engine.design.features import Built
from vbmi_cli.engine.model import fitting
from vbmi_cli.engine.sampler.chain import Chain, first_fill
from vbmi_cli.engine.sampler.completed_data import CompletedData
from vbmi_cli.engine.selection import warm_up as selection
from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation import imputer
from vbmi_cli.imputation.imputer import warm_up


@pytest.fixture
def chain(sites, plan_for):
    s = sites(12, 100)
    x, gate = s.noise(), s.event(0)
    frame = s.frame(
        x=s.hide(x, -3),
        kind=s.hide(s.rng.integers(3, size=1200), -3),
        gate=s.hide(gate, -3),
        amount=s.hide(np.where(gate == 1, 5 + x + s.noise(), -1), -3),
        y=s.hide(x + s.effect() + s.noise(), -2),
    )
    variables = {
        "kind": "nominal",
        "gate": "binary",
        "amount": {"type": "continuous", "applies_if": "gate == 1"},
    }
    plan = plan_for(
        frame, variables, not_applicable=[-1], analyses=[{"name": "a", "formula": "y ~ x * kind"}]
    )
    start = warm_up(plan, 0).start
    chain = Chain(
        CompletedData(start.shared, start.shared.design, first_fill(start.shared, s.rng)),
        start.fits,
        s.rng,
    )
    for _ in range(3):
        chain.sweep()
    return chain


def test_patches_add_up(chain):
    fresh = CompletedData(chain.data.shared, chain.data.design.copy(), chain.data.drawn)
    for patched, built in zip(chain.data.design, fresh.design, strict=True):
        np.testing.assert_array_equal(patched, built)
    np.testing.assert_allclose(chain.data.sums, fresh.sums, atol=1e-9)


def test_reading_only_the_rows_that_change_gives_the_fit_of_all_the_rows(chain):
    settled = [
        (target, fit) for target, fit in zip(chain.problem.targets, chain.fits, strict=True) if fit.settled
    ]
    assert {target.method for target, _ in settled} == {"lrd", "logistic"}
    for target, fit in settled:
        sample = chain.data.sample(target)
        quick, whole = (
            fit.likelihood.refit(sample, each, fitting.VISIT)[0].estimate
            for each in (fit, replace(fit, settled=None))
        )
        predictions = (fit.terms.predict(each, sample, sample.fit_rows) for each in (quick, whole))
        assert np.subtract(*predictions).std() < 0.02


def test_a_found_term_is_rounded_finely_or_not_at_all(sites, plan_for):
    s = sites(20, 200)
    x, w, flag = s.noise(), s.noise(), s.event(0)
    frame = s.frame(x=x, w=w, flag=flag, y=s.hide(x * w + 2 * x * flag + s.noise(0.3)))
    shared = warm_up(plan_for(frame, {"flag": "binary"}), 0).start.shared
    design, errors = shared.design, {}
    for index, term in enumerate(shared.problem.features):
        if isinstance(term, Built) and term.operation == "product":
            a, b, held = design.take(np.array([term.first, term.second, index]), np.arange(4000))
            error = np.abs(
                a.clip(-TUNING.search.factor_limit, TUNING.search.factor_limit)
                * b.clip(-TUNING.search.factor_limit, TUNING.search.factor_limit)
                - held
            ).max()
            errors[tuple(sorted(shared.sources[index]))] = error
    assert errors[0, 1] == 0 and 0 < errors[0, 2] <= 1 / 32


def test_the_warm_up_is_the_same_in_any_number_of_workers(sites, plan_for, monkeypatch):
    s = sites(20, 60)
    x, kind = s.noise(), s.rng.integers(4, size=1200)
    y = s.hide(x * (kind == 1) + x**2 + s.effect() + s.noise())
    plan = plan_for(s.frame(x=s.hide(x), kind=s.hide(kind), y=y), {"kind": "nominal"})
    monkeypatch.setattr(imputer, "_CELLS_PER_WORKER", 1)
    assert len({imputer.warm_up(plan, 0, jobs).impute(1).to_bytes() for jobs in (1, 3)}) == 1


@pytest.mark.parametrize(("preset", "few", "many"), [("default", 1, 6), ("published", 6, 6)])
def test_only_a_model_with_few_gaps_that_its_fill_hardly_moves_is_fitted_once(
    sites, plan_for, monkeypatch, preset, few, many
):
    s = sites(20, 200)
    x = s.noise()
    frame = s.frame(few=s.hide(x + 2 * s.noise(), -4.5), many=s.hide(x + 2 * s.noise()), x=x)
    ready = imputer.warm_up(plan_for(frame, engine={"preset": preset, "sweeps": 6}), 0)
    refitted, visits = Chain.refitted, Counter()
    monkeypatch.setattr(
        Chain, "refitted", lambda chain, index: visits.update([index]) or refitted(chain, index)
    )
    traces = [ready.impute(index).traces for index in (1, 2)]
    assert sorted(visits.values()) == [2 * few, 2 * many]
    assert len(np.unique(np.array(traces)[:, :, :, 0])) == 24  # the gaps are still drawn in every sweep


def test_the_order_in_which_the_warm_ups_workers_finish_changes_nothing(sites, plan_for):
    s = sites(10, 60)
    wide = {f"x{k}": s.noise() for k in range(60)}
    spent = np.maximum(wide["x0"] + wide["x1"] * wide["x2"] + s.noise(), 0)  # half are zero: a two-part model
    kind = np.digitize(wide["x3"] + s.noise(), [-1, 0, 1])
    frame = s.frame(**wide, spent=s.hide(spent, wide["x0"] - 1), kind=s.hide(kind))
    problem = plan_for(frame, {"kind": "nominal"}).problem
    assert any(target.at_mass is not None and len(target.scores) for target in problem.targets)

    def cells(order):
        def mapping(function, items):
            return ((item, function(item)) for item in order(items))

        return np.concatenate(shrimp.impute(selection.warm_up(problem, 0, mapping, lambda *_: None), 1).cells)

    np.testing.assert_array_equal(cells(list), cells(reversed))
