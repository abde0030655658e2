"""What the models selected, whether their fits converged, and whether the chains mixed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from vbmi_cli.engine.tuning import TUNING
from vbmi_cli.imputation.diagnostics.plausibility import Plausibility
from vbmi_cli.imputation.plan import Plan
from vbmi_cli.imputation.record import CheckRecord, Imputation, ModelRecord
from vbmi_cli.messages import Notice, notice_of


@dataclass(frozen=True)
class Diagnostics:
    selection: pd.DataFrame
    chains: pd.DataFrame
    models: pd.DataFrame
    terms: pd.DataFrame
    combinations: pd.DataFrame
    checks: pd.DataFrame
    warnings: tuple[Notice, ...]


def diagnose(plan: Plan, imputations: Iterable[Imputation]) -> Diagnostics:
    filled = [variable for variable in plan.variables if variable.gaps]
    names = [variable.name for variable in filled]
    indices, traces, counts = [], [], []
    records: dict[str, ModelRecord] = {}
    shares: dict[str, list[list[float]]] = defaultdict(list)
    plausibility, broken = Plausibility(plan), Counter[str]()
    states: dict[str, list[tuple[float, bool, bool, bool]]] = defaultdict(list)
    shifts: dict[str, list[Sequence[float]]] = defaultdict(list)
    for imputation in imputations:
        indices.append(imputation.index)
        traces.append(imputation.traces)
        counts.append([np.count_nonzero(~np.isnan(imputation.fill[name])) for name in names])
        for name, model in imputation.models.items():
            states[name].append((model.icc, model.converged, model.failed, model.unordered))
            if model.shifts:
                shifts[name].append(model.shifts)
            shares[name].append([*model.level_iccs, *[np.nan] * 3][: len(plan.level_names)])
        records = imputation.models | records
        broken.update({text: len(rows) for text, rows in imputation.broken.items()})
        plausibility.read(imputation)

    trace = np.stack(traces, axis=1)  # (variables, imputations, sweeps, 2)
    r_hat, p_value = mixing(trace[..., 0])
    icc, converged, failed, unordered = (
        np.array([np.mean(states[name], axis=0) if name in states else (np.nan, 1, 0, 0) for name in names])
        .reshape(-1, 4)
        .T
    )
    unmixed = (
        (r_hat > TUNING.warnings.r_hat)
        & (p_value * len(names) < TUNING.warnings.mixing_false_alarms)
        & np.isin(names, list(states))
    )
    # A visit that stops short draws from its last estimate, which matters only if most of them do.
    unfitted = (failed > 0) | (converged < 0.5)
    models = {
        "variable": names,
        "type": [variable.type for variable in filled],
        "method": [records[v.name].method if v.name in records else v.method for v in filled],
        "n_imputed": np.mean(counts, axis=0).round().astype(np.int64),
        "icc": icc,
        "r_hat": r_hat,
        "converged": ~unfitted,
    }
    for level, column in enumerate(plan.level_names if len(plan.level_names) > 1 else ()):
        models[f"icc_{column}"] = [
            np.mean(shares[name], axis=0)[level] if name in shares else np.nan for name in names
        ]
    shifted = {name: np.mean(each, axis=0) for name, each in shifts.items()}
    if shifted:
        models["shift"] = [shifted[name][1] if name in shifted else np.nan for name in names]
    checks = {name: record.check for name, record in records.items() if record.check}
    selection = [(name, *predictor) for name, record in records.items() for predictor in record.predictors]
    terms = [(name, *term) for name, record in records.items() for term in record.terms]
    rules = [
        (
            rule.text,
            rule.source,
            rule.rows_observed,
            broken[rule.text] / len(indices) if rule.rule else np.nan,
        )
        for rule in plan.rules
    ]
    warnings = _warnings(np.array(names, object), unfitted, unmixed & ~unfitted, unordered > 0, plan.sweeps)
    return Diagnostics(
        pd.DataFrame(selection, columns=["variable", "predictor", "inclusion_probability", "coefficient"]),
        _chains(trace, names, indices),
        pd.DataFrame(models),
        pd.DataFrame(terms, columns=["variable", "kind", "term", "z"]),
        pd.DataFrame(rules, columns=["rule", "source", "rows_observed", "broken_by_imputed"]),
        pd.DataFrame(
            [(name, *check[:-1]) for name, check in checks.items()],
            columns=["variable", "hidden", "statistic", "against", "z", "action"],
        ),
        (*_failed_checks(checks), *plausibility.warnings(), *warnings, *_held_back(shifted)),
    )


def mixing(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat of the imputed cells' mean (variables, M, sweeps), and a p-value for disagreement or drift.

    Over the last S sweeps (all but the first fifth), with W the variance within chains and B / S that of
    their means, R-hat^2 = (S - 1) / S + B / (S W). So few draws make it noisy, hence the F test of B / W.
    Chains that drift together would pass that, so a common trend counts towards B in the same way.
    """
    kept = means[:, :, max(means.shape[2] // 5, 1) :]
    _, chains, sweeps = kept.shape
    if chains < 2 or sweeps < 3:
        return np.full(len(means), np.nan), np.ones(len(means))
    time = np.arange(sweeps) - (sweeps - 1) / 2
    centred = kept - kept.mean(axis=2, keepdims=True)
    slope = (centred @ time).mean(axis=1) / (time @ time)
    df = chains * (sweeps - 1) - 1
    within = ((centred - slope[:, None, None] * time) ** 2).sum(axis=(1, 2)) / df
    between = (
        sweeps * (chains - 1) * kept.mean(axis=2).var(axis=1, ddof=1) + chains * slope**2 * (time @ time)
    ) / chains
    # Cells that never change, in any chain, have nothing to mix; rounding must not say otherwise.
    floor = 1e-24 * (kept**2).mean(axis=(1, 2)) + 1e-300
    ratio = (between + floor) / (within + floor)
    return np.sqrt((sweeps - 1 + np.minimum(ratio, 1e6)) / sweeps), fdtrc(chains, df, ratio)


def _failed_checks(checks: dict[str, CheckRecord]) -> list[Notice]:
    failed = sorted(
        (-abs(z), name, against or statistic)
        for name, (_, statistic, against, z, _, fails) in checks.items()
        if fails
    )
    return notice_of(
        "failed_check",
        [name for _, name, _ in failed],
        "Answers that were hidden as a test came back somewhat wrong, under every model tried: {}. If an "
        "estimate "
        "depends on one of these, declare it under `analyses`. diagnostics/checks.csv has the figures.",
        [f"{name} ({fault})" for _, name, fault in failed],
    )


def _held_back(shifted: dict[str, np.ndarray]) -> list[Notice]:
    short = {
        name: f"{name} by {resulted:.3g}, not {asked:.3g}"
        for name, (asked, resulted) in shifted.items()
        if abs(resulted - asked) > TUNING.warnings.shift_shortfall * abs(asked) + 1e-9
    }
    text = (
        "Bounds, rules or rounding change what `delta` does. It moved the mean of the imputed values of {}."
    )
    return notice_of("realised_shift", short, text, short.values())


def _chains(trace: np.ndarray, names: list[str], indices: list[int]) -> pd.DataFrame:
    keys = [names, indices, range(1, trace.shape[2] + 1)]
    index = pd.MultiIndex.from_product(keys, names=["variable", "imputation", "sweep"])
    return pd.DataFrame(trace.reshape(-1, 2), index, ["mean", "sd"]).reset_index()


def _warnings(
    names: np.ndarray, unfitted: np.ndarray, unmixed: np.ndarray, unordered: np.ndarray, sweeps: int
) -> tuple[Notice, ...]:
    return (
        *notice_of(
            "not_converged",
            names[unfitted].tolist(),
            "The fit did not converge, so the imputations rest on its last estimate: {}. Merge rare levels, "
            "or `exclude` a predictor that nearly decides the answer (see diagnostics/selection.csv).",
        ),
        *notice_of(
            "not_mixed",
            names[unmixed].tolist(),
            f"The chains have not mixed: {{}}. Try `engine: {{{{sweeps: {4 * sweeps}}}}}`; if a column is "
            "a function of others, give it a `derive` rule or `exclude` it.",
        ),
        *notice_of(
            "not_proportional",
            names[unordered].tolist(),
            "The odds are far from proportional, so a multinomial model was used in place of the cumulative "
            "one: {}. Check the order of its levels. If they have none, declare the type nominal.",
        ),
    )
