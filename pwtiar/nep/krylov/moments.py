"""All roots of the projected problem in a box at once, from contour moments of its inverse.

W.-J. Beyn, Linear Algebra Appl. 436 (2012), with the quadrature written as a rational filter, so that it
serves any shape of contour. The results are only start values for Newton's method.
"""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.nep.box import Box
from pwtiar.nep.contour import NO_POINTS
from pwtiar.nep.krylov.subspace import Subspace

_NODES = 28  # and four more for each block row
_SPARE = 10  # room for the roots just outside, which the filter lets through
_MOST_BLOCKS = 8  # higher moments are too ill-conditioned
_RANK = 1e-13  # singular values below this share of the largest are rounding


def contour_pairs(subspace: Subspace, box: Box, count: int) -> tuple[Array, Array]:
    """Approximate roots and unit null vectors, among them the `count` in the box.

    With A_p = sum of w_j u_j^p P(x_j)^-1 R over nodes x_j on the edge, where u is x scaled to the box and R
    is random, the roots are the eigenvalues of the block Hankel pencil ([A_{i+j+1}], [A_{i+j}]).
    """
    size, radius = subspace.size, box.diameter / 2
    width = min(size, count + _SPARE)
    blocks = min(max(2, -(-3 * count // (2 * width))), _MOST_BLOCKS)
    nodes, weights = _leja_rule((box.outline(40 * _NODES) - box.center) / radius, _NODES + 4 * blocks)
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((1, size, width)))
    try:
        solutions = np.linalg.solve(subspace.matrices(box.center + radius * nodes), probes)
        moments = np.tensordot(weights * nodes ** np.arange(2 * blocks)[:, None], solutions, 1)
        hankel = np.block([[moments[i + j] for j in range(blocks)] for i in range(blocks + 1)])
        left, singular, right = np.linalg.svd(hankel[:-size], full_matrices=False)
        rank = int(np.sum(singular > _RANK * singular[0]))
        left, singular, right = left[:, :rank], singular[:rank], right[:rank]
        values, mixtures = np.linalg.eig(left.conj().T @ hankel[size:] @ right.conj().T / singular)
    except np.linalg.LinAlgError:  # a node has hit a root or a pole
        return NO_POINTS, np.empty((0, size), complex)
    vectors = (left[:size] @ mixtures).T
    return box.center + radius * values, vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _leja_rule(outline: Array, count: int) -> tuple[Array, Array]:
    """Leja nodes and barycentric weights, so that 1 / prod(x - x_j) is level inside, and falls outside."""
    nodes, products = np.empty(count, complex), np.ones(len(outline))
    for index in range(count):
        nodes[index] = outline[products.argmax()]
        products *= abs(outline - nodes[index])
    return nodes, 1 / np.prod(nodes[:, None] - nodes + np.eye(count), axis=1)
