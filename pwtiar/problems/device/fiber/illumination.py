"""A device that is lit from its fibre, which gives the third column of S.

The beam is launched by the line source -2i h(z) on the cover's face, with the h of `FiberOverlap`. In each
section that source drives a particular solution, the *driven field*. It jumps at the interfaces, and the
modes that make up for the jumps are the sources of the S-matrix recursion.
"""

import math
from dataclasses import dataclass

import numpy as np

from pwtiar.arrays import Array
from pwtiar.problems.device.fiber.overlap import FiberOverlap, footprint_radius, gauss_panels
from pwtiar.problems.device.layout import Cladding
from pwtiar.problems.device.modes import SectionModes
from pwtiar.problems.smatrix import Link, StarProduct, Step


@dataclass(frozen=True, kw_only=True)
class _FiberEntries:
    """The row and the column that the fibre, as a third port, adds to the S-matrix of a link."""

    from_left: Array  # (n_left,), what the fibre takes from the waves that enter at the left plane
    from_right: Array  # (n_right,)
    to_left: Array  # (n_left,), the waves that it sends out through the left plane
    to_right: Array  # (n_right,)
    reflection: complex  # what it gets back of its own light


def illuminate(overlap: FiberOverlap) -> Array:
    """Return the amplitudes that leave by the left guide, by the right one, and back into the fibre."""
    waves = overlap.waves
    source = _BeamSource(overlap)
    entries = [source.entries(link, start) for link, start in zip(waves.links, waves.starts, strict=True)]
    sources = waves.recursion.zero_sources()
    for j, link in enumerate(entries):
        sources.backward[j] = link.to_left
        sources.forward[j + 1] = link.to_right
    amplitudes = waves.recursion.solve(sources)

    reflection = 0j
    for j, link in enumerate(entries):
        taken = link.from_left @ amplitudes.forward[j] + link.from_right @ amplitudes.backward[j + 1]
        reflection += link.reflection + complex(taken)
    left_port, right_port = waves.ports
    reflection += source.driven_reflection(left_port.modes, -math.inf, 0)
    reflection += source.driven_reflection(right_port.modes, waves.layout.length, math.inf)
    reflection -= _mirror_image(overlap)
    return np.array([*waves.leaving(amplitudes), reflection])


def _mirror_image(overlap: FiberOverlap) -> complex:
    """Return what the fibre takes from the beam's mirror image, which a line source sends straight up."""
    _, to_far_field = overlap.cover.plane_waves(overlap.angles)
    phase = to_far_field / abs(to_far_field)
    return complex(overlap.weights @ (overlap.beam(overlap.fiber, -overlap.angles) * phase**2))


class _BeamSource:
    """The line source that launches a fibre's beam, and what it does in each link."""

    def __init__(self, overlap: FiberOverlap) -> None:
        self.overlap = overlap
        radius = footprint_radius(overlap.fiber, overlap.cover.wavenumber)
        self._lit = overlap.fiber.position - radius, overlap.fiber.position + radius
        self._driven_fields: dict[SectionModes, Array] = {}
        self._on_face: dict[SectionModes, Array] = {}  # their values on the cover's face

    def _driven_field(self, modes: SectionModes) -> Array:
        """Return (n_k, 2 n): the forward and backward amplitudes that each plane wave of the source drives.

        The source f exp(-i k_z z) drives  i (B V beta)^-1 f / (beta +- k_z)  times that exponential.
        """
        if modes not in self._driven_fields:
            load = np.zeros(len(modes.beta))
            load[modes.face_unknown(Cladding.COVER)] = 1
            excitation = 1j * np.linalg.solve(modes.fluxes, load)
            strengths = np.tile(excitation, 2) * self.overlap.spectrum[:, None]
            k_z = self.overlap.k_z[:, None]
            self._driven_fields[modes] = strengths / np.hstack([modes.beta + k_z, modes.beta - k_z])
        return self._driven_fields[modes]

    def driven_reflection(self, modes: SectionModes, start: float, stop: float) -> complex:
        """Return what the fibre takes from the driven field of a section: its integral against h(z)."""
        start = max(start, self._lit[0])
        stop = min(stop, self._lit[1])
        if start >= stop:
            return 0j
        k_z = self.overlap.k_z
        fastest = 2 * (abs(k_z).max() + np.ptp(k_z))  # bounds the wavenumber of the product
        z, weights = gauss_panels(start, stop, fastest * (stop - start))
        plane_waves = np.exp(-1j * np.outer(z, k_z))
        if modes not in self._on_face:
            self._on_face[modes] = self._driven_field(modes) @ np.tile(modes.faces.field[Cladding.COVER], 2)
        on_face = self._on_face[modes]
        return complex(weights @ ((plane_waves @ self.overlap.spectrum) * (plane_waves @ on_face)))

    def entries(self, link: Link, start: float) -> _FiberEntries:
        """Return the fibre's entries for the copy of a link that begins at z = `start`."""
        low, high = self.overlap.visible
        if start > high or start + link.length < low:
            right, left = (np.zeros(size, complex) for size in link.smatrix.t.shape)
            return _FiberEntries(
                from_left=left, from_right=right, to_left=left, to_right=right, reflection=0j
            )
        if isinstance(link, StarProduct):
            first = self.entries(link.first, start)
            second = self.entries(link.second, start + link.first.length)
            return _joined(link, first, second)
        assert isinstance(link, Step)
        return self._entries_of_step(link, start)

    def _entries_of_step(self, step: Step[SectionModes], z: float) -> _FiberEntries:
        overlap = self.overlap
        low, _ = overlap.visible
        phases = np.exp(-1j * overlap.k_z * z) if z >= low else np.zeros(len(overlap.k_z))
        driven_left = phases @ self._driven_field(step.left)
        driven_right = phases * np.exp(-1j * overlap.k_z * step.thickness) @ self._driven_field(step.right)
        arriving, reflected = np.split(driven_left, 2)
        transmitted, returning = np.split(driven_right, 2)
        # The modes carry away what the interface scatters, less what the driven fields already hold.
        r, t, r_back, t_back = step.interface
        to_left = r @ arriving + t_back @ returning - reflected
        to_right = t @ arriving + r_back @ returning - transmitted
        reflection = self.driven_reflection(step.right, z + step.thickness, z + step.length)
        if block := overlap.waves.block_of(step):
            # The source acts on the block's rim too, whose field the fibre reads with the same weights.
            on_rim = overlap.spectrum_at(z) @ overlap.rim_transforms(block)
            on_faces = on_rim @ block.condensation.on_rims[Cladding.COVER]
            sent_left, sent_right = block.outgoing(2 * on_faces)
            to_left += sent_left
            to_right += sent_right
            reflection += complex(on_faces @ block.on_faces(driven_left, driven_right))
            reflection += 2j * complex(on_rim @ block.condensation.green @ on_rim)

        left_weights, right_weights = overlap.interface_weights(step, z)
        from_left, from_right = step.at_interface_transposed(left_weights, right_weights)
        reflection += left_weights[len(to_left) :] @ to_left + right_weights[: len(to_right)] @ to_right
        return _FiberEntries(
            from_left=from_left,
            from_right=from_right,
            to_left=to_left[: step.kept_left],
            to_right=step.propagator * to_right[: step.kept_right],
            reflection=reflection,
        )


def _joined(product: StarProduct, first: _FiberEntries, second: _FiberEntries) -> _FiberEntries:
    """Extend the star product of two links to the fibre's entries."""
    one = product.first.smatrix
    two = product.second.smatrix
    # The waves that the fibre makes between the links, and what it takes from a forward source there.
    forward = product.round_trips @ (first.to_right + one.r_back @ second.to_left)
    backward = two.r @ forward + second.to_left
    taken = (second.from_left + first.from_right @ two.r) @ product.round_trips
    between = first.from_right @ backward + second.from_left @ forward
    return _FiberEntries(
        from_left=first.from_left + taken @ one.t,
        from_right=second.from_right + (first.from_right + taken @ one.r_back) @ two.t_back,
        to_left=first.to_left + one.t_back @ backward,
        to_right=second.to_right + two.t @ forward,
        reflection=complex(first.reflection + second.reflection + between),
    )
