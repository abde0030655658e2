"""The patched design, sums and Gram matrix are what building them afresh would give."""

from dataclasses import replace

import numpy as np

from vbmi_cli.engine.chain import Chain
from vbmi_cli.engine.completion import Completion
from vbmi_cli.imputation.imputer import warm_up


def test_patches_add_up(sites, plan_for):
    s = sites(12, 50)
    x, gate = s.noise(), s.event(0)
    frame = s.frame(
        x=s.hide(x, -2),
        kind=s.hide(s.rng.integers(3, size=600), -2),
        gate=s.hide(gate, -2),
        amount=s.hide(np.where(gate == 1, 5 + x + s.noise(), -1), -1),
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
    chain = Chain(start.template, start.fits, s.rng)
    chain.share_gram()
    for _ in range(3):
        chain.sweep()

    fresh = Completion(start.template, chain.data.drawn)
    np.testing.assert_array_equal(chain.data.design, fresh.design)
    np.testing.assert_allclose(chain.data.sums, fresh.sums, atol=1e-9)
    target, fit = next(
        pair for pair in zip(plan.problem.targets, chain.fits, strict=True) if pair[0].method == "normal"
    )
    sample = chain.data.sample(target)
    arguments = fit.terms.features, fit.terms.random, target.response
    patched, direct = sample.linear_model(*arguments), replace(sample, gram=None).linear_model(*arguments)
    assert sample.gram is not None
    np.testing.assert_allclose(patched.curvature.gram, direct.curvature.gram, atol=1e-8)
    np.testing.assert_allclose(patched.curvature.cross, direct.curvature.cross, atol=1e-8)
    np.testing.assert_allclose(patched.linear, direct.linear, atol=1e-8)
