"""The scale on which a number is modelled: as it is, as its logarithm, or as its normal score."""

from collections.abc import Sequence

import numpy as np

from vbmi_cli.engine.design.features import Basis
from vbmi_cli.engine.design.sample import Sample, thin
from vbmi_cli.engine.model.fit import Fit
from vbmi_cli.engine.model.systems import solve
from vbmi_cli.engine.tuning import TUNING


def best_scale(sample: Sample, fit: Fit, scales: Sequence[Basis], gaps: np.ndarray) -> int:
    """The place of the scale whose least-squares fit, on the terms of `fit`, ranks the rows best.

    The loss is the mean squared difference between the ranks of y and of its fitted value, which means the
    same on every scale. The first scale is kept unless another is clearly better.

    A normal score has no such head start, since in a thin tail a small error in it is a large one in y. It
    ends where the observed values do, so it cannot serve where another scale's fit leads many of the `gaps`
    beyond all the rows.
    """
    rows, gaps = (thin(each, TUNING.selection.scale_rows) for each in (sample.fit_rows, gaps))
    selection, features = fit.posterior.selection, fit.terms.features
    strength = (np.abs(selection.mean) / np.sqrt(selection.variance))[: len(features)]
    strongest = np.argsort(-strength, kind="stable")[: len(rows) // TUNING.terms.rows_per_forced]
    block, unseen = (
        np.vstack(
            [sample.design.take(features[strongest], each), fit.estimate.effects[sample.clusters[each], 0]]
        )
        for each in (rows, gaps)
    )
    centres = block.mean(axis=1, keepdims=True)
    block -= centres
    values = sample.outcome[rows].astype(np.float64)
    responses = np.array([scale(values) for scale in scales])
    slopes = solve(block @ block.T, 1e-3, block @ responses.T).T
    fitted, wanted = slopes @ block, slopes @ (unseen - centres)
    losses = np.square([_ranks(each) for each in fitted] - _ranks(values)).mean(axis=1)
    ends = np.array([scale.kind == "curve" for scale in scales])
    losses[0] *= 1 if ends[0] else 1 - TUNING.selection.scale_gain
    beyond = (wanted < fitted.min(axis=1, keepdims=True)) | (wanted > fitted.max(axis=1, keepdims=True))
    many = max(TUNING.warnings.extrapolated_gaps, TUNING.warnings.extrapolated_share * len(gaps))
    if beyond[~ends].sum(axis=1).max() >= many:
        losses[ends] = np.inf
    return int(losses.argmin())


def _ranks(values: np.ndarray) -> np.ndarray:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[places]
