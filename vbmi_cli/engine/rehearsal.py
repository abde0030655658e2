"""A call to every kernel, so that compilation is one visible step and not a stall inside the first fit."""

import numpy as np

from vbmi_cli.engine import collapsed, encoding, newton, passes, quadratic
from vbmi_cli.engine.counting import overlaps
from vbmi_cli.engine.cross_products import cluster_sums
from vbmi_cli.engine.design import Design
from vbmi_cli.engine.likelihoods import derivatives
from vbmi_cli.engine.likelihoods.probabilities import class_probabilities
from vbmi_cli.engine.methods import donors, logistic
from vbmi_cli.engine.nesting import Nesting
from vbmi_cli.engine.posterior import LINEAR_SLAB, Posterior, Prior
from vbmi_cli.engine.sample import Sample
from vbmi_cli.engine.search import scores
from vbmi_cli.engine.spike_slab import sweep
from vbmi_cli.engine.tally import Tally


def rehearse() -> None:
    single, zero, one, square = np.ones(1, np.float32), np.zeros(1, np.int64), np.ones(1), np.ones((1, 1))
    block, classes, nesting = single[None], np.arange(2, dtype=np.float32), Nesting.flat(1)
    design, predictor, recipes = Design.of(block), (zero, zero, one, zero, square), encoding.Recipes.of([])
    overlaps([block > 0])
    design.take(zero, zero)
    cluster_sums(design, nesting.starts[0])
    passes.predict(design, zero, predictor, zero)
    encoding.store(design, square.copy(), zero, zero, zero, block, recipes, zero)
    encoding.evaluate(design, zero, zero, recipes, zero)
    encoding.replace_cells(one, zero, zero, one)

    derivatives.gradient(design, zero, predictor, zero, square, single, classes, 0)
    derivatives.hessian(design, zero, predictor, zero, square, single, classes, single)
    data = Sample(design, nesting, square, single).linear_model(zero, zero, 0, zero, one)
    quadratic.with_cluster_terms(data, square, zero)
    quadratic.plus_curved(data.curvature, one, square, one, square)
    quadratic.folded(square, square, zero, one)
    newton.measure_step(data.curvature, (one, square), (one, square), (one, square), 1, 0)
    newton.thinned_rows(zero, block, 1)
    prior = Prior(LINEAR_SLAB, one, nesting.tree, np.zeros((1, 1, 1), bool), 1.0)
    posterior = collapsed.fit(data, prior, Posterior.start(prior), 1.0)
    collapsed.draw(data, prior, posterior, np.random.default_rng(0))
    sweep(square, one, one, prior.selecting, posterior.selection.state(), 1.0, 1)
    scores.product_scores(design, zero, single, 1, zero, block, block)
    scores.bend_scores(np.zeros(1, np.uint8), single, 1, zero, single, block, block)

    logistic.pick(class_probabilities(block, one[:0]), classes, one)
    ranked = donors.rank_donors(single, single, one, single, single, 1, 1.0)
    donors.match(ranked, Tally.of(one), single, single, 0.0, 1, np.zeros(1, np.uint64))
