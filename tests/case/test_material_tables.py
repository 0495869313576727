"""Tables in the forms that people keep. The values are made up."""

import json

import pytest

import pwtiar
from pwtiar import Case, InputError

EV = 1.2398419843320026
INDEX = 2.01 + 0.001j
EPS = INDEX**2


@pytest.fixture
def read(tmp_path):
    def read(text, name="film.txt", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return pwtiar.load_material(tmp_path / name, **options)

    return read


def rows(separator, first=1500, second=1600):
    return f"\n{first}{separator}2.01{separator}0.001\n{second}{separator}2.00{separator}0.002\n"


def eps_rows(loss=EPS.imag):
    return f"\n1500,{EPS.real!r},{loss!r}\n1600,4,0.004\n"


@pytest.mark.parametrize(
    "text",
    [
        "Wavelength (nm)\tn Film\tk Film" + rows("\t"),
        "Wavelength (nm)   n Film   k Film" + rows(" "),
        "Wavelength (nm),Film_n,Film_k" + rows(","),
        "Wavelength/nm;Refractive index (SiN);Extinction coefficient (SiN)" + rows(";"),
        "% lambda(um) n k" + rows(" ", 1.5, 1.6),
        "%lambda [um]  n  k" + rows("   ", 1.5, 1.6),
        "%\tlambda (nm)\tn\tk" + rows("\t"),
        "! wavelength_nm n k" + rows("\t"),
        "// wavelength (nm), n, k" + rows("  "),
        "# wavelength(nm) n k" + rows(", "),
        "; Measured n and k against wavelength\n;  Lambda (A)   n   k\n;-----" + rows("  ", 15000, 16000),
        "Wavelength (Å),n,k" + rows(",", 15000, 16000),
        "Angstroms,n',n''" + rows(",", 15000, 16000),
        "Energy (eV),n,k" + rows(",", EV / 1.5, 0.7),
        "eV Re(n) Im(n)" + rows(" ", EV / 1.5, 0.9),
        "Wavenumber (cm⁻¹),n,k" + rows(",", 1e4 / 1.5, 7000),
        "wavenumber [1/cm],n,k" + rows(",", 1e4 / 1.5, 6000),
        "f (THz),n,k" + rows(",", 299.792458 / 1.5, 190),
        "Wavelength (nm),e1,e2" + eps_rows(),
        "λ (nm),ε₁,ε₂" + eps_rows(),
        "wavelength (nm),eps',eps''" + eps_rows(),
        "wavelength (nm),Re(epsilon),Im(epsilon)" + eps_rows(),
        "wavelength (nm),permittivity,loss tangent" + eps_rows(EPS.imag / EPS.real),
        "Index,Wavelength (nm),n_film,k\n1,1500,2.01,0.001\n2,1550,2,0\n3,1600,2,0",
        "N,Wavelength (nm),n,k\n0,1500,2.01,0.001\n1,1550,2,0",
        "# wavelength(nm) n k\n1 1500 2.01 0.001\n2 1550 2 0",
        "Energy (eV),Wavelength (nm),e1,e2,n,k,n err\n0.8,1500,9,9,2.01,0.001,1\n0.7,1600,9,9,2,0,1",
        "wl (nm),n,wl (nm),k\n1500,2.01,1400,0.001\n1600,2,1500,0.001",
        "wavelength (nm),n,k\n1400,2,0\n1450,2,0\nwavelength (nm),n,k" + rows(","),
        "My film\nnm\nnk" + rows("\t"),
        "\nANGSTROMS\nNK" + rows(" ", 15000, 16000),
        f"My film\neV\ne1e2\n{EV / 1.5} {EPS.real} {EPS.imag}\n0.9 4 0",
        " 2  1.4  1.6  2\n 2.1 0\n 2.01 0.001\n 2.00 0.001\n",
        f"1 {EV / 1.5 - 0.2} {EV / 1.5 + 0.1} 3\n2 0\n2 0\n2.01 0.001\n2 0\nFrom a handbook",
        "VERSION*1*\nFORMAT*1*\nPOINTS*2*\nDATA1*1*1.5e3*2.01*0.001*\nDATA1*2*1.6e3*2.0*0.0*\nEOF*",
        "wavelength (um),n,k\n1.5,2.01,0.001\n1.6,2,0.001\n5,1.6,0.037\n5,1.6,0.038",
    ],
)
def test_each_form_gives_the_index(read, text):
    assert read(text).index_at(1500, "nm") == pytest.approx(INDEX, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (rows("\t"), r"no header.*columns = \["),
        ("Wavelength (nm) n Film k Film" + rows(" "), "3 numbers under 5 titles"),
        ("wavelength (nm),n,k\n1500,2\n1600,2", "no row has a cell for 'k'"),
        ("Index,Wavelength (nm),k\n1,1500,0\n2,1600,0", "no values of n"),
        ("wavelength (nm),n_o,n_e" + rows(","), "'n_o' and 'n_e' are two columns"),
        ("wavelength (nm),film n,glass k" + rows(","), "two materials"),
        ("wavelength (nm),group index,k" + rows(","), "unknown column 'group index'"),
        ("wavelength (nm),n,T (K)" + rows(","), r"unknown column 'T \(K\)'"),
        ("wavelength (nm),n,k (1/cm)" + rows(","), "unknown column"),
        ("wavelength (nm),n,e2" + rows(","), "no values of n, or of e1, alone"),
        ("energy,n,k" + rows(","), "unit.*ambiguous"),
        (
            "T = 300 K\nwavelength (nm),n\n1500,3.48\n1600,3.47\n"
            "T = 400 K\nwavelength (nm),n\n1500,3.5\n1600,3.49",
            "'T = 300 K' at line 3 and 'T = 400 K' at line 7",
        ),
        ("A\nwl,n\n1.5,2\n1.6,2\nB\nwl,n\n1.525,3\n1.625,3", "'A' at line 3 and 'B' at line 7"),
        ("A\nwl,n\n1.4,2\n1.5,2\nB\nwl,n\n1.6,3\n1.7,3", "two sets of n"),
        ("wl,n\n1.5,2\n1.6,2\nannealed\n1.59,3\n1.7,3", "line 2 and 'annealed' at line 5"),
        ("wl,n\n1.5,2\n1.55,2\n1.6,2\n1.51,2.01\n1.56,2.01\n1.61,2.01", "line 2 and line 5"),
        ("wl,n,k,T\n1.5,2,0,300\n1.5,2.001,0,400\n1.6,2,0,300\n1.6,2.001,0,400", "two data sets"),
        ("wl,n\n1.4,2\n1.52,2\n1.52,2.5\n1.6,2", "two values at 1.52 um"),
        ("2 1.4 1.6 3\n2 0\n2 0\n2 0", "3 steps.*3 rows"),
        ("wl,n,k\n1.5,2,-1e-6\n1.6,2,-1e-6", "gain = true"),
    ],
)
def test_each_doubt_is_named(read, text, doubt):
    with pytest.raises(InputError, match=doubt):
        read(text).index_at(1.5)


@pytest.mark.parametrize("columns", ["wavelength (nm), -, n, k", ["nm", "-", "n", "k"]])
@pytest.mark.parametrize(
    "text", ["1500\t9\t2.01\t0.001\n1600\t9\t2\t0", "x a b c\n1500 9 2,01 0,001\n1600 9 2 0"]
)
def test_the_case_names_the_columns(tmp_path, text, columns):
    (tmp_path / "film.txt").write_text(text)
    (tmp_path / "case.toml").write_text(
        f"unit = 'nm'\nwavelength = 1500\ncover = 1\n"
        f"[substrate]\nmaterial = 'film.txt'\ncolumns = {columns!r}"
    )
    case = pwtiar.load_case(tmp_path / "case.toml")
    assert Case.from_dict(case.to_dict()).substrate.index_at(1.5) == INDEX


def test_a_negative_k_is_zero_only_within_the_noise(read):
    assert read("wl,n,k\n1.5,2.3,-2e-17\n1.6,2.3,-2e-17").index_at(1.55) == 2.3
    noisy = "wl,n,k\n" + "".join(f"{1 + i / 20},2,{(-1) ** i * 2e-4}\n" for i in range(20))
    assert read(noisy).index_at(1.05) == 2
    amplifier = "wl,n,k\n1.4,3,2\n1.5,3,-1e-3\n1.6,3,-1e-3"
    assert read(amplifier, gain=True).index_at(1.55) == pytest.approx(3 - 1e-3j)


def test_doubts_are_stored_and_told(read):
    apart = read(
        "DATA:\n  - type: formula 5\n    wavelength_range: 0.4 2\n    coefficients: 1.8\n"
        "  - type: tabulated k\n    data: |\n        0.28 0\n        0.29 0\n",
        "film.yml",
    )
    clashing = read("wl,n\n1.4,2\n1.6,2\n1.9,2\n1.9,2.5")
    case = Case(unit="um", wavelength=1.5, substrate=apart, layers=[pwtiar.Layer(0.5, clashing)], cover=1)
    case = Case.from_dict(json.loads(json.dumps(case.to_dict())))
    assert apart.index_at(1.5) == pytest.approx(1.8)
    assert any("loss is unknown" in note for note in pwtiar.solve(case, accuracy=1e-3).notes)
    with pytest.raises(InputError, match="two values at 1.9 um"):
        case.replace(wavelength=1.7)
