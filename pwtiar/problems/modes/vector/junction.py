"""The mismatch between the modes of a bend and those of the straight guide that it joins.

With <a, b> the integral of (E_a x H_b) . z across the guide, a junction passes the share

    |<1, 2> <2, 1> / (<1, 1> <2, 2>)|

of the power from mode 1 to mode 2. A mode of a bend radiates, and has no finite power. So the integrals take
no conjugate, and run on through the PMLs, which makes them independent of where these begin.

The straight guide is solved on the bend's own mesh. The errors of the two fields then cancel, so that the
tiny mismatch of a wide bend is known as well as that of a tight one.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pwtiar.arrays import Array
from pwtiar.fem.problem import WaveguideOperator
from pwtiar.fem.vector.elements import VectorElements
from pwtiar.fem.vector.field import VectorField
from pwtiar.fem.vector.scales import Scales
from pwtiar.geometry.guide import Y
from pwtiar.geometry.solid import Solid
from pwtiar.nep.box import Box
from pwtiar.nep.search import Pair, Settings, refine, search
from pwtiar.problems.modes.vector.overlap import Quadrature

_PLASMON_FACTOR = 2.0  # beside a metal, straight modes are sought up to this many times the largest index
_DEPTH = 0.05  # their most decay, over the range of their wavenumbers
_ABOVE_CLADDING = 0.01  # of that range; it keeps the search from the modes of the PMLs
_TOLERANCE = 1e-6  # of the straight guide's roots, in diameters of the box; only their fields are used
_MOST_IN_PML = 0.8  # a root with a larger share of its energy in the PMLs is no mode of the straight guide
_SURELY_BEST = 0.5  # no other mode can take more of the power than one that takes this share


def mismatches(bent: WaveguideOperator[VectorElements], fields: Sequence[VectorField]) -> list[float | None]:
    """Collective. Return for each mode of a bend the share of power that a junction loses.

    The straight guide carries the mode that is most like it. If it has none, the mismatch is None.
    """
    request = replace(bent.discretization.request, straightened=True)
    with bent.comm.together():
        form = VectorElements(request, replace(bent.discretization.mesh, request=request))
    bent.release_factorization()
    bent.monitor.progress("solving the straight guide")
    with WaveguideOperator(form, bent.comm, bent.monitor) as operator:
        straight = _StraightGuide(operator)
        shares = [straight.best_share(field) for field in fields]
    return [1 - share if share else None for share in shares]


def _box_for(solid: Solid) -> Box:
    """Return a box for gamma that holds the modes of a straightened bend, whatever the user's window is."""
    assert solid.bend_radius is not None
    scales = Scales(solid)
    arc_length = 1 + sum(solid.span) / (2 * solid.bend_radius)
    low = arc_length * scales.wavenumber_in(list(scales.claddings))
    high = arc_length * scales.largest_wavenumber * (_PLASMON_FACTOR if scales.plasmonic else 1)
    depth = _DEPTH * (high - low)
    return Box(complex(-depth, low + _ABOVE_CLADDING * (high - low)), complex(depth, high))


class _StraightGuide:
    """A straightened bend, with a quadrature across it. All methods are collective."""

    def __init__(self, operator: WaveguideOperator[VectorElements]) -> None:
        self.operator = operator
        self.form = operator.discretization
        solid = self.form.solid
        self.box = _box_for(solid)
        self.problem = operator.on("outgoing", self.box.center)
        self.settings = Settings(tol=_TOLERANCE * self.box.diameter)
        open_box = self.form.request.open_box
        assert open_box is not None
        self.open_box = open_box
        wavenumber = open_box.scales.largest_wavenumber
        self.x = Quadrature.between(self.form.x.lines, wavenumber)
        self.y = Quadrature.between(self.form.request.interfaces[Y], wavenumber)

    def best_share(self, bent: VectorField) -> float:
        """Return the largest share of a mode's power that passes between this guide and a mode of the bend.

        As a rule that is the mode with the nearest index, so that the others need not be sought.
        """
        guess = 1j * (self.form.origin + bent.delta).imag
        share = self._best_among(
            self._modes(refine(self.problem, self.box, [guess], self.settings).pairs), bent
        )
        return share if share > _SURELY_BEST else max(share, self._best_among(self._all_modes, bent))

    @cached_property
    def _all_modes(self) -> list[Array]:
        return self._modes(search(self.problem, [self.box], self.settings).pairs)

    def _modes(self, pairs: Sequence[Pair]) -> list[Array]:
        """Return the sampled fields of those pairs that do not belong to the PMLs."""
        form = self.form
        rows = self.operator.rows
        return [
            self._sampled(VectorField.of(form, pair.vector, form.omega, pair.value, np.empty(0), rows=rows))
            for pair in pairs
            if rows.comm.share(form.pml_share(pair.vector, rows)) < _MOST_IN_PML
        ]

    def _sampled(self, field: VectorField, radius: float | None = None) -> Array:
        """Return E_x, E_y, H_x and H_y on the quadrature, continued into the PMLs, and H times any number."""
        x = self.x.points[:, None]
        y = self.y.points
        u_x, u_y, _, curl_x, curl_y, _ = replace(field, true_box=None, isolated=False)(x, y, 0.0)
        s_x = self.open_box.x(x)
        s_y = self.open_box.y(y)
        rho = 1 + self.open_box.y.coordinate(y) / radius if radius else 1.0
        return np.array([u_x / s_x, u_y / s_y, curl_x / (s_y * rho), curl_y / (s_x * rho)])

    def _best_among(self, modes: Sequence[Array], bent: VectorField) -> float:
        curved = self._sampled(bent, bent.bend_radius)
        widths_x = self.x.weights * self.open_box.x(self.x.points)
        widths_y = self.y.weights * self.open_box.y(self.y.points)

        def product(first: Array, second: Array) -> complex:
            e_x, e_y, _, _ = first
            _, _, h_x, h_y = second
            return complex(widths_x @ (e_x * h_y - e_y * h_x) @ widths_y)

        shares = [
            abs(
                product(mode, curved)
                * product(curved, mode)
                / (product(mode, mode) * product(curved, curved))
            )
            for mode in modes
        ]
        return float(self.operator.comm.share(min(max(shares, default=0.0), 1.0)))
