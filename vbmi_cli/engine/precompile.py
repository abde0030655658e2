"""The kernels that a problem needs, so that compiling is one visible step, which every core can share."""

from typing import Any

from vbmi_cli.engine.kernels.fit import cluster_terms, coordinate_ascent, effects, intercept_model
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
    targets, nesting, collapsed = problem.targets, problem.nesting, problem.options.collapsed
    categories = [len(target.classes) for target in targets if isinstance(target.likelihood, Categorical)]
    many_levels, effect = max(categories, default=0) > 2, collapsed and nesting.clustered
    usual = collapsed and (nesting.depth == 1 or any(target.level is not None for target in targets))
    matching = any(target.method in ("lrd", "pmm") for target in targets)
    needs: dict[Any, object] = {
        intercept_model.fit_intercept_model: usual,
        cross_products.add_cross_products: True,
        intercept_model.draw_intercept_model: usual,
        donors.rank_donors: matching,
        matvec.write_predictions: True,
        effects.slice_sample: effect,
        matvec.add_scores: categories,
        donors.match: matching,
        coordinate_ascent.sweep: True,
        cluster_terms.append_cluster_terms: nesting.clustered,
        cross_products.add_cluster_sums: True,
        derivatives.cumulative: categories,
        derivatives.multinomial: many_levels,
        derivatives.thinned_rows: categories and problem.rows > 2 * TUNING.fit.rough_hessian_rows,
        probabilities.class_probabilities: categories,
        storage.gather: True,
        encoding.write: True,
        encoding.combine_factors: True,
        effects.invert_roots: effect,
        effects.add_products: effect,
        encoding.replace_cells: True,
        derivatives.lay_out: categories,
        probabilities.pick: categories,
    }
    return [kernel for kernel, is_needed in needs.items() if is_needed and targets]
