"""A call to every kernel, so that compilation is one visible step and not a stall inside the first fit."""

import numpy as np

from vbmi_cli.engine import collapsed, encoding, passes
from vbmi_cli.engine.likelihoods.gradient import score
from vbmi_cli.engine.nesting import Nesting
from vbmi_cli.engine.posterior import LINEAR_SLAB, Posterior, Prior
from vbmi_cli.engine.quadratic import with_cluster_terms
from vbmi_cli.engine.sample import Sample
from vbmi_cli.engine.spike_slab import select


def rehearse() -> None:
    design, zero, one = np.ones((1, 1), np.float32), np.zeros(1, np.int64), np.ones(1)
    single, square, nesting = design[0], np.ones((1, 1)), Nesting.flat(1)
    predictor = zero, zero, one, zero, square
    passes.gather(design, zero, zero)
    passes.add_cluster_sums(design, single, zero, square.copy())
    passes.predict(design, zero, predictor, zero)
    score(design, zero, predictor, zero, design, single, single, np.ones(2, np.float32))
    encoding.store(design, square.copy(), zero, zero, zero, design)
    encoding.build(design, square.copy(), zero, *encoding.Recipes.of([]), zero)
    data = Sample(design, nesting, square, single).linear_model(zero, zero, 0, zero, one)
    with_cluster_terms(data, square, zero)
    prior = Prior(LINEAR_SLAB, one, nesting.tree, np.zeros((1, 1, 1), bool), 1.0)
    posterior = collapsed.fit(data, prior, Posterior.start(prior), 1.0)
    collapsed.draw(data, prior, posterior, np.random.default_rng(0))
    select(square, one, one, prior.selecting, posterior.selection.state(), 1.0, 1)
