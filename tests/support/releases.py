"""Records what a release offers and stores, so that later ones can be held to it.

With the release's code first on the path:  python tests/support/releases.py tests/released/VERSION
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


# Each kind of work, and the line of progress at which its checkpoint was cut.
WORK = {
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


def first_mode(result):
    return result.branches[0][0] if hasattr(result, "branches") else result.modes[0]


def record(folder):
    expected = {}
    for name, (work, last_line) in WORK.items():
        result = work()
        result.save(folder / f"{name}.h5")
        expected[name] = {"document": result.to_dict()}
        if name != "nep":
            values = first_mode(result).field(X, Z)
            expected[name]["field"] = [values.real.tolist(), values.imag.tolist()]

        def stop(line, last_line=last_line):
            if line.startswith(last_line):
                signal.raise_signal(signal.SIGUSR1)

        with contextlib.suppress(pwtiar.Interrupted):
            work(checkpoint=folder / f"{name}.checkpoint", progress=stop)
            raise AssertionError(f"{name} was not stopped")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
