"""The derivatives of the fibre's amplitude by the lengths of all sections, from one adjoint march."""

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.device.fiber import Overlap


def length_gradient(overlap: Overlap) -> Array:
    """From left to right. The layout must list its periods one by one, so that none is doubled.

    A longer section turns the waves that cross it by i beta, and carries all later joints along.
    """
    solution = overlap.solution
    by_forward, by_backward, by_place = [], [], []
    for joint, z in zip(solution.joints, solution.starts, strict=True):
        forward, backward = joint.step.pulled_back(*overlap.readout(joint.step, z))
        by_forward.append(forward)
        by_backward.append(backward)
        left, right = overlap.readout(joint.step, z, -1j * overlap.k_z)
        by_place.append(left @ joint.left[:, 0] + right @ joint.right[:, 0])
    silence = solution.march.silence()
    by_backward, by_forward = solution.march.waves(
        [silence[0], *by_backward], [*by_forward, silence[-1]], adjoint=True
    )
    gradient = np.cumsum(by_place[::-1])[::-1][1:]
    for plane, joint in enumerate(solution.joints[:-1], 1):
        crossing = by_forward[plane] * solution.forward[plane] + by_backward[plane] * solution.backward[plane]
        gradient[plane - 1] += 1j * joint.step.right.beta[: len(crossing)] @ crossing
    return gradient
