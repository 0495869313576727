"""Records what a release offers and stores, so that later ones can be held to it.

With the release's code first on the path:  python tests/support/releases.py tests/released/VERSION
Folder 1.0 is of commit bb1c50f, and 1.1 of commit abd276e, which still called itself 1.0.0.
Never run it again to mend a test; a new release gets a new folder.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import signal
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np

import pwtiar

X, Z = [-0.4, 0.05, 0.18, 0.6], [0.1, 0.5, 0.9, -0.2]


def delay_problem():
    n = 40
    laplacian = np.diag(np.full(n, -2.0)) + np.eye(n, k=1) + np.eye(n, k=-1)
    return [(20 * laplacian, "1"), (np.eye(n), "-x"), (np.diag(np.cos(np.arange(n))), "exp(-x)")]


def windowless():
    return pwtiar.load_case("soi-coupler", **{"search.n_eff": None, "search.max_imag": None})


def short_coupler():
    changes = {"device.periods": 4, "fiber.waist": 2, "fiber.position": 3, "optimize.iterations": 4}
    return pwtiar.load_case("coupler-device", **changes)


def strip():
    return pwtiar.load_case("strip", **{"search.n_eff": [2.2, 2.7]})


# Each kind of work that a release added, and the line of progress at which its checkpoint was cut.
WORK_1_0 = {
    "fitted": (lambda **k: pwtiar.solve("soi-coupler", accuracy=1e-5, derivative="fill", **k), "step 6 "),
    "refining": (lambda **k: pwtiar.solve("soi-coupler", accuracy=1e-7, **k), "level 2"),
    "windowless": (lambda **k: pwtiar.solve(windowless(), accuracy=1e-3, **k), "level 1"),
    "grid": (lambda **k: pwtiar.solve("tausch", nx=10, nz=11, **k), "step 9 "),
    "sweep": (
        lambda **k: pwtiar.sweep("soi-coupler", "period=0.272:0.3:11", accuracy=1e-3, **k),
        "points between",
    ),
    "tune": (
        lambda **k: pwtiar.tune("soi-coupler", "period=0.6:0.66", "angle_deg=10", accuracy=1e-3, **k),
        "trying",
    ),
    "nep": (lambda **k: pwtiar.solve_nep(delay_problem(), target=-1, radius=2, **k), "step 8 "),
}
# That release could not stop a single `diffract` or `device`, so those have no checkpoint.
WORK_1_1 = {
    "resonances": (lambda **k: pwtiar.resonances("gold-slits", accuracy=1e-3, **k), "step 5 "),
    "bands": (
        lambda **k: pwtiar.resonances("resonant-filter", "k=0:0.01:3", accuracy=1e-3, **k),
        "first points: 1 of 3",
    ),
    "diffract": (lambda **k: pwtiar.diffract("metal-lamellar", accuracy=1e-2, **k), None),
    "diffraction_spectrum": (
        lambda **k: pwtiar.diffract("resonant-filter", "wavelength=0.84:0.86:3", accuracy=1e-3, **k),
        "step 4 ",
    ),
    "diffraction_points": (
        lambda **k: pwtiar.diffract("resonant-filter", "period=0.5:0.51:3", accuracy=1e-3, **k),
        "points: 1 of 3",
    ),
    "device": (lambda **k: pwtiar.device(short_coupler(), accuracy=1e-2, **k), None),
    "device_spectrum": (
        lambda **k: pwtiar.device("cost268", "wavelength=0.83:0.85:3", accuracy=1e-2, **k),
        "points: 1 of 3",
    ),
    "optimize": (lambda **k: pwtiar.optimize(short_coupler(), accuracy=1e-2, **k), "iteration 2"),
    "fitted_grid": (lambda **k: pwtiar.solve("tausch", nx=40, **k), "step 2 "),
    "oblique": (
        lambda **k: pwtiar.solve(pwtiar.load_case("soi-coupler", **{"search.n_y": 0.3}), accuracy=1e-2, **k),
        "step 5 ",
    ),
    "straight_3d": (lambda **k: pwtiar.solve("strip", accuracy=1e-3, **k), "level 1"),
    "periodic_3d": (lambda **k: pwtiar.solve("sidewall-bragg", accuracy=1e-2, **k), "step 6 "),
    "sweep_3d": (
        lambda **k: pwtiar.sweep(strip(), "wavelength=1.54:1.56:3", accuracy=1e-2, **k),
        "first points: 1 of 3",
    ),
    "resonances_3d": (lambda **k: pwtiar.resonances("nanobeam", accuracy=0.1, **k), "step 5 "),
    "diffract_3d": (lambda **k: pwtiar.diffract("membrane", accuracy=0.1, **k), None),
}
WORK = {"1.0": WORK_1_0, "1.1": WORK_1_1}


def parameters(function):
    """Each parameter's name, how it may be passed, and its default."""
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(function).parameters.values()
        if not item.name.startswith("_")
    ]


def members(kind):
    names = {*dir(kind), *(item.name for item in (fields(kind) if is_dataclass(kind) else ()))}
    return {
        name: parameters(member) if inspect.isroutine(member := getattr(kind, name, None)) else None
        for name in sorted(names - set(dir(Exception)))
        if not name.startswith("_")
    }


def flags(*command):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        importlib.import_module("pwtiar.cli.main").main([*command, "--help"])
    return sorted(set(re.findall(r"(?<=[ \[])--[a-z][\w-]*", text.getvalue().partition("\n\n")[0])))


def keys(document, place=""):
    """The path of every key of a JSON document. The phases of `seconds` depend on the run."""
    if isinstance(document, list):
        return {key for item in document for key in keys(item, place)}
    if not isinstance(document, dict):
        return set()
    names = ["total"] if place == "seconds." else document
    return {key for name in names for key in (place + name, *keys(document[name], f"{place}{name}."))}


def interface():
    public = {name: getattr(pwtiar, name) for name in pwtiar.__all__ if name != "__version__"}
    commands = [name for name in importlib.import_module("pwtiar.cli.main").COMMANDS if name != "scaling"]
    commands += ["scaling strong", "scaling weak", "scaling report"]
    return {
        "calls": {name: parameters(item) for name, item in public.items() if not _is_error(item)},
        "classes": {name: members(item) for name, item in public.items() if inspect.isclass(item)},
        "flags": {command: flags(*command.split()) for command in commands},
    }


def _is_error(item):
    return inspect.isclass(item) and issubclass(item, Exception)


def field_owner(result):
    """The first mode of a result, or else the result itself."""
    if hasattr(result, "branches"):
        return result.branches[0][0]
    return result.modes[0] if hasattr(result, "modes") else result


def field_sample(result):
    """A value of the field, as tests/stored/kinds holds it for the kinds that have one."""
    owner = result.modes[0] if hasattr(result, "modes") else result
    value = complex(owner.field(0.1, 0.2)) if hasattr(owner, "field") else 0j
    return [value.real, value.imag]


def record_checkpoint(work, last_line, path):
    def stop(line):
        if line.startswith(last_line):
            signal.raise_signal(signal.SIGUSR1)

    with contextlib.suppress(pwtiar.Interrupted):
        work(checkpoint=path, progress=stop)
        raise AssertionError(f"{path.name} was not stopped")


def record(folder):
    expected = {}
    for name, (work, last_line) in WORK[folder.name].items():
        work().save(folder / f"{name}.h5")
        result = pwtiar.load_result(folder / f"{name}.h5")
        expected[name] = {"document": result.to_dict()}
        if hasattr(field_owner(result), "field"):
            with contextlib.suppress(pwtiar.InputError):  # the points of a band diagram keep no field
                values = field_owner(result).field(X, Z)
                expected[name]["field"] = [values.real.tolist(), values.imag.tolist()]
        if last_line:
            record_checkpoint(work, last_line, folder / f"{name}.checkpoint")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
