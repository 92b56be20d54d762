"""Banded Cholesky solvers for small, possibly singular systems.

Only the lower band of a matrix is read. A direction that the system does not determine gets no weight,
rather than an arbitrary one.
"""

import math

import numpy as np

from letfarb.models.compiled import Floats, simd_kernel

_JITTER = 1e-12


@simd_kernel
def factorise(matrix: Floats, band: int) -> None:
    """Overwrite ``matrix`` with its factor L, for which LL' is the matrix. The diagonal is stored as reciprocals."""
    for i in range(len(matrix)):
        start = max(0, i - band)
        for j in range(start, i + 1):
            rest = matrix[i, j]
            for k in range(np.uint64(start), np.uint64(j)):  # unsigned indices let the loop vectorise
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
            else:
                matrix[i, i] = 1 / math.sqrt(rest) if rest > _JITTER * matrix[i, i] else 0.0


@simd_kernel
def substitute(factor: Floats, vector: Floats, band: int) -> None:
    """Overwrite ``vector`` with the x for which LL'x is that vector, given the result of `factorise`."""
    # Forwards through L.
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(np.uint64(max(0, i - band)), np.uint64(i)):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest * factor[i, i]
    # Backwards through L'.
    for i in range(len(vector) - 1, -1, -1):
        solved = vector[i] * factor[i, i]
        vector[i] = solved
        for k in range(np.uint64(max(0, i - band)), np.uint64(i)):
            vector[k] -= factor[i, k] * solved


@simd_kernel
def solve_many(matrices: Floats, vectors: Floats, band: int) -> None:
    """Overwrite ``vectors`` with the solutions of many systems, which lie along the last axis.

    It is `factorise` and `substitute` with the systems in the innermost loop, which vectorises however small each is.
    """
    size, count = vectors.shape
    rest = np.empty(count)
    # Factorise, and go forwards through L as each of its rows is found.
    for i in range(size):
        start = max(0, i - band)
        for j in range(start, i + 1):
            for t in range(count):
                rest[t] = matrices[i, j, t]
            for k in range(start, j):
                for t in range(count):
                    rest[t] -= matrices[i, k, t] * matrices[j, k, t]
            if j < i:
                for t in range(count):
                    matrices[i, j, t] = rest[t] * matrices[j, j, t]
                for t in range(count):
                    vectors[i, t] -= matrices[i, j, t] * vectors[j, t]
        for t in range(count):
            matrices[i, i, t] = 1 / math.sqrt(rest[t]) if rest[t] > _JITTER * matrices[i, i, t] else 0.0
            vectors[i, t] *= matrices[i, i, t]
    # Go backwards through L'.
    for i in range(size - 1, -1, -1):
        for t in range(count):
            rest[t] = vectors[i, t] = vectors[i, t] * matrices[i, i, t]
        for k in range(max(0, i - band), i):
            for t in range(count):
                vectors[k, t] -= matrices[i, k, t] * rest[t]
