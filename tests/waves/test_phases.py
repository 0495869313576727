"""The phases of diffracted orders, and the Touchstone files of a lit grating as scikit-rf reads them."""

import csv

import numpy as np
import pytest
import skrf

import pwtiar
from pwtiar import Case, InputError, Layer, Segment
from pwtiar.cli.main import main
from pwtiar.io.case_file import case_text

LIGHT_SPEED = 299_792_458.0
BOARD = 4 * (1 + 0.01j)


def board(**changes):
    layers = [Layer(6, pwtiar.Material(permittivity=4, loss_tangent=0.01))]
    case = Case(unit="mm", frequency="10 GHz", period=4, substrate=1.5, layers=layers, cover=1)
    return case.updated(changes)


def line_between_ports(frequency, angle_deg, polarization, substrate=1.5):
    """S of the board as a line, from its ABCD matrix, with the cover first and exp(+j omega t)."""
    permittivities = np.array([1, np.conj(BOARD), substrate**2])
    normal = np.sqrt(permittivities - np.sin(np.radians(angle_deg)) ** 2)
    z_1, z, z_2 = 1 / normal if polarization == "TE" else normal / permittivities
    turn = 2 * np.pi * frequency / LIGHT_SPEED * 6e-3 * normal[1]
    abcd = [[np.cos(turn), 1j * z * np.sin(turn)], [1j * np.sin(turn) / z, np.cos(turn)]]
    return skrf.network.a2s(np.array([abcd]), np.array([[z_1.real, z_2.real]]))[0]


@pytest.mark.parametrize("angle, azimuth", [(0, 0), (40, 0), (-40, 30)])
def test_four_ports_of_a_board_are_two_transmission_lines(tmp_path, angle, azimuth):
    case = board(incidence={"angle_deg": angle, "azimuth_deg": azimuth})
    pwtiar.diffract(case, "frequency=12:8GHz:2", accuracy=1e-4).save(tmp_path / "board.s4p")
    network = skrf.Network(str(tmp_path / "board.s4p"))
    assert network.f == pytest.approx([8e9, 12e9])
    for frequency, s in zip(network.f, network.s, strict=True):
        assert s[::2, ::2] == pytest.approx(line_between_ports(frequency, angle, "TE"), abs=1e-4)
        assert s[1::2, 1::2] == pytest.approx(line_between_ports(frequency, angle, "TM"), abs=1e-4)
        assert abs(s[::2, 1::2]).max() < 1e-4


def test_each_frequency_is_refracted_by_its_own_angle():
    changes = {"substrate.index": "1 + frequency/2e10", "incidence.angle_deg": 50, "polarization": "TM"}
    spectrum = pwtiar.diffract(board(**changes), "frequency=8:12GHz:2", accuracy=1e-4, ports=2)
    for frequency, point in zip(spectrum.values, spectrum.points, strict=True):
        exact = line_between_ports(frequency, 50, "TM", 1 + frequency / 2e10)
        assert point.s.conj() == pytest.approx(exact, abs=1e-4)


def test_a_grating_that_turns_the_polarization_is_lossless_and_reciprocal(tmp_path):
    layers = [Layer(4, 1, [Segment(0, 0.5, 2)])]
    lit = pwtiar.diffract(board(layer=layers, incidence={"azimuth_deg": 30}), accuracy=1e-2, ports=4)
    lit.save(tmp_path / "lit.h5")
    assert pwtiar.load_result(tmp_path / "lit.h5").s == pytest.approx(lit.s)
    lit.save(tmp_path / "lit.s4p")
    network = skrf.Network(str(tmp_path / "lit.s4p"))
    assert abs(network.s[0, 3, 0]) > 0.03
    assert network.is_lossless(tol=1e-3) and network.is_reciprocal(tol=1e-3)


def test_the_command_writes_each_file_with_its_own_ports(tmp_path):
    (tmp_path / "board.toml").write_text(case_text(board(polarization="TM")))
    files = [tmp_path / f"board.s{count}p" for count in (1, 2, 4)]
    assert main(["diffract", str(tmp_path / "board.toml"), *(f"--output={file}" for file in files)]) == 0
    one, two, four = (skrf.Network(str(file)).s[0] for file in files)
    assert two == pytest.approx(line_between_ports(1e10, 0, "TM"), abs=1e-6)
    assert one[0, 0] == two[0, 0] == four[1, 1]


@pytest.mark.parametrize(
    "changes, keywords, cure",
    [
        ({"substrate": "PEC"}, {}, "write .s1p"),
        ({"incidence": {"side": "substrate", "angle_deg": 60}}, {}, "critical angle"),
        ({}, {"vary": "angle_deg=0:10:2"}, "over the frequency"),
        ({}, {"ports": 3}, "1, 2 or 4"),
        ({}, {"time_limit": 60}, "cannot be checkpointed"),
    ],
)
def test_ports_that_cannot_be_had_are_refused(changes, keywords, cure):
    with pytest.raises(InputError, match=cure):
        pwtiar.diffract(board(**changes), **{"ports": 2} | keywords)


def test_the_phase_of_a_delay_is_unwrapped(tmp_path):
    """A layer of the half-spaces' own index only delays the wave, here by up to three turns."""
    case = board(layer=[Layer(30, 1)], substrate=1, period=None)
    spectrum = pwtiar.diffract(case, "frequency=4:30GHz:9", accuracy=1e-4)
    exact = 360 * 0.03 * np.array(spectrum.values) / LIGHT_SPEED
    assert spectrum.order_column("phase_deg", "substrate") == pytest.approx(exact, abs=0.01)
    spectrum.save(tmp_path / "delay.csv")
    with open(tmp_path / "delay.csv") as file:
        assert [float(row["substrate_0_phase_deg"]) for row in csv.DictReader(file)] == pytest.approx(
            exact, abs=0.01
        )
    assert "phase, substrate 0 (deg)" in str(spectrum) and "1080.7" in str(spectrum)
    assert spectrum.plot().axes[-1].lines[-1].get_ydata() == pytest.approx(exact, abs=0.01)
