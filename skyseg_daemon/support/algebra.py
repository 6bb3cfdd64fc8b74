"""Linear algebra on a few unknowns, for which calling NumPy or OpenCV takes longer than the work."""

from functools import lru_cache

import numpy as np

from skyseg_daemon.support.arrays import F32, F64
from skyseg_daemon.support.kernels import kernel

_BLOCK = 512
"""Pixels taken at a time, so that their vectors stay in the first-level cache."""


def inverse(matrix: F64) -> F64:
    """Return the inverse of a positive definite matrix."""
    inverted = matrix.copy()
    _eliminate(inverted[None])
    return inverted


def solve(systems: F64) -> F64:
    """Return a solution for each of a stack of normal equations, whose right sides are their last columns.

    The stack is spoilt.
    """
    _eliminate(systems)
    return systems[:, :, -1].copy()


@kernel
def _eliminate(matrices: F64) -> None:
    """Turn each [A | b] into [A⁻¹ | A⁻¹b], by Gauss and Jordan. A positive definite A needs no pivoting."""
    count, rows, columns = matrices.shape
    for k in range(count):
        for pivot in range(rows):
            scale, matrices[k, pivot, pivot] = 1 / matrices[k, pivot, pivot], 1
            for column in range(columns):
                matrices[k, pivot, column] *= scale
            for row in range(rows):
                if row != pivot:
                    factor, matrices[k, row, pivot] = matrices[k, row, pivot], 0
                    for column in range(columns):
                        matrices[k, row, column] -= factor * matrices[k, pivot, column]


def triangle_of(form: F64) -> F32:
    """Return the upper-triangular form that has the values of a symmetric one."""
    return (form * _doubling(len(form))).astype(np.float32)


def quadratic_form(triangle: F32, vectors: F32, origin: F32) -> F32:
    """Return zᵀQz for each column x of `vectors`, where z = (x − origin, 1) and Q is `triangle`."""
    out = np.empty(vectors.shape[1], np.float32)
    _quadratic(vectors, origin, triangle, np.empty((len(triangle), _BLOCK), np.float32), out)
    return out


@lru_cache(maxsize=4)
def _doubling(size: int) -> F64:
    return 2 * np.tri(size).T - np.eye(size)


@kernel
def _quadratic(vectors: F32, origin: F32, form: F32, work: F32, out: F32) -> None:
    """Evaluate an upper-triangular form. Zero terms are skipped, which leaves k-means a dot product."""
    size, pixels = vectors.shape
    centred, factor = work, work[size]
    for start in range(0, pixels, _BLOCK):
        total = out[start : start + _BLOCK]
        for p in range(len(total)):
            total[p] = form[size, size]
        for i in range(size - 1, -1, -1):
            given, shift, linear = vectors[i, start:], origin[i], form[i, size]
            for p in range(len(total)):
                centred[i, p] = given[p] - shift
                factor[p] = linear
            for j in range(i, size):
                weight = form[i, j]
                if weight != 0:
                    for p in range(len(total)):
                        factor[p] += weight * centred[j, p]
            for p in range(len(total)):
                total[p] += factor[p] * centred[i, p]
