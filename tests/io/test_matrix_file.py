"""Every matrix format, written by another program where there is one, and read back."""

import gzip

import h5py
import launch
import numpy as np
import pytest
from scipy import io, sparse

from pwtiar import InputError
from pwtiar.io.matrices.file import read_matrix
from pwtiar.parallel import runtime
from pwtiar.parallel.comm import Comm

RNG = np.random.default_rng(0)
C = (RNG.standard_normal((5, 5)) + 1j * RNG.standard_normal((5, 5))) * (RNG.random((5, 5)) < 0.6)
HEAD = "%%MatrixMarket matrix coordinate real general\n"
SMALL = HEAD + "% µm\n2 2 3\n1 1 1.5\n2 1 -2e0\n2 2 4\n"


def read(path, name=""):
    return read_matrix(path.name + name, path.parent, Comm()).take().toarray()


@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    [
        ("general", C),
        ("general", C.real),
        ("general", np.rint(9 * C.real).astype(int)),
        ("symmetric", C + C.T),
        ("symmetric", (C + C.T).real),
        ("hermitian", C + C.conj().T),
        ("skew-symmetric", (C - C.T).real),
    ],
)
def test_matrix_market(tmp_path, form, symmetry, matrix):
    io.mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry, precision=17)
    assert np.array_equal(read(tmp_path / "a.mtx"), matrix)


@pytest.mark.parametrize(
    "data",
    [
        *(SMALL.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(SMALL.replace(*change).encode() for change in [("\n", "\r\n"), ("\n", " \n\n"), ("e0", "D+00")]),
        SMALL.upper().replace(" ", "\t").strip().encode(),
        gzip.compress(SMALL.encode()),
    ],
    ids=lambda data: str(len(data)),
)
def test_matrix_market_as_people_save_it(tmp_path, data):
    (tmp_path / "a.mtx").write_bytes(data)
    assert read(tmp_path / "a.mtx").tolist() == [[1.5, 0], [-2, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1 2\n3 4\n", "not a Matrix Market file"),
        (HEAD, "truncated"),
        (SMALL[:-6], "truncated: it has 2 of the 3"),
        (SMALL[:-3], "line 6, '2 2', should hold 3 numbers"),
        (SMALL + "1 2 1\n", "more than the 3"),
        (SMALL.replace("1.5", "1,5"), "line 4.*decimals with a point"),
        (SMALL.replace("1.5", "inf"), "row 1, column 1.*infinite"),
        (SMALL.replace("1 1 1.5", "0 0 1.5"), "line 4.*from 1 to 2"),
        (SMALL.replace("2 2 3", "2 3 3"), "2 x 3; it must be square"),
        (SMALL.replace("real", "complex"), "should hold 4 numbers"),
        (SMALL.replace("general", "symmetric").replace("1 1 1.5", "1 2 -2"), "both triangles"),
    ],
)
def test_bad_matrix_market(tmp_path, text, message):
    (tmp_path / "a.mtx").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.mtx")


def write_v73(path, matrix):
    """Dense matrices transposed, sparse ones by columns, behind a header of 512 bytes."""

    def stored(values):
        return (
            np.rec.fromarrays([values.real, values.imag], names="real,imag") if values.imag.any() else values
        )

    with h5py.File(path, "w", userblock_size=512) as file:
        if sparse.issparse(matrix):
            group, columns = file.create_group("A"), sparse.csc_matrix(matrix)
            group.attrs["MATLAB_sparse"], group["jc"] = np.uint64(5), columns.indptr.astype(np.uint64)
            if columns.nnz:
                group["ir"], group["data"] = columns.indices.astype(np.uint64), stored(columns.data)
        else:
            file["A"] = stored(matrix.T)
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_petsc(path, matrix, integer):
    rows = sparse.csr_matrix(matrix)
    head = np.concatenate([[1211216, 5, 5, rows.nnz], np.diff(rows.indptr), rows.indices])
    path.write_bytes(
        head.astype(integer).tobytes() + rows.data.astype(rows.dtype.newbyteorder(">")).tobytes()
    )


WRITERS = {
    "sparse.npz": lambda path, a: sparse.save_npz(path, sparse.csc_matrix(a)),
    "dense.npy": np.save,
    "sparse.mat": lambda path, a: io.savemat(path, {"A": sparse.csc_matrix(a), "b": 1}, do_compression=True),
    "dense.mat": lambda path, a: io.savemat(path, {"A": a}),
    "sparse73.mat": lambda path, a: write_v73(path, sparse.csc_matrix(a)),
    "dense73.mat": write_v73,
    "petsc32": lambda path, a: write_petsc(path, a, ">i4"),
    "petsc64": lambda path, a: write_petsc(path, a, ">i8"),
}


@pytest.mark.parametrize("matrix", [C, C.real, 0 * C.real])
@pytest.mark.parametrize("name", WRITERS)
def test_binary_formats_whole_and_truncated(tmp_path, name, matrix):
    path, variable = tmp_path / name, ":A" * name.endswith(".mat")
    WRITERS[name](path, matrix)
    assert np.array_equal(read(path, variable), matrix)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        read(path, variable)


@pytest.mark.skipif(runtime.petsc() is None, reason="needs PETSc")
def test_what_petsc_itself_writes(tmp_path):
    petsc, rows = runtime.petsc(), sparse.csr_matrix(C)
    matrix = petsc.Mat().createAIJ((5, 5), csr=(rows.indptr, rows.indices, rows.data))
    viewer, vector = petsc.Viewer().createBinary(str(tmp_path / "a.bin"), "w"), matrix.createVecRight()
    for item in (matrix, vector):
        item.view(viewer)
    for item in (viewer, vector, matrix):
        item.destroy()
    assert np.array_equal(read(tmp_path / "a.bin"), C)


def test_pickles_and_wrong_indices_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", a=np.array([{}], object))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", format=b"csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1])
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "b.npz")


def test_an_unknown_variable_in_a_v73_file(tmp_path):
    write_v73(tmp_path / "a.mat", C)
    with pytest.raises(InputError, match="no variable 'Q'; choose from A"):
        read(tmp_path / "a.mat", ":Q")


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["a.mtx", "csr.npz", "coo.npz", "dia.npz", *WRITERS])
def test_each_rank_gets_its_own_rows_and_only_rank_0_needs_the_file(tmp_path, monkeypatch, name):
    comm = Comm.of()
    monkeypatch.setattr("pwtiar.nep.split.entries.CHUNK", 4)
    monkeypatch.setattr("pwtiar.io.matrices.binary.CHUNK", 4)
    if comm.rank == 0 and name in WRITERS:
        WRITERS[name](tmp_path / name, C)
    elif comm.rank == 0:
        write = io.mmwrite if name == "a.mtx" else sparse.save_npz
        write(tmp_path / name, sparse.coo_array(C).asformat("coo" if name == "a.mtx" else name[:3]))
    entries = read_matrix(name + ":A" * name.endswith(".mat"), tmp_path, comm)
    assert np.allclose(entries.take().toarray(), C[entries.rows.start : entries.rows.stop], 1e-15, 0)


UNDER_A_CAP = """
import resource, pathlib, sys
from pwtiar.io.matrices.file import read_matrix, Comm
used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150_000_000,) * 2)
try:
    read_matrix({name!r}, pathlib.Path(), Comm())
except Exception as error:
    print(type(error).__name__, error)
"""


def under_a_cap(path):
    return launch.python(UNDER_A_CAP.format(name=str(path)), timeout=60).stdout


def test_sizes_are_checked_before_they_are_believed(tmp_path):
    (tmp_path / "line.mtx.gz").write_bytes(gzip.compress(HEAD.encode()) + gzip.compress(b"1" * 10**7) * 300)
    assert "InputError" in (said := under_a_cap(tmp_path / "line.mtx.gz")) and "line 2 has over" in said
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(10, 10))
    assert "claims more entries" in under_a_cap(f"{tmp_path}/huge.mat:A")
    np.savez(tmp_path / "b.npz", format=b"csr", shape=(10**9, 10**9), data=[1.0], indices=[0], indptr=[0, 1])
    assert "do not add up" in under_a_cap(tmp_path / "b.npz")


def test_running_out_of_memory_is_not_called_damage(tmp_path):
    io.savemat(tmp_path / "a.mat", {"A": np.zeros((5000, 5000))}, do_compression=True)
    assert "PwtiarError rank 0 ran out of memory" in (said := under_a_cap(tmp_path / "a.mat"))
    assert "damaged" not in said
