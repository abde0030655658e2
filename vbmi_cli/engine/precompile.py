"""The kernels that a problem needs, so that compiling is one visible step, which every core can share."""

from typing import Any, cast

from vbmi_cli.engine.kernels.fit import coordinate_ascent, effects, intercept_model
from vbmi_cli.engine.kernels.jit.decorators import Kernel
from vbmi_cli.engine.kernels.rows import (
    cross_products,
    derivatives,
    donors,
    encoding,
    matvec,
    probabilities,
    storage,
)
from vbmi_cli.engine.model.likelihoods.categorical import Categorical
from vbmi_cli.engine.problem import Problem
from vbmi_cli.engine.tuning import TUNING


def kernels_for(problem: Problem) -> list[Kernel]:
    """Roughly the slowest to compile first. Any other kernel is compiled if it is ever called."""
    kernels: list[Any] = []
    if problem.options.collapsed and problem.nesting.depth == 1:
        kernels += [intercept_model.fit_intercept_model, intercept_model.draw_intercept_model]
    kernels += [cross_products.add_cross_products, matvec.write_predictions]
    if any(isinstance(target.likelihood, Categorical) for target in problem.targets):
        kernels += [matvec.add_scores, derivatives.cumulative, derivatives.lay_out]
        kernels += [probabilities.class_probabilities, probabilities.pick]
        if any(len(target.classes) > 2 for target in problem.targets):
            kernels.append(derivatives.multinomial)
        if problem.rows > 2 * TUNING.fit.rough_hessian_rows:
            kernels.append(derivatives.thinned_rows)
    if any(target.method in ("lrd", "pmm") for target in problem.targets):
        kernels += [donors.rank_donors, donors.match]
    if problem.nesting.clustered and problem.options.collapsed:
        kernels += [effects.slice_sample, effects.invert_roots]
    kernels += [coordinate_ascent.sweep, cross_products.add_cluster_sums, storage.gather]
    kernels += [encoding.combine_factors, encoding.write, encoding.replace_cells]
    return cast(list[Kernel], kernels)
