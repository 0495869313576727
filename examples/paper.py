"""The tables and figures of section 5 of Jarlebring, Mele and Runborg (SIAM J. Sci. Comput. 39, 2017).

    .venv/bin/python examples/paper.py results/paper --quick          # about 15 s on one core
    .venv/bin/python examples/paper.py results/paper --largest 160    # about 2 min, and 4.3 GB for IAR
    mpiexec -n 2 .venv/bin/python examples/paper.py results/paper     # about 6 min

The figures use the grid 640 x 641, or --largest if that is smaller. --largest 3000 fills all of table 1.
The paper prints its first shift as -3 + i pi; its results come from -3 - i pi.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pwtiar
from pwtiar.fem.grid import Grid, schur_solver
from pwtiar.fem.problem import WaveguideOperator

# These are private. They serve to look at every step's Ritz values, and to let rank 0 alone write.
from pwtiar.monitor import Monitor
from pwtiar.nep.factors import Factors
from pwtiar.nep.krylov.subspace import Subspace
from pwtiar.nep.krylov.tiar import Wtiar
from pwtiar.parallel.comm import Comm
from pwtiar.parallel.runtime import single_threaded

GRIDS = (10, 20, 40, 80, 160, 320, 640, 1280, 2560, 3000)
SHIFTS = {"tausch": -3 - np.pi * 1j, "jarlebring": -2 - np.pi * 1j}
LARGEST = {"iar": 160, "tiar": 640, "wtiar": 1280}  # IAR's basis takes 2 GB at 160, and 8 GB at 320
PHASES = ("factor", "solve", "multiply", "orthogonalize")  # of the algorithms as the paper states them
COMM = Comm.of()


def say(text):
    if COMM.rank == 0:
        print(text, flush=True)


def save_table(path, rows):
    if COMM.rank == 0:
        with open(path, "w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)


def save_figure(path, figure):
    if COMM.rank == 0:
        figure.savefig(path, dpi=130)


def new_axes(title, columns=1, **labels):
    figure = Figure(figsize=(3 + 3.6 * columns, 4.4), layout="constrained")
    figure.suptitle(title, fontsize="medium")
    return figure, figure.subplots(1, columns, subplot_kw=labels)


def eigenvalue_table(grids, folder):
    """Table 1. The solver's own shifts and stopping give the eigenvalues of each grid to 1e-9."""
    say(f"Table 1\n{'n':>10} {'nx':>5} {'nz':>5}   {'first eigenvalue':<30} second eigenvalue")
    rows = []
    for nx in grids:
        result = pwtiar.solve("tausch", nx=nx, nz=nx + 1)
        if not result.converged or len(result.modes) != 2:
            raise SystemExit(f"two modes were expected:\n{result}")
        first, second = sorted((mode.gamma for mode in result.modes), key=np.imag)
        say(f"{result.n:10,} {nx:5} {nx + 1:5}   {first:<30.9f} {second:.9f}")
        parts = {"re_1": first.real, "im_1": first.imag, "re_2": second.real, "im_2": second.imag}
        rows.append({"n": result.n, "nx": nx, "nz": nx + 1, **parts})
        save_table(folder / "table1.csv", rows)


def basis_megabytes(method, n, steps):
    """Counted, as in the paper: IAR keeps a triangle of long vectors, the others Z and the tensor."""
    size = steps + 1
    return 16e-6 * (n * size * (size + 1) / 2 if method == "iar" else n * size + size**3)


def cost_table(grids, steps, folder):
    """Table 2, from runs of the paper's recipe: one shift, a fixed number of steps, Ritz values of H."""
    say(f"\nTable 2: {steps} steps on {COMM.size} rank(s), without assembly and extraction")
    say(f"{'n':>10} {'nx':>5} {'method':>7} {'seconds':>9} {'basis (MB)':>11}")
    rows = []
    for nx in grids:
        for method in (name for name, largest in LARGEST.items() if nx <= largest):
            recipe = {"method": method, "shift": SHIFTS["tausch"], "steps": steps, "extraction": "hessenberg"}
            try:
                result = pwtiar.solve("tausch", nx=nx, nz=nx + 1, **recipe)
            except pwtiar.InputError as error:  # too little memory
                say(f"{'':>10} {nx:5} {method:>7}   {error}")
                continue
            phases = {name: result.seconds[name] for name in PHASES}
            seconds, megabytes = sum(phases.values()), basis_megabytes(method, result.n, steps)
            say(f"{result.n:10,} {nx:5} {method:>7} {seconds:9.2f} {megabytes:11.1f}")
            row = {"n": result.n, "nx": nx, "nz": nx + 1, "method": method, "steps": result.steps}
            rows.append(row | {"seconds": seconds, "basis_mb": megabytes} | phases)
            save_table(folder / "table2.csv", rows)
    return rows


def cost_figures(rows, steps, folder):
    title = f"tausch, {steps} steps on {COMM.size} rank(s)"
    costs, (time, memory) = new_axes(title, 2, xlabel="unknowns n", xscale="log", yscale="log")
    shares, bars = new_axes(title, 3, xlabel="unknowns n", ylim=(0, 100))
    for method, style, axes in zip(LARGEST, ("o-", "s-", "^--"), bars, strict=True):
        own = [row for row in rows if row["method"] == method]
        n, seconds, megabytes = (np.array([row[key] for row in own]) for key in ("n", "seconds", "basis_mb"))
        time.plot(n, seconds, style, label=method.upper())
        memory.plot(n, megabytes, style, label=method.upper())
        bottom = np.zeros(len(own))
        for phase in PHASES:
            percent = 100 * np.array([row[phase] for row in own]) / seconds
            axes.bar([f"{size:,}" for size in n], percent, bottom=bottom, label=phase)
            bottom += percent
        axes.set_title(method.upper(), fontsize="medium")
        axes.tick_params("x", labelrotation=45)
    time.set_ylabel("time (s)")
    memory.set_ylabel("storage of the basis (MB)")
    time.legend()
    bars[0].set_ylabel("share of the time (%)")
    bars[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    save_figure(folder / "time-and-memory.png", costs)
    save_figure(folder / "time-by-phase.png", shares)


def residual_history(result, targets, steps):
    """For each step of WTIAR and each target: the nearest Ritz value of H, and its residual E."""
    grid = Grid(result.case.guide(), result.nx, result.nz, schur_solver)
    shift = SHIFTS[result.case.name]
    problem = WaveguideOperator(grid, COMM, Monitor()).on("decaying", shift)
    with single_threaded(), problem.operator, Factors(problem) as factors:
        subspace, solver = Subspace(problem, steps + 1), factors.at(shift)
        start = subspace.extend(solver.solve(problem.source(0)))
        arnoldi = Wtiar(subspace, solver, problem.series(shift, steps), start)
        while not arnoldi.exhausted:
            arnoldi.step()
            values, coefficients = COMM.decide(arnoldi.ritz)
            for number, target in enumerate(targets, 1):
                nearest = abs(values - target).argmin()
                gamma, vector = values[nearest], subspace.basis.combine(coefficients[nearest])
                residual = problem.residual(gamma, vector / COMM.norm(vector))
                yield {
                    "step": arnoldi.steps,
                    "mode": number,
                    "re": gamma.real,
                    "im": gamma.imag,
                    "E": residual,
                }


def residual_figure(result, steps, folder):
    # On a coarse grid, modes next to the axis may lie just across it.
    targets = [mode.gamma for mode in result.modes + result.candidates if mode.gamma.real > -1.5]
    rows = list(residual_history(result, targets, steps))
    name = result.case.name
    title = f"{name}, grid {result.nx} x {result.nz}, WTIAR at the shift {SHIFTS[name]:.3f}"
    figure, axes = new_axes(title, xlabel="step", ylabel="relative residual E", yscale="log")
    for number, gamma in enumerate(targets, 1):
        history = np.array([(row["step"], row["E"]) for row in rows if row["mode"] == number])
        axes.plot(*history.T, "-" if number <= 10 else "--", linewidth=1, label=f"{gamma:.4f}")
    axes.legend(title="γ", loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    save_table(folder / f"{name}-residuals.csv", rows)
    save_figure(folder / f"{name}-residuals.png", figure)


def fourier_figure(result, folder):
    """The trace on the teeth has a jump in its second derivative, so its coefficients fall only slowly."""
    mode, z = min(result.modes, key=lambda mode: mode.gamma.imag), np.arange(result.nz) / result.nz
    k = np.fft.fftshift(np.fft.fftfreq(result.nz, 1 / result.nz)).round().astype(int)
    title = f"tausch, grid {result.nx} x {result.nz}, γ = {mode.gamma:.4f}"
    figure, axes = new_axes(title, xlabel="harmonic k", ylabel="|Fourier coefficient|", yscale="log")
    columns = {"k": k}
    for name, x, label in (("bottom", 0, "$u(x_-, z)$"), ("top", 2 / np.pi + 0.4, "$u(x_+, z)$")):
        trace = mode.field(x, z) * np.exp(-mode.gamma * z)
        columns[name] = abs(np.fft.fftshift(np.fft.fft(trace, norm="forward")))
        axes.plot(k, columns[name], ".", label=label)
    axes.legend()
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    save_table(folder / "tausch-fourier.csv", rows)
    save_figure(folder / "tausch-fourier.png", figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the tables and figures go")
    parser.add_argument("--largest", type=int, choices=GRIDS[1:], default=640, metavar="NX", help="(640)")
    parser.add_argument("--quick", action="store_true", help="grids up to 20 x 21, and 40 steps")
    arguments = parser.parse_args()
    folder, (largest, steps) = arguments.folder, (20, 40) if arguments.quick else (arguments.largest, 100)
    COMM.decide(lambda: folder.mkdir(parents=True, exist_ok=True))
    grids = [nx for nx in GRIDS if nx <= largest]

    eigenvalue_table(grids, folder)
    cost_figures(cost_table(grids, steps, folder), steps, folder)
    for name in SHIFTS:
        result = pwtiar.solve(name, nx=min(largest, 640))
        say(f"\n{result}")
        result.plot(folder / f"{name}-geometry.png", "geometry")
        result.plot(folder / f"{name}-spectrum.png", "spectrum")
        result.plot(folder / f"{name}-eigenfunction.png", part="abs", periods=6)
        residual_figure(result, steps, folder)
        if name == "tausch":
            fourier_figure(result, folder)


if __name__ == "__main__":
    main()
