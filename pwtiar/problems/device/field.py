"""The field in and round a device, and the outline to draw over it."""

import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pwtiar.arrays import Array
from pwtiar.errors import InputError
from pwtiar.parallel.comm import Comm
from pwtiar.problems.device.fitted.condensed import field_in_block
from pwtiar.problems.device.layout import Block, CrossSection, DeviceLayout
from pwtiar.problems.device.mesh import MOST_UNKNOWNS, mesh_of, mesh_of_block, meshable_layout
from pwtiar.problems.device.request import MOST_LISTED, DeviceRequest
from pwtiar.problems.device.waves import ChainWaves, DeviceModes, DeviceWaves, ZRange


class _SectionEnd(NamedTuple):
    """The (n,) amplitudes of a section's modes at one of its ends."""

    z: float
    modes: Any  # a `smatrix.ModalBasis`
    forward: Array
    backward: Array


class _PlacedSection(NamedTuple):
    section: CrossSection
    start: float
    stop: float
    behind_block: bool = False


def field_at(request: DeviceRequest, level: int, x: Array, z: Array) -> Array:
    """Return E_y or H_y at points whose coordinates broadcast, for an incident mode of unit power.

    The device is solved again with its PMLs beyond the points, since the field in a PML is not physical.
    """
    x, z = np.broadcast_arrays(np.asarray(x, float), np.asarray(z, float))
    if not (x.size and np.isfinite(x).all() and np.isfinite(z).all()):
        raise InputError("x and z must be finite numbers, and at least one of each")
    layout = meshable_layout(request, level)
    mesh = mesh_of(layout, level, clear_of=(x.min(), x.max()))
    if mesh.line.size > MOST_UNKNOWNS:
        raise InputError("these points lie too far from the stack; the far field is in `patterns`")
    period = layout.longest_period
    low, high = np.clip([z.min(), z.max()], 0, layout.length)
    if high - low > MOST_LISTED * period:
        raise InputError(
            f"the field can be sampled over {MOST_LISTED:,} periods at a time; narrow the range of z"
        )
    waves = DeviceWaves(layout, DeviceModes(layout, mesh, request.n_eff, Comm()))

    heights, height_of_point = np.unique(x.ravel(), return_inverse=True)
    places, place_of_point = np.unique(z.ravel(), return_inverse=True)
    # The margins take in both ends of the sections that hold the first and the last point.
    within = low - period, high + 2 * period
    coefficients = _coefficients(waves, places, within)
    functions, values = mesh.line.basis(heights)
    in_conductor = (heights < mesh.line.breaks[0]) | (heights > mesh.line.breaks[-1])
    terms = coefficients[place_of_point[:, None], functions[height_of_point]] * values[height_of_point]
    field = terms.sum(axis=1)
    _fill_in_blocks(field, waves, x.ravel(), z.ravel(), within)
    field[in_conductor[height_of_point]] = 0
    return field.reshape(x.shape)


def _fill_in_blocks(field: Array, waves: DeviceWaves, x: Array, z: Array, within: ZRange) -> None:
    """Set the field at those of the points that lie in blocks."""
    copies: dict[Block, list[tuple[Array, Array]]] = defaultdict(list)
    for interface in waves.at_interfaces(waves.amplitudes, within):
        if joined := waves.block_of(interface.step):
            on_faces = joined.on_faces(interface.left, interface.right)
            copies[interface.step.block].append((interface.copies.places, on_faces))
    for block, parts in copies.items():
        starts, on_faces = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        order = np.argsort(starts)
        copy = order[np.maximum(np.searchsorted(starts[order], z, "right") - 1, 0)]
        along = z - starts[copy]
        here = (along >= 0) & (along <= block.length)
        if here.any():
            unknowns = field_in_block(waves.layout, waves.mesh, block, on_faces)
            samples = sparse.coo_array(waves.mesh.blocks[block.drawing].sampler(x[here], along[here]))
            values = np.zeros(here.sum(), complex)
            np.add.at(values, samples.row, samples.data * unknowns[samples.col, copy[here][samples.row]])
            field[here] = values


def _coefficients(waves: DeviceWaves, places: Array, within: ZRange) -> Array:
    """Return (n_places, n_functions): the field at each z, in the functions of the mesh."""
    sections = section_ends(waves, within)
    interface_places = [start.z for start, _ in sections[1:]]
    section_of_place = np.searchsorted(interface_places, places)
    coefficients = np.zeros((len(places), waves.mesh.line.size), complex)
    for number in np.unique(section_of_place):
        here = section_of_place == number
        start, stop = sections[number]
        modes = start.modes
        # Each wave is taken from the end at which it enters, so that it only decays.
        # A place beyond the section's end lies in a block, and gets its field later.
        inside = places[here] if number == len(sections) - 1 else np.minimum(places[here], stop.z)
        amplitudes = propagated(start.forward, modes.beta, inside - start.z)
        amplitudes += propagated(stop.backward, modes.beta, stop.z - inside)
        coefficients[here] = modes.on_mesh(modes.vectors @ amplitudes.T).T
    return coefficients


def section_ends(waves: ChainWaves[Any], within: ZRange) -> list[tuple[_SectionEnd, _SectionEnd]]:
    """Return the left and the right end of each section in a range, in order.

    The first and the last section have only one end, which stands for both.
    """
    sides = []  # left and right of each interface
    for interface in waves.at_interfaces(waves.amplitudes, within):
        for column, z in enumerate(interface.copies.places):
            left = _SectionEnd(z, interface.step.left, *np.split(interface.left[:, column], 2))
            behind = z + interface.step.thickness
            right = _SectionEnd(behind, interface.step.right, *np.split(interface.right[:, column], 2))
            sides.append((left, right))
    sides.sort(key=lambda pair: pair[0].z + pair[1].z)
    stops = [left for left, _ in sides]
    starts = [right for _, right in sides]
    return list(zip([stops[0], *starts], [*stops, starts[-1]], strict=True))


def propagated(amplitudes: Array, beta: Array, distances: Array) -> Array:
    """Return (n_distances, n): the amplitudes times exp(i beta distance).

    In a plain guide the incoming waves have negative distances, and the absent ones must not overflow.
    """
    return amplitudes * np.exp(1j * np.outer(distances, np.where(amplitudes == 0, 0, beta)))


def outline(layout: DeviceLayout, low: float, high: float) -> Array:
    """Return the boundaries between materials from z = `low` <= 0 to `high`.

    The shape is (n_lines, 2, 2): each line has two ends, and each end is (z, x).
    """
    pieces, blocks = _placed_parts(layout, low, high)
    lines = [
        [(start, x), (stop, x)] for section, start, stop, _ in pieces for x in section.lines + section.strips
    ]
    for block, z in blocks:
        walls = mesh_of_block(layout, block).walls
        lines += np.stack([walls.imag + z, walls.real], axis=-1).tolist()
        drawing = block.drawing
        beyond = [x for x in block.faces[0].lines if not drawing.low < x < drawing.high]
        lines += [[(z, x), (z + block.length, x)] for x in beyond]
    for left, right in itertools.pairwise(pieces):
        if right.behind_block:
            continue
        x = np.union1d(left.section.lines, right.section.lines)
        middles = (x[1:] + x[:-1]) / 2
        bands = zip(itertools.pairwise(x), left.section.at(middles), right.section.at(middles), strict=True)
        for (bottom, top), left_fill, right_fill in bands:
            if left_fill != right_fill:
                lines.append([(left.stop, bottom), (left.stop, top)])
    return np.array(lines)


def _placed_parts(
    layout: DeviceLayout, low: float, high: float
) -> tuple[list[_PlacedSection], list[tuple[Block, float]]]:
    """Return the sections from the left guide at `low` up to `high`, and each block there with its z."""
    left, right = layout.ports
    pieces = [_PlacedSection(left, low, 0.0)]
    blocks = []
    z = 0.0
    for period in (period for period, count in layout.runs for _ in range(count)):
        if z >= high:
            break
        for block, section, length in zip(period.blocks, period.sections, period.lengths, strict=True):
            if block is not None:
                blocks.append((block, z))
                pieces.append(_PlacedSection(block.faces[0], z, z))
                z += block.length
            pieces.append(_PlacedSection(section, z, z + length, behind_block=block is not None))
            z += length
    return [*pieces, _PlacedSection(right, z, max(high, z))], blocks
