"""A categorical model's class probabilities, compiled."""

import math

import numpy as np

from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2, Singles, Singles2
from vbmi_cli.engine.kernels.jit.decorators import kernel


@kernel
def class_probabilities(eta: Singles2, cuts: Doubles) -> np.ndarray:
    """Cumulative for one linear predictor, with these free cuts after the first at 0; else multinomial.

    `eta` (L, m) gives (K, m).
    """
    shares, edges = np.empty((len(eta) + len(cuts) + 1, eta.shape[1])), np.zeros(len(cuts) + 1)
    for k in range(len(cuts)):  # drawn cuts can cross around a rare level, so they are sorted
        place = k + 1
        while place and edges[place - 1] > cuts[k]:
            edges[place], place = edges[place - 1], place - 1
        edges[place] = cuts[k]
    for i in range(eta.shape[1]):
        if len(eta) == 1:
            above = 1.0
            for k in range(len(edges)):
                at_least = 1 / (1 + math.exp(min(edges[k] - eta[0, i], 60)))
                shares[k, i], above = above - at_least, at_least
            shares[-1, i] = above
            continue
        top = whole = 0.0
        for k in range(len(eta)):
            top = max(top, eta[k, i])
        for k in range(len(shares)):
            shares[k, i] = math.exp((eta[k - 1, i] if k else 0.0) - top)
            whole += shares[k, i]
        for k in range(len(shares)):
            shares[k, i] /= whole
    return shares


@kernel
def pick(shares: Doubles2, classes: Singles, uniforms: Doubles) -> np.ndarray:
    """The first class at which each column of `shares` (K, m) adds up to its uniform."""
    values = np.empty(len(uniforms))
    for i in range(len(uniforms)):
        below, passed = 0.0, 0
        for k in range(len(shares) - 1):
            below += shares[k, i]
            passed += below < uniforms[i]
        values[i] = classes[passed]
    return values
