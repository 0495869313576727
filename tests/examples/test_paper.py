"""The script that regenerates the paper, in its quick mode on two ranks."""

import launch
import numpy as np
import pytest
from references import VALUES, mismatch, numbers


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    script = launch.ROOT / "examples" / "paper.py"
    done = launch.finish(launch.start([script, folder, "--quick"], ranks=2))
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Table 1") == 1
    return folder


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def check_table_1(folder):
    rows = table(folder / "table1.csv")
    assert list(rows["n"]) == [132, 462]
    for row in rows:
        found = [complex(row["re_1"], row["im_1"]), complex(row["re_2"], row["im_2"])]
        grid, step = f"{row['nx']}x{row['nz']}", (2 / np.pi + 0.4) / (row["nx"] + 1)
        assert found == pytest.approx(list(numbers(VALUES["tausch_grid"]["gamma"][grid])), abs=2e-9)
        assert found == pytest.approx(list(numbers(VALUES["tausch_paper"]["gamma"][grid])), abs=0.2 * step**2)


def check_table_2(folder):
    rows = table(folder / "table2.csv")
    assert list(rows["method"]) == ["iar", "tiar", "wtiar"] * 2 and set(rows["steps"]) == {40}
    # IAR's k-th vector has k blocks.
    assert rows["basis_mb"][3] == pytest.approx(16e-6 * 462 * sum(range(1, 42)))


def check_residuals(folder):
    rows = table(folder / "tausch-residuals.csv")
    early, last = rows[rows["step"] == 5], rows[rows["step"] == 40]
    assert mismatch(last["re"] + 1j * last["im"], numbers(VALUES["tausch_grid"]["gamma"]["20x21"])) < 1e-2
    assert last["E"].max() < 0.01 * early["E"].min()
    assert table(folder / "jarlebring-residuals.csv")["E"].min() < 1e-13


def check_fourier_decay(folder):
    """Exponential in the flat layer, and only algebraic on the teeth."""
    rows = table(folder / "tausch-fourier.csv")
    far = rows[abs(rows["k"]) > 6]
    assert far["bottom"].max() < 1e-8 and 1e-6 < far["top"].min() < far["top"].max() < 1e-3


def test_tables_and_figures(output):
    for check in (check_table_1, check_table_2, check_residuals, check_fourier_decay):
        check(output)
    kinds = ("geometry", "spectrum", "eigenfunction", "residuals")
    each = {f"{case}-{kind}" for case in ("tausch", "jarlebring") for kind in kinds}
    pictures = {file.stem for file in output.glob("*.png") if file.stat().st_size > 10_000}
    assert pictures == each | {"tausch-fourier", "time-and-memory", "time-by-phase"}
