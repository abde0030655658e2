"""The estimate and the draw of one level's Psi = F F'. Its G blocks of w effects are a stack, (G, w, w)."""

import numpy as np

from vbmi_cli.engine.kernels.fit.effects import slice_sample
from vbmi_cli.engine.kernels.rng import new_stream
from vbmi_cli.engine.model.integration import Level
from vbmi_cli.engine.model.posterior import Blocks, Prior
from vbmi_cli.engine.model.systems import each_product, each_sandwich
from vbmi_cli.engine.tuning import TUNING


def update_factors(
    old: np.ndarray,
    squares: np.ndarray,
    uncertainty: np.ndarray,
    variances: np.ndarray,
    prior: Prior,
    max_step: float,
) -> tuple[np.ndarray, float, float]:
    """A step to the REML estimate of F; the effects' degrees of freedom; and how far from that estimate F
    was, in rough standard errors.

    `squares` is sum b_c b_c', `uncertainty` is sum Var(b_c), and `variances` (U, G, w, w) has each V_c. In
    units where Psi = I, the estimate solves A = B, with A = U I - sum Var(b_c) + F'F / scale^2 and B =
    sum b_c b_c' + boundary I. MacKay's step is A^-1/2 B A^-1/2 - I. Where the units' reliabilities R_c =
    I - V_c are low it falls short, by about sum R_c / sum R_c^2, so it is lengthened by that, as Fisher
    scoring would, but to a norm of `max_step` at most. Below 1, that leaves Psi positive definite.
    """
    scalar = old.shape[1] == 1  # the usual case, in which LAPACK's calls would be most of the cost
    identity, whitening = (1.0, 1 / old) if scalar else (np.eye(old.shape[1]), np.linalg.inv(old))
    informed = len(variances) * identity - each_sandwich(whitening, uncertainty)
    df = float(informed.diagonal(0, 1, 2).sum())
    informed += each_product(old.mT, old) / prior.effect_scale**2
    if scalar:
        root = np.maximum(informed, 0.5) ** -0.5
    else:
        values, vectors = np.linalg.eigh(informed)
        root = vectors * np.maximum(values, 0.5)[:, None] ** -0.5 @ vectors.mT
    step = each_sandwich(root, each_sandwich(whitening, squares) + prior.boundary * identity) - identity

    reliabilities = identity - each_sandwich(whitening, variances)
    information = np.einsum("ugij,ugij->gi", reliabilities, reliabilities)
    longest = max_step / np.sqrt(np.einsum("gij,gij->g", step, step) + 1e-300)[:, None]
    stretch = np.einsum("ugii->gi", reliabilities) / (TUNING.fit.psi_damping + information)
    stretch, precision = np.sqrt(np.maximum(np.minimum(stretch, longest), 1)), (1 + information / 2) ** 0.25
    distance = float(np.abs(step * precision[:, None] * precision[:, :, None]).max())
    psi = each_sandwich(old, identity + step * stretch[:, None] * stretch[:, :, None]) + 1e-14 * identity
    return np.sqrt(psi) if scalar else np.linalg.cholesky(psi), df, distance


def draw_factors(
    old: np.ndarray, level: Level, scores: np.ndarray, blocks: Blocks, scale: float, rng: np.random.Generator
) -> np.ndarray:
    """F given beta, each block with its own effects integrated out and the others' drawn.

    `scores` (U, l, 1) is t_c - S_c beta, and sigma is 1.
    """
    curvatures, own = blocks.of_each(level.blocks), scores[:, blocks.effects]
    if len(old) > 1:
        effects = level.variances @ scores + level.roots @ rng.standard_normal(scores.shape)
        own += (
            each_product(curvatures, effects[:, blocks.effects]) - (level.blocks @ effects)[:, blocks.effects]
        )
    factors = old.copy()
    slice_sample(
        factors, curvatures.swapaxes(0, 1).copy(), own[..., 0].swapaxes(0, 1).copy(), scale, new_stream(rng)
    )
    return factors
