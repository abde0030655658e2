import json

import numpy as np
import pandas as pd
import pytest

from vbmi_cli.engine.model import fitting, newton
from vbmi_cli.imputation.diagnostics.tables import diagnose, mixing
from vbmi_cli.imputation.imputer import warm_up
from vbmi_cli.imputation.record import Imputation


@pytest.fixture
def frame(sites):
    s = sites(60, 20)
    x = s.noise()
    return s.frame(x=x, y=s.hide(x + s.effect() + s.noise()), flag=s.hide(s.event(x), -2))


def test_the_three_tables(frame, impute):
    run = impute(frame, {"flag": "binary"}, m=3)
    assert run.models.n_imputed.to_dict() == frame[["y", "flag"]].isna().sum().to_dict()
    assert run.models.icc["y"] == pytest.approx(0.5, abs=0.12)
    assert run.models.icc["flag"] < 0.08
    assert run.models.converged.all() and not run.warnings
    last = run.chains.query("variable == 'y' and sweep == 5")
    np.testing.assert_allclose(last["mean"], run.cells["y"].mean(axis=1))
    np.testing.assert_allclose(last["sd"], run.cells["y"].std(axis=1))
    assert run.selection.loc["flag", "x"].coefficient == pytest.approx(1, abs=0.25)


def test_the_mixing_test_holds_its_level_and_sees_frozen_and_drifting_chains():
    noise = np.random.default_rng(0).normal(size=(4000, 10, 5))
    assert (mixing(noise)[1] < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    for faulty in (noise[:, :, :1] + noise / 10, noise + 2 * np.arange(5)):
        r_hat, p_value = mixing(faulty)
        assert np.median(r_hat) > 1.5 and np.median(p_value) < 1e-8
    assert mixing(np.ones((1, 10, 5)))[0] == pytest.approx(1)


def test_parts_frozen_by_their_total_get_one_warning_unless_drawn_in_sequence(sites, impute):
    s = sites(10, 100)
    parts = {f"part{k}": s.noise() for k in range(4)}
    frame = s.frame(**parts, total=sum(parts.values()))
    frame.loc[s.event(-1) == 1, [*parts, "total"]] = np.nan
    frozen = impute(frame, m=10, engine={"preset": "published", "sweeps": 5})
    (warning,) = frozen.warnings
    assert frozen.cells["part0"].std() == pytest.approx(1, rel=0.15)  # they start from one donor's row
    assert "not mixed" in warning and "total" in warning and "`derive`" in warning
    run = impute(frame, m=10)
    assert not run.warnings
    assert run.cells["total"] == pytest.approx(sum(run.cells[part] for part in parts), abs=0.05)
    assert run.cells["total"].std() == pytest.approx(2, rel=0.1)


def test_a_fit_that_breaks_down_is_named_and_costs_no_imputation(frame, impute, monkeypatch):
    refit = newton.refit

    def failing(likelihood, sample, fit, effort):
        if effort is fitting.VISIT:
            raise np.linalg.LinAlgError
        return refit(likelihood, sample, fit, effort)

    monkeypatch.setattr(newton, "refit", failing)
    run = impute(frame, {"flag": "binary"})
    assert run.models.converged.to_dict() == {"y": True, "flag": False}
    assert len(run.warnings) == 1 and "did not converge" in run.warnings[0] and "flag" in run.warnings[0]
    assert np.isin(run.cells["flag"], [0, 1]).all()


def test_imputations_survive_storage(frame, plan_for):
    plan = plan_for(frame, {"flag": "binary"})
    made = list(map(warm_up(plan, 0).impute, (1, 2)))
    read = [Imputation.from_bytes(each.to_bytes()) for each in made]
    np.testing.assert_equal(*([(one.index, one.fill, one.traces) for one in each] for each in (read, made)))
    assert json.dumps(read[0].models) == json.dumps(made[0].models)
    for table in ("selection", "models", "terms"):
        pd.testing.assert_frame_equal(*(getattr(diagnose(plan, each), table) for each in (read, made)))
