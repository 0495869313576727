"""TIAR against SLEPc."""

import argparse

import launch
import pytest
from references import mismatch, numbers

from pwtiar.api.crosscheck import crosscheck
from pwtiar.cli.commands import crosscheck as command
from pwtiar.parallel import runtime
from pwtiar.problems.cell.scalar import ScalarCell
from pwtiar.studies.crosscheck import TaylorPolynomial

needs_slepc = pytest.mark.skipif(runtime.petsc() is None, reason="SLEPc needs PETSc")


@needs_slepc
@pytest.mark.parametrize("ranks", [1, 3])
def test_both_modes_agree_on_the_grid(ranks):
    document = launch.solve_json("crosscheck", "tausch", "--nx", 20, ranks=ranks)
    ours, theirs = (numbers(entry["gamma"] for entry in document[key]) for key in ("modes", "slepc"))
    assert len(ours) == 2 and mismatch(ours, theirs) == pytest.approx(document["max_difference"], 0.01)
    assert document["max_difference"] < 1e-8 and min(document["tiar_seconds"], document["slepc_seconds"]) > 0
    for gamma, entry in zip(ours, document["slepc"], strict=True):
        assert abs(complex(*entry["expansion_point"]) - gamma) > 0.01
        differences = [tried["difference"] for tried in entry["degrees"]]
        assert differences[0] > 30 * differences[1] > 900 * differences[2]


@needs_slepc
def test_fitted_elements_on_the_outgoing_sheet():
    result = crosscheck("soi-coupler", accuracy=1e-4)
    assert result.agree and len(result.slepc) == 1 and result.slepc[0].residual < 1e-10


@needs_slepc
@pytest.mark.parametrize("side", ["tiar", "slepc"])
def test_a_spoilt_side_fails(side, monkeypatch, capsys):
    solve, symbols = ScalarCell.solve_on_grid, TaylorPolynomial._symbols

    def spoilt(*arguments):
        spectrum = solve(*arguments)
        for root in spectrum.roots:
            root.pair.value += 3e-8
        return spectrum

    if side == "tiar":
        monkeypatch.setattr(ScalarCell, "solve_on_grid", spoilt)
    else:
        monkeypatch.setattr(
            TaylorPolynomial, "_symbols", lambda self, order: symbols(self, order) * (1 + 1e-5)
        )
    command.configure(parser := argparse.ArgumentParser())
    assert command.run(parser.parse_args(["tausch", "--nx", "10"])) == 1
    assert "DISAGREE" in capsys.readouterr().out


def test_without_slepc():
    done = launch.pwtiar("crosscheck", "tausch", env={"PWTIAR_BACKEND": "scipy"})
    assert done.returncode == 2 and "needs SLEPc" in done.stderr
