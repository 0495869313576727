"""The field in and round a device, and the outline to draw over it."""

import itertools

import numpy as np

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.layout import CrossSection, Layout, lay_out
from pwtiar.problems.device.mesh import LARGEST, mesh_of
from pwtiar.problems.device.request import MOST_LISTED, Request
from pwtiar.problems.device.waves import Basis, Solution


def field_at(request: Request, level: int, x: Array, z: Array) -> Array:
    """E_y or H_y at points, for an incident mode of unit power.

    The device is solved again with its absorbers beyond the points, since the field in those is not physical.
    """
    x, z = np.broadcast_arrays(np.asarray(x, float), np.asarray(z, float))
    if not (x.size and np.isfinite(x).all() and np.isfinite(z).all()):
        raise InputError("x and z must be finite numbers, and at least one of each")
    layout = lay_out(request, level)
    mesh = mesh_of(layout, level, (x.min(), x.max()))
    if mesh.line.size > LARGEST:
        raise InputError("these points lie too far from the stack; the far field is in `patterns`")
    period = max(sum(cell.lengths) for cell, _ in layout.runs)
    low, high = np.clip([z.min(), z.max()], 0, layout.length)
    if high - low > MOST_LISTED * period:
        raise InputError(
            f"the field can be sampled over {MOST_LISTED:,} periods at a time; narrow the range of z"
        )
    solution = Solution(layout, Basis(layout, mesh, request.n_eff, Comm()))
    joints = [
        (start, joint.step, joint.left[:, column], joint.right[:, column])
        for joint in solution.expand(solution.forward, solution.backward, (low - period, high + 2 * period))
        for column, start in enumerate(joint.copies.places)
    ]
    joints.sort(key=lambda joint: joint[0])
    (heights, row), (places, column) = (np.unique(values, return_inverse=True) for values in (x, z))
    section = np.searchsorted([joint[0] for joint in joints], places)
    waves = np.zeros((len(places), mesh.line.size + 1), complex)  # the field's coefficients at each z
    for number in np.unique(section):
        here = section == number
        before, after = joints[max(number - 1, 0)], joints[min(number, len(joints) - 1)]
        modes = before[1].right if number else after[1].left
        start, stop, size = before[0], after[0], len(modes.beta)
        forward = (before[3] if number else after[2])[:size]
        backward = (after[2] if number < len(joints) else before[3])[size:]
        amplitudes = _carried(forward, modes.beta, places[here] - start)
        amplitudes += _carried(backward, modes.beta, stop - places[here])
        waves[here, :-1] = np.pad(amplitudes @ modes.vectors.T, ((0, 0), (0, 1)))[:, modes.unknowns]
    functions, values = mesh.line.basis(heights)
    values[(heights < mesh.line.breaks[0]) | (heights > mesh.line.breaks[-1])] = 0  # in a conductor
    row, column = row.ravel(), column.ravel()
    return np.sum(waves[column[:, None], functions[row]] * values[row], axis=1).reshape(x.shape)


def _carried(amplitudes: Array, beta: Array, distances: Array) -> Array:
    """[distance, mode]. In a plain guide the distance is negative for the modes that are absent."""
    return amplitudes * np.exp(1j * np.outer(distances, np.where(amplitudes == 0, 0, beta)))


def outline(layout: Layout, low: float, high: float) -> Array:
    """[line, end, (z, x)]: the interfaces between z = low <= 0 and z = high."""
    pieces: list[tuple[CrossSection, float, float]] = [(layout.ports[0], low, 0.0)]
    cells = (cell for cell, count in layout.runs for _ in range(count))
    for cell in itertools.takewhile(lambda _: pieces[-1][2] < high, cells):
        for section, length in zip(cell.sections, cell.lengths, strict=True):
            pieces.append((section, pieces[-1][2], pieces[-1][2] + length))
    pieces.append((layout.ports[1], pieces[-1][2], max(high, pieces[-1][2])))
    lines = [
        [(start, x), (stop, x)] for section, start, stop in pieces for x in section.lines + section.strips
    ]
    for (left, _, z), (right, *_) in itertools.pairwise(pieces):
        x = np.union1d(left.lines, right.lines)
        middles = (x[1:] + x[:-1]) / 2
        differ = zip(x, x[1:], left.at(middles), right.at(middles), strict=False)
        lines += [[(z, bottom), (z, top)] for bottom, top, one, other in differ if one != other]
    return np.array(lines)
