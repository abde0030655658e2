"""The cross-products of terms that are constant within clusters. `design.quadratic` gives the formulas."""

import numpy as np

from vbmi_cli.engine.kernels.fit.intercept_model import Arrays
from vbmi_cli.engine.kernels.jit.arrays import Doubles, Doubles2, Doubles3, Integers
from vbmi_cli.engine.kernels.jit.decorators import kernel


@kernel
def append_cluster_terms(
    rows: Arrays, table: Doubles2, intercepts: Integers, gram: Doubles2, cross: Doubles3, linear: Doubles
) -> None:
    """Fill `cross`, and add to the k last rows of `gram` and entries of `linear`."""
    _, old_cross, blocks, _, scores = rows
    (clusters, size, q), k = old_cross.shape, len(intercepts)
    for c in range(clusters):
        for i in range(size):
            for j in range(q):
                cross[c, i, j] = old_cross[c, i, j]
            for j in range(k):
                cross[c, i, np.uint64(q + j)] = blocks[c, i, np.uint64(intercepts[j])] * table[c, j]
        for j in range(k):
            own, term, value = np.uint64(intercepts[j]), np.uint64(q + j), table[c, j]
            linear[term] += value * scores[c, own]
            for i in range(cross.shape[2]):
                gram[term, i] += value * cross[c, own, i]
