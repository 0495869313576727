"""Locating the poles of a function inside a contour, from its moments.

A scalar or matrix function F with the simple poles u_j and the residues R_j has the moments

    A_p = (1 / 2 pi i) * integral of u^p F(u) du = sum over j of u_j^p R_j.

The poles are then the eigenvalues of the block Hankel pencil ([A_{i+j+1}], [A_{i+j}]). A pole of order m
appears m times. The method serves four purposes, which differ only in F and in the quadrature:

    F = (log det M)'     the zeros that a count has found missing      `contour.Winding.guesses`
    F = (log det M)'     whether some zeros are one multiple zero      `clusters.find_cluster`
    F = P^-1 R           the eigenpairs of a projected problem P       `krylov.rayleigh_ritz`
    F = f                the poles of a user's function f              `split.singular`

References
----------
P. Kravanja, T. Sakurai and M. Van Barel, On locating clusters of zeros of analytic functions, BIT 39 (1999).
W.-J. Beyn, An integral method for solving nonlinear eigenvalue problems, Linear Algebra Appl. 436 (2012).
"""

from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array


@dataclass(frozen=True)
class Poles:
    """The poles that explain some moments."""

    places: Array  # (n_poles,), in the variable u of the moments
    vectors: Array  # (n_poles, n_rows): a row spans the range of that pole's residue


def contour_moments(nodes: Array, weighted_values: Array, blocks: int) -> Array:
    """Return the moments A_p = sum over k of u_k^p w_k F(u_k), for p = 0 ... 2 blocks - 1.

    Parameters
    ----------
    nodes : (n_nodes,)
        The u_k. They should be scaled to about the unit disc, or high moments would drown the others.
    weighted_values : (n_nodes,) or (n_nodes, n_rows, n_columns)
        The values of F times the weights w_k of the quadrature.
    blocks
        The number of block rows of the Hankel matrix. At most blocks * min(n_rows, n_columns) poles show.
    """
    powers = np.vander(nodes, 2 * blocks, increasing=True)
    return np.tensordot(powers.T, weighted_values, 1)


def locate_poles(moments: Array, *, noise: float = 0.0, relative_noise: float = 0.0) -> Poles:
    """Return the poles that these moments show above their noise.

    With the singular value decomposition U S V^H of [A_{i+j}], cut to its numerical rank, the poles are the
    eigenvalues of U^H [A_{i+j+1}] V S^-1.

    Parameters
    ----------
    moments : (2 blocks,) or (2 blocks, n_rows, n_columns)
    noise, relative_noise
        A singular value counts if it exceeds `noise`, and `relative_noise` times the largest.
    """
    if moments.ndim == 1:
        moments = moments[:, None, None]
    blocks = len(moments) // 2
    _, n_rows, n_columns = moments.shape
    # One more block row than columns, so that the array holds both matrices of the pencil.
    orders = np.arange(blocks + 1)[:, None] + np.arange(blocks)
    hankel = moments[orders].swapaxes(1, 2).reshape(-1, blocks * n_columns)
    unshifted = hankel[:-n_rows]
    shifted = hankel[n_rows:]

    left, singular_values, right = np.linalg.svd(unshifted, full_matrices=False)
    threshold = max(noise, relative_noise * singular_values[0])
    rank = int(np.sum(singular_values > threshold))
    left = left[:, :rank]
    right = right[:rank]
    reduced = left.conj().T @ shifted @ right.conj().T / singular_values[:rank]
    places, mixtures = np.linalg.eig(reduced)
    return Poles(places, (left[:n_rows] @ mixtures).T)
