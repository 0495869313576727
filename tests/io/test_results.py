"""Results in HDF5 and CSV files."""

import csv
import dataclasses
import functools
import json
import os
import tracemalloc
from pathlib import Path

import h5py
import launch
import numpy as np
import pytest

import pwtiar
from pwtiar import InputError
from pwtiar.io.results import hdf5, hdf5_reader, samples
from pwtiar.io.results.output import check_output
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.partition import DistributedVector, Partition
from pwtiar.problems.modes import field

X, Z = np.linspace(-1.3, 1.7, 31)[:, None], np.linspace(-0.7, 2.1, 17)


@functools.cache
def solved(name):
    if name == "triangles":
        return pwtiar.solve("cylinder-bic", accuracy=1e-2)
    if name == "grid":  # with candidates
        return pwtiar.solve("tausch", nx=10, steps=12)
    if name == "slab":
        return pwtiar.solve("four-layer-slab", accuracy=1e-3)
    return pwtiar.solve("soi-coupler", accuracy=1e-4, derivative="fill")


@pytest.fixture
def saved(tmp_path):
    solved("tensor").save(tmp_path / "modes.h5")
    return tmp_path / "modes.h5"


@pytest.mark.parametrize("name", ["tensor", "triangles", "grid", "slab"])
def test_everything_comes_back_exactly(tmp_path, name):
    result = solved(name)
    result.save(tmp_path / "modes.h5")
    loaded = pwtiar.load_result(tmp_path / "modes.h5")
    assert loaded == result and loaded._history == result._history and str(loaded) == str(result)
    assert json.dumps(loaded.to_dict()) == json.dumps(result.to_dict())
    assert result.candidates if name == "grid" else result.modes
    for new, old in zip(loaded.modes + loaded.candidates, result.modes + result.candidates, strict=True):
        np.testing.assert_array_equal(new.field(X, Z), old.field(X, Z))
    assert os.listdir(tmp_path) == ["modes.h5"]


def test_other_tools_can_read_it(saved):
    mode = solved("tensor").modes[0]
    with h5py.File(saved) as file:
        assert (file.attrs["format"], hdf5_reader.read_attribute(file, "kind")) == (2, "solve")
        assert hdf5_reader.read_attribute(file["versions"], "numpy") == np.__version__
        assert json.loads(file["case"][0])["period"] == 0.63
        assert file["modes/0"].attrs["n_eff"] == mode.n_eff
        samples = file["modes/0/samples"]
        x, z, values = (samples[name][()] for name in ("x", "z", "values"))
        assert [hdf5_reader.read_attribute(samples, name) for name in ("unit", "component")] == ["um", "E_y"]
    assert x[0] < 0 and x[-1] > 0.22 and (z[0], z[-1]) == (0, 0.63)
    assert 0 < x[abs(values).max(axis=1).argmax()] < 0.22
    np.testing.assert_allclose(values[:, -1], values[:, 0] * np.exp(mode.gamma), atol=1e-12)


def test_loading_starts_no_mpi(saved):
    script = (
        f"import sys, pwtiar; pwtiar.load_result({str(saved)!r}).modes[0].field(0, 0); print(*sys.modules)"
    )
    done = launch.python(script)
    assert "h5py" in done.stdout and "mpi4py" not in done.stdout, done.stderr


def test_a_mode_without_its_field_and_gaps_in_a_list(tmp_path):
    sweep = pwtiar.load_result(launch.ROOT / "tests" / "released" / "1.0" / "sweep.h5")
    changes = {"derivatives": {"a/b": 0j, "c": None}, "error_estimate": None, "_field": None}
    mode = dataclasses.replace(sweep.branches[0][1], **changes)
    absent = (None,) * (len(sweep.values) - 2)
    dataclasses.replace(sweep, branches=((None, mode, *absent),)).save(tmp_path / "a.h5")
    (line,) = pwtiar.load_result(tmp_path / "a.h5").branches
    assert line == (None, mode, *absent) and line[1]._case == mode._case != sweep.case
    assert line[1]._field is None and type(line[1].derivatives["a/b"]) is complex


def test_foreign_and_newer_files_are_refused(saved, tmp_path):
    (tmp_path / "text.h5").write_text("n_eff,loss\n")
    h5py.File(tmp_path / "other.h5", "w").close()
    for name, match in (
        ("absent.h5", "no file"),
        ("", "no file"),
        ("text.h5", "not a r"),
        ("other.h5", "not a r"),
    ):
        with pytest.raises(InputError, match=match):
            pwtiar.load_result(tmp_path / name)
    for name, value in (("kind", "hologram"), ("format", 3)):
        with h5py.File(saved, "r+") as file:
            file.attrs[name] = value
        with pytest.raises(InputError, match=f"{value}.*upgrade"):
            pwtiar.load_result(saved)


@pytest.mark.parametrize("trials", [40, pytest.param(3000, marks=pytest.mark.slow)])
def test_damage_is_refused_or_harmless(tmp_path, monkeypatch, trials):
    monkeypatch.setattr(
        samples, "_SCALAR_POINTS", (2, 2)
    )  # they are not read back, and would take most of the hits
    result, path, random = solved("grid"), tmp_path / "modes.h5", np.random.default_rng(0)
    result.save(path)
    data, expected, refusals = path.read_bytes(), result.candidates[0].field(X, Z), 0
    for trial in range(trials):
        spoilt, place = bytearray(data), random.integers(len(data))
        spoilt[place] ^= 1 << random.integers(8)
        path.write_bytes(spoilt if trial % 10 else data[:place])
        try:
            loaded = pwtiar.load_result(path)
        except InputError:
            refusals += 1
            continue
        assert loaded == result, place
        np.testing.assert_array_equal(loaded.candidates[0].field(X, Z), expected)
    assert refusals > trials / 4


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_csv_has_every_digit(tmp_path):
    result = solved("tensor")
    result.save(tmp_path / "modes.CSV")
    (row,), (mode,) = table(tmp_path / "modes.CSV"), result.modes
    assert complex(float(row["n_eff_real"]), float(row["n_eff_imag"])) == mode.n_eff
    assert float(row["gamma_real"]) == mode.gamma.real < 0
    assert float(row["dn_eff_d_fill_real"]) == mode.derivatives["fill"].real
    assert float(row["cover_angle_deg"]) == next(o.angle_deg for o in mode.radiation if o.side == "cover")
    assert (row["format"], row["unit"], row["loss_bound_db_per_cm"]) == ("1", "um", "")
    dataclasses.replace(result, modes=(), candidates=result.modes).save(tmp_path / "none.csv")
    assert (tmp_path / "none.csv").read_text().startswith('"mode","n_eff_real"')
    assert table(tmp_path / "none.csv") == []


@pytest.mark.parametrize("name", ["=1+1", " @SUM(A1)", "-2+3", "+1", 'a "b",\nc; 5 µm'])
def test_users_text_stays_text(tmp_path, name):
    result = solved("tensor")
    result = dataclasses.replace(result, case=result.case.replace(name=name))
    result.save(tmp_path / "modes.csv")
    assert table(tmp_path / "modes.csv")[0]["case"] == "'" * (name[0] != "a") + result.case.name
    result.save(tmp_path / "modes.h5")
    assert pwtiar.load_result(tmp_path / "modes.h5").case == result.case


@pytest.mark.parametrize(
    ("name", "match"),
    [
        ("modes.txt", r"\.h5 or \.csv"),
        ("absent/modes.h5", "no folder"),
        ("folder.h5", "is a folder"),
        ("new.h5/", "is a folder"),
        ("pipe.csv", "not an ordinary"),
        ("x" * 300 + ".h5", "too long"),
        ("", "not a path"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_outputs_are_refused(tmp_path, monkeypatch, name, match):
    monkeypatch.chdir(tmp_path)
    os.mkdir("folder.h5")
    os.mkfifo("pipe.csv")
    with pytest.raises(InputError, match=match):
        check_output(name, Comm())
    assert sorted(os.listdir()) == ["folder.h5", "pipe.csv"]


@pytest.mark.parametrize("nameless", [True, False])
def test_saving_keeps_links_and_permissions(saved, tmp_path, monkeypatch, nameless):
    if not nameless:  # as on NFS
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    saved.chmod(0o640)
    (tmp_path / "link.h5").symlink_to(saved)
    solved("grid").save(tmp_path / "link.h5")
    assert pwtiar.load_result(saved) == solved("grid") and saved.stat().st_mode & 0o777 == 0o640
    assert sorted(os.listdir(tmp_path)) == ["link.h5", "modes.h5"]


@pytest.mark.mpi
def test_distributed_fields(tmp_path, monkeypatch):
    monkeypatch.setattr(field, "WHOLE_UP_TO", 0)
    monkeypatch.setattr(hdf5, "PIECE", 16)
    comm = Comm.of()
    path, result = comm.share(str(tmp_path / "modes.h5")), pwtiar.solve("tausch", nx=10)
    result.save(path)
    loaded = pwtiar.load_result(path)
    assert loaded == result and len(result.modes) == 2
    for new, old in zip(loaded.modes, result.modes, strict=True):
        assert len(old._field.coefficients) < result.n
        np.testing.assert_allclose(new.field(X, Z), old.field(X, Z), rtol=0, atol=1e-13)


@pytest.mark.mpi
def test_a_large_vector_is_streamed(tmp_path, monkeypatch):
    comm, size = Comm.of(), 16 * hdf5.PIECE
    path, rows = Path(comm.share(str(tmp_path / "a.h5"))), Partition.even(comm, size, size // 2)
    tree = {"vector": DistributedVector(rows, np.arange(rows.start, rows.stop) * 1j)}
    tracemalloc.start()
    hdf5.write_hdf5(path, "test", tree, comm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * size / 4

    def full(descriptor, data, write=os.write):
        if os.lseek(descriptor, 0, os.SEEK_CUR) > 16 * size / 3:
            raise OSError(28, os.strerror(28))
        return write(descriptor, data)

    monkeypatch.setattr(os, "write", full)
    with pytest.raises(pwtiar.PwtiarError, match="cannot write .*No space left"):
        hdf5.write_hdf5(path, "other", tree, comm)
    with hdf5_reader.reading_hdf5(path) as root:
        assert root.attrs["kind"] == b"test" and os.listdir(path.parent) == ["a.h5"]
        np.testing.assert_array_equal(root["vector"], np.arange(size) * 1j)


def claim_many_modes(root):
    root["modes"].attrs["count"] = 10**12


def claim_a_huge_field(root):
    name = next(name for name in names_in(root) if isinstance(root[name], h5py.Dataset) and "modes" in name)
    del root[name]
    root.create_dataset(name, (10**12,), complex, chunks=(1024,))


def names_in(root):
    names = []
    root.visit(names.append)
    return names


@pytest.mark.parametrize("damage", [claim_many_modes, claim_a_huge_field])
def test_sizes_are_checked_before_they_are_believed(saved, damage):
    with h5py.File(saved, "r+") as root:
        damage(root)
    cap = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))"
    command = f"from pwtiar.cli.main import main; sys.exit(main(['plot', {str(saved)!r}]))"
    done = launch.python(f"{cap}; {command}", timeout=60, cwd=saved.parent)
    assert done.returncode == 2 and "claims" in done.stderr, done.stderr


def test_a_lack_of_memory_is_not_called_damage(saved, monkeypatch):
    def exhausted(*_):
        raise OSError("Can't synchronously read data (memory allocation failed for raw data chunk)")

    monkeypatch.setattr(h5py.Dataset, "__getitem__", exhausted)
    with pytest.raises(MemoryError):
        pwtiar.load_result(saved)
