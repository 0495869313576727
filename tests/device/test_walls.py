"""Slanted and round walls in a device, against upright ones, Bloch modes, staircases and the balance."""

import numpy as np
import pytest
from hard_guides import OXIDE, SILICON, stack

import pwtiar
from pwtiar.fem.triangles.curves import MeshError
from pwtiar.problems.device import mesh


def powers(result):
    shares = (
        result.reflectance,
        result.transmittance,
        result.other_modes,
        result.absorbed,
        result.coupling or 0,
    )
    return np.array([*shares, *result.radiated.values()])


def etched(shapes, periods=5, substrate=OXIDE, **more):
    plain = stack(substrate, [(0.22, SILICON)], OXIDE, period=0.63, **more)
    return plain.updated(
        {"shape": [{"index": OXIDE, **shape} for shape in shapes], "device.periods": periods}
    )


def groove(start, stop, run, depth=0.07):
    return {"polygon": [[0.22, start], [0.22, stop], [0.22 - depth, stop - run], [0.22 - depth, start + run]]}


def holes(**more):
    """A cavity of six round holes, after the example in Meep's tutorial."""
    device = {"guide": {"r": 0}, "each": {"period": [1, 1, 1.4, 1, 1, 1]}}
    slab = stack(1, [(1.2, 13**0.5)], 1, period=1, polarization="TM", parameters={"r": 0.36}, device=device)
    hole = {"circle": {"center": [0.6, 0.5], "radius": "r"}, "index": 1}
    return slab.updated({"wavelength": 4.265, "shape": [hole], **more})


@pytest.mark.parametrize(
    ("polarization", "start"),
    [
        ("TE", 0),
        pytest.param("TM", 0.1, marks=pytest.mark.slow),
        pytest.param("TM", 0, marks=pytest.mark.slow),
    ],
)
def test_nearly_upright_walls_act_as_upright_ones(polarization, start):
    more = {"polarization": polarization, "fiber": {"waist": 1.5, "angle_deg": 5, "position": 1.5}}
    upright, slanted = (
        pwtiar.device(etched([groove(start, 0.4, run)], **more), accuracy=1e-4) for run in (0, 2e-7)
    )
    assert slanted.converged
    assert abs(powers(slanted) - powers(upright)).max() <= slanted.error_estimate + upright.error_estimate
    assert slanted.s == pytest.approx(upright.s, abs=2e-4)
    assert slanted.beams["cover"].angle_deg == pytest.approx(upright.beams["cover"].angle_deg, abs=0.01)
    x, z = np.linspace(-0.2, 0.6, 9)[:, None], np.linspace(-0.1, 3.3, 200)
    field = upright.field(x, z)
    assert abs(slanted.field(x, z) - field).max() < 3e-3 * abs(field).max()


def test_round_holes_make_a_cavity():
    """Meep gives 0.2345 and a Q near 370 on a coarse grid."""
    result = pwtiar.device(holes())
    assert result.converged and result.radiated["cover"] == pytest.approx(
        result.radiated["substrate"], abs=1e-5
    )
    (line,) = pwtiar.device(holes(), "wavelength=4.2:4.4:2", accuracy=1e-2).resonances
    assert 1 / line.value == pytest.approx(0.2345, rel=5e-3) and line.q == pytest.approx(370, rel=0.1)


def test_a_long_row_of_holes_decays_as_its_bloch_mode():
    """Some light that was radiated comes back into the guide, so the agreement is not exact."""
    case = etched([{"circle": {"center": [0.16, 0.3], "radius": 0.05}}])
    short, long = (pwtiar.device(case.updated({"device.periods": count})) for count in (60, 90))
    assert long.t / short.t == pytest.approx(np.exp(30 * pwtiar.solve(case).main.gamma), rel=5e-3)


def test_a_staircase_stands_in_where_no_mesh_is_found_and_tends_to_the_same(monkeypatch):
    case = etched([groove(0.1, 0.4, 0.05)])
    fitted = pwtiar.device(case, accuracy=1e-3)

    def fail(*_):
        raise MeshError("as where two outlines nearly coincide")

    monkeypatch.setattr(mesh, "block_mesh", fail)
    stairs = pwtiar.device(case, accuracy=1e-2)
    assert 0 < abs(powers(stairs) - powers(fitted)).max() <= stairs.error_estimate + fitted.error_estimate


SHAPES = {
    "sawtooth": etched([{"polygon": [[0.22, 0], [0.22, 0.63], [0.12, 0.63]]}], polarization="TM"),
    "cut wall": etched([groove(-0.01, 0.3, 0.02)], polarization="TM"),
    "cut hole": etched([{"circle": {"center": [0.11, 0.6], "radius": 0.07}}], polarization="TM"),
    "touching holes": etched([{"circle": {"center": [0.45, 0.315], "radius": 0.315}}]),
    "lossy rod": etched([{"circle": {"center": [0.3, 0.3], "radius": 0.06}, "index": 2 + 0.5j}]),
    "gold rod": etched(
        [{"circle": {"center": [0.3, 0.3], "radius": 0.05}, "index": 0.5 + 10j}], polarization="TM"
    ),
    "ellipse": etched([{"ellipse": {"center": [0.2, 0.3], "radii": [0.05, 0.15], "angle_deg": 20}}]),
    "ground plane": etched([groove(0.1, 0.3, 0.04, 0.22)], 2, "PEC"),
    "ground plane, TM": etched([groove(0.1, 0.3, 0.04, 0.22)], 2, "PEC", polarization="TM"),
    "long": etched([groove(0.1, 0.4, 0.02, 0.01)], 1000),
}


QUICK = ("ellipse", "ground plane, TM")


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in SHAPES]
)
def test_the_estimate_holds_and_the_power_adds_up(name):
    rough, fine = (pwtiar.device(SHAPES[name], accuracy=accuracy) for accuracy in (1e-3, 3e-5))
    assert fine.converged and abs(fine.s - fine.s.T).max() < 1e-6
    assert powers(fine).sum() == pytest.approx(1, abs=1e-6)
    assert abs(powers(rough) - powers(fine)).max() <= rough.error_estimate + fine.error_estimate
    assert (fine.absorbed > 1e-3) == ("rod" in name)


def test_a_corner_beyond_a_cut_face_is_graded():
    """The foot of a sawtooth lies on the face of the next block, which has no line of its own there."""
    rough, fine = (pwtiar.device(SHAPES["sawtooth"], accuracy=accuracy) for accuracy in (1e-1, 2e-4))
    assert fine.converged and fine.level <= 3 and abs(rough.t - fine.t) < 2e-4


def test_an_absorbing_rod_takes_what_is_missing():
    result = pwtiar.device(SHAPES["lossy rod"], accuracy=1e-2)
    assert result.absorbed > 0.01 and powers(result).sum() == pytest.approx(1, abs=1e-6)
