"""A checkpoint outlasts a change of the mesh, and of the numbering of its unknowns."""

import json
import shutil

import numpy as np
import pytest
import releases
from launch import ROOT, python
from references import mismatch

import pwtiar
from pwtiar.fem.tensor import elements as tensor_elements
from pwtiar.fem.vector.kronecker import KeptProducts
from pwtiar.io.checkpoints.manifest import read_manifest, write_manifest
from pwtiar.problems.cell.scalar import ScalarCell
from pwtiar.problems.resume import MeshGuard

RELEASED = ROOT / "tests" / "released"
NOTE = "do not fit this mesh"


def renumber(monkeypatch):
    """Reverse the order of the unknowns, in the scalar and in the vector elements."""
    make_space = tensor_elements.TensorSpace
    within = KeptProducts.within_budget

    def reversed_space(*lines, filled=None, numbers=None):
        space = make_space(*lines, filled=filled, numbers=numbers)
        old = space.all_numbers()
        if filled is None:
            filled = np.ones((len(space.x.widths), len(space.z.widths)), bool)
        return make_space(*lines, filled=filled, numbers=np.where(old < 0, -1, space.size - 1 - old))

    def reversed_pairs(*arguments, **keywords):
        pairs = within(*arguments, **keywords)
        return KeptProducts(pairs.outer[::-1], pairs.inner[::-1])

    monkeypatch.setattr(tensor_elements, "TensorSpace", reversed_space)
    monkeypatch.setattr(KeptProducts, "within_budget", reversed_pairs)


def move_the_ports(monkeypatch):
    """Make the outermost elements a little wider, which keeps the number of unknowns."""
    stand_off = tensor_elements.stand_off

    def further(*arguments):
        distance, harmonics = stand_off(*arguments)
        return 1.02 * distance, harmonics

    monkeypatch.setattr(tensor_elements, "stand_off", further)


def skip_a_level(monkeypatch):
    """Make each level as fine as the next one."""
    discretize = ScalarCell.discretize
    monkeypatch.setattr(ScalarCell, "discretize", lambda cell, level: discretize(cell, level + 1))


def coupler(**keywords):
    return pwtiar.solve("soi-coupler", accuracy=1e-4, **keywords)


def strip(**keywords):
    return pwtiar.solve(releases.strip(), accuracy=1e-2, **keywords)


def grating_filter(**keywords):
    return pwtiar.resonances("resonant-filter", accuracy=1e-3, **keywords)


def values(result):
    return [mode.k0 if hasattr(mode, "k0") else mode.n_eff for mode in result.modes]


def dropped_vectors(result):
    assert any(note.startswith("Resumed") for note in result.notes)
    return any(NOTE in note for note in result.notes)


def save(work, last_line, folder, monkeypatch, fingerprints):
    """Leave a checkpoint that is cut at a line of progress, or a finished one."""
    with monkeypatch.context() as patch:
        if not fingerprints:  # as the first releases wrote it
            patch.setattr(MeshGuard, "mark", lambda self, snapshot: snapshot)
        if last_line:
            releases.record_checkpoint(work, last_line, folder)
        else:
            work(checkpoint=folder)


@pytest.mark.parametrize("fingerprints", [True, False])
@pytest.mark.parametrize("last_line", ["step 6 ", None])
@pytest.mark.parametrize("change", [None, renumber, move_the_ports])
def test_vectors_are_kept_only_on_their_own_mesh(change, last_line, fingerprints, tmp_path, monkeypatch):
    save(coupler, last_line, tmp_path / "state", monkeypatch, fingerprints)
    before = coupler()
    if change:
        change(monkeypatch)
    fresh = coupler()
    resumed = coupler(checkpoint=tmp_path / "state")
    assert fresh.n == resumed.n == before.n
    assert dropped_vectors(resumed) == bool(change)
    assert resumed.converged and resumed.complete
    assert mismatch(values(resumed), values(fresh)) < 1e-9
    x = np.linspace(-0.1, 0.3, 9)
    assert abs(resumed.main.field(x, 0.2)) == pytest.approx(abs(fresh.main.field(x, 0.2)), abs=1e-6)


@pytest.mark.parametrize("work", [coupler, strip, grating_filter])
def test_a_finished_search_is_not_repeated_after_a_renumbering(work, tmp_path, monkeypatch):
    first = work(checkpoint=tmp_path / "state")
    renumber(monkeypatch)
    resumed = work(checkpoint=tmp_path / "state")
    assert dropped_vectors(resumed) and resumed.converged
    assert first.modes and mismatch(values(resumed), values(first)) < 1e-5
    assert resumed.steps < first.steps


@pytest.mark.parametrize(
    ("release", "name", "accuracy"),
    [
        ("1.0", "fitted", 1e-5),
        ("1.0", "refining", 1e-7),
        ("1.1", "straight_3d", 1e-3),
        ("1.1", "oblique", 1e-2),
    ],
)
def test_released_checkpoints_resume_after_a_renumbering(release, name, accuracy, tmp_path, monkeypatch):
    folder = shutil.copytree(RELEASED / release / f"{name}.checkpoint", tmp_path / "state")
    modes = json.loads((RELEASED / release / "expected.json").read_text())[name]["document"]["modes"]
    renumber(monkeypatch)
    work, _ = releases.WORK[release][name]
    resumed = work(checkpoint=folder)
    assert dropped_vectors(resumed) and resumed.converged
    assert mismatch(values(resumed), [complex(*mode["n_eff"]) for mode in modes]) < accuracy


def test_a_mesh_of_another_size_takes_over_the_eigenvalues(tmp_path, monkeypatch):
    first = coupler(checkpoint=tmp_path / "state")
    skip_a_level(monkeypatch)
    resumed = coupler(checkpoint=tmp_path / "state")
    assert dropped_vectors(resumed) and resumed.n != first.n
    assert mismatch(values(resumed), values(coupler())) < 1e-9


@pytest.mark.parametrize(("change", "kept"), [(renumber, True), (skip_a_level, False)])
def test_the_levels_of_a_spectrum_are_kept_if_their_size_is(change, kept, tmp_path, monkeypatch):
    def spectrum(**keywords):
        return pwtiar.diffract("resonant-filter", "wavelength=0.84:0.86:3", accuracy=1e-3, **keywords)

    spectrum(checkpoint=tmp_path / "state")
    change(monkeypatch)
    lines = []
    resumed = spectrum(checkpoint=tmp_path / "state", progress=lines.append)
    assert any(line.startswith("factorization") for line in lines) != kept
    reflectances = [[point.reflectance for point in each.points] for each in (resumed, spectrum())]
    assert reflectances[0] == pytest.approx(reflectances[1], abs=1e-4)


def test_the_finished_points_of_a_released_sweep_are_kept(tmp_path, monkeypatch):
    folder = shutil.copytree(RELEASED / "1.1" / "sweep_3d.checkpoint", tmp_path / "state")
    renumber(monkeypatch)
    work, _ = releases.WORK["1.1"]["sweep_3d"]
    lines = []
    resumed = work(checkpoint=folder, progress=lines.append)
    assert next(line for line in lines if line.startswith("first points")).startswith("first points: 2 of 3")
    assert resumed.converged and None not in resumed.branches[0]


def test_the_fingerprint_does_not_depend_on_the_ranks(tmp_path):
    releases.record_checkpoint(coupler, "step 6 ", tmp_path / "state")
    script = (
        "import pwtiar\n"
        f"result = pwtiar.solve('soi-coupler', accuracy=1e-4, checkpoint={str(tmp_path / 'state')!r})\n"
        f"assert result.converged and 'Resumed' in str(result.notes) and {NOTE!r} not in str(result.notes)"
    )
    done = python(script, ranks=2)
    assert done.returncode == 0, done.stderr


def test_the_older_default_accuracy_of_an_oblique_wave_resumes(tmp_path, monkeypatch):
    case = pwtiar.load_case("soi-coupler", **{"search.n_y": 0.3})
    folder = tmp_path / "state"
    with pytest.raises(pwtiar.Interrupted):
        pwtiar.solve(case, accuracy=1e-3, checkpoint=folder, time_limit=0)
    with pytest.raises(pwtiar.InputError, match="belongs to another problem"):
        pwtiar.solve(case, checkpoint=folder)
    with monkeypatch.context() as patch:
        patch.setattr("pwtiar.io.checkpoints.manifest.VERSION", "1.0.0")
        write_manifest(folder, read_manifest(folder))
    for _ in range(2):  # the first of these writes the manifest anew
        with pytest.raises(pwtiar.Interrupted):
            pwtiar.solve(case, checkpoint=folder, time_limit=0)
