"""The classification of constructed roots, so that no outcome rests on rounding."""

import numpy as np
import pytest

from pwtiar.nep.box import Box
from pwtiar.nep.search.settings import Pair
from pwtiar.problems.modes.classification import Objection, WaveContent, classify
from pwtiar.problems.modes.window import SearchWindow
from pwtiar.problems.spectrum import Root

WINDOW = SearchWindow(omega=1.6, sheet="outgoing", low=2.0, high=3.3, depth=0.4)
BOX = Box(complex(-0.5, 1.9), complex(0.1, 3.4))
PLANE_WAVE = np.array([1.0, 0, 0, 0])


def classified(*rows, converged=True):
    """A row is gamma, the estimate of its error, and its flux."""
    roots = [Root(BOX, Pair(gamma, 1e-13, converged, np.empty(0)), estimate) for gamma, estimate, _ in rows]
    return classify(WINDOW, roots, [WaveContent(flux, PLANE_WAVE) for *_, flux in rows])


@pytest.mark.parametrize(
    ("offsets", "estimates"),
    [
        ((3e-8, -3e-8), (5e-8, 1e-8)),  # split by rounding, and only one estimate covers that
        ((1e-8j, -2e-8j), (1e-12, 1e-12)),  # neither does
        ((1e-5, -1e-5), (1e-5, 1e-6)),  # split by the mesh
        ((0.9e-5j, -1.1e-5j), (5e-6, 5e-6)),  # on either side of the tolerance
    ],
)
@pytest.mark.parametrize("fluxes", [(1e-4, 2e-4), (2e-4, 1e-4), (-1e-4, -2e-4), (1e-4, -1e-4)])
def test_twins_at_a_band_edge_give_one_mode(offsets, estimates, fluxes):
    found = classified(*zip(1j * np.pi + np.array(offsets), estimates, fluxes, strict=True))
    assert [item.objection for item in found if not item.backward] == [None]


def test_a_root_at_a_band_edge_leaves_other_modes_alone():
    found = classified((1j * np.pi, 1e-8, 0.0), (3.1j, 1e-8, 3.1))
    assert [item.gamma for item in found] == [1j * np.pi, 3.1j]


@pytest.mark.parametrize(
    ("gamma", "converged", "objection", "reason"),
    [
        (2.5j, True, None, None),
        (2.5j, False, Objection.NOT_CONVERGED, "not converged: gamma is uncertain by 1e-13"),
        (1e-3 + 2.5j, True, Objection.GROWING, "near miss: Re gamma > 0, which a finer mesh may undo"),
        (-0.45 + 2.5j, True, Objection.OUTSIDE_WINDOW, "near miss: just outside the window"),
    ],
)
def test_a_candidate_has_an_objection_and_its_released_text(gamma, converged, objection, reason):
    [found] = classified((gamma, 1e-8, 2.5), converged=converged)
    assert (found.objection, found.reason) == (objection, reason)
    assert found.near_miss == (converged and objection is not None)
