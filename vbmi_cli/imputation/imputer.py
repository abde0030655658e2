"""Run a plan on the engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vbmi_cli.engine import compiled, shrimp
from vbmi_cli.engine.model import Fit
from vbmi_cli.engine.problem import INTERCEPT
from vbmi_cli.engine.rehearsal import rehearse
from vbmi_cli.imputation.plan import Plan
from vbmi_cli.imputation.record import Imputation, ModelRecord, Predictor
from vbmi_cli.messages import InputError, shown


def kernels_cached() -> bool:
    return compiled.all_cached()


def load_kernels() -> None:
    """Compile the inner loops, or load them from the cache, so that forked workers need not."""
    rehearse()


@dataclass(frozen=True)
class Imputer:
    plan: Plan
    start: shrimp.Start
    selection: list[list[Predictor]]  # for each target

    def impute(self, index: int) -> Imputation:
        """Imputation `index`, from 1. It depends on the data, the spec, the seed and the index alone."""
        result = shrimp.impute(self.start, index)
        filled = [variable for variable in self.plan.variables if variable.gaps]
        for variable in filled:
            if variable.index in result.undefined:
                raise InputError(
                    f"`derive` of {shown(variable.name)} gives, for some imputed values, a result that the "
                    "column cannot hold: no level, no number, a missing code, or past its bounds or storage "
                    "type. Make the rule cover every case, or give the columns that it reads `bounds`."
                )
        # A variable with several models is described by the one that fills most of its gaps.
        targets = sorted(enumerate(self.plan.problem.targets), key=lambda pair: len(pair[1].cells))
        main = {target.variable: position for position, target in targets if not target.auxiliary}
        return Imputation(
            index,
            {variable.name: result.cells[variable.index][variable.file_order] for variable in filled},
            result.trace[[variable.index for variable in filled]],
            {v.name: self._record(main[v.index], result) for v in filled if v.index in main},
        )

    def _record(self, position: int, result: shrimp.Result) -> ModelRecord:
        targets, fit = self.plan.problem.targets, result.fits[position]
        target = targets[position]
        own = [k for k, other in enumerate(targets) if other.variable == target.variable and len(other.cells)]
        own += target.outcomes
        return ModelRecord(
            _icc(fit),
            all(result.fits[k].converged for k in own),
            not result.failed.isdisjoint(own),
            type(fit.likelihood) is not type(target.likelihood),
            self.selection[position],
        )


def warm_up(
    plan: Plan, seed: int, jobs: int = 1, progress: Callable[[int, int], None] | None = None
) -> Imputer:
    start = shrimp.warm_up(plan.problem, seed, jobs, progress or (lambda done, total: None))
    return Imputer(plan, start, [_selection(plan, start, position) for position in range(len(start.fits))])


def _selection(plan: Plan, start: shrimp.Start, position: int) -> list[Predictor]:
    """Each predictor's inclusion probability and coefficient per unit; of a multinomial's, the largest."""
    features, target = plan.problem.features, plan.problem.targets[position]
    selected = start.fits[position].selected
    if selected is None:
        return []
    unit = 1.0 if target.likelihood.latent_variance else features[target.response][0].scale
    found: dict[str, Predictor] = {}
    values = zip(selected.keys, selected.inclusion.tolist(), selected.coefficients.tolist(), strict=True)
    for (kind, _, feature), inclusion, coefficient in values:
        if kind == "cut" or feature == INTERCEPT or feature >= len(features):
            continue
        name = plan.feature_names[feature]
        if (kind == "mean" or target.cluster_level) and feature not in plan.cluster_features:
            name = f"cluster_mean({name})"
        coefficient *= unit / math.prod(basis.scale for basis in features[feature])
        if target.cluster_level:
            coefficient /= start.template.mean_scales[feature]
        _, likeliest, largest = found.get(name, (name, 0.0, 0.0))
        found[name] = name, max(round(inclusion, 6), likeliest), max(float(coefficient), largest, key=abs)
    return sorted(found.values(), key=lambda predictor: -predictor[1])


def _icc(fit: Fit) -> float:
    """The intercepts' share of the variance that the predictors leave, on the latent scale for a category."""
    if not fit.prior.effect_scale:
        return math.nan
    between = float(np.mean(fit.posterior.factor.diagonal()[:: fit.prior.width] ** 2))
    within = fit.likelihood.latent_variance or fit.posterior.mean.noise
    return between / (between + within)
