"""Made the files beside it:  python tests/stored/make.py

They are what a release wrote in format 1, and every later one must open them. Once they have been released,
do not run this again to mend a test; a new format gets new files.
"""

import json
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np

import pwtiar

HERE = Path(__file__).parent
GRID = {"nx": 6, "nz": 15}
X, Z = [-0.4, 0.05, 0.18, 0.6], [0.1, 0.5, 0.9, -0.2]


def stop_midway(line):
    if line.startswith("step 6 "):
        signal.raise_signal(signal.SIGUSR1)


def main():
    case = pwtiar.load_case(HERE / "case.toml")
    rod = pwtiar.Circle(center=(0.11, 0.3), radius=0.08, material=pwtiar.Material(index=1.444))
    round_case = pwtiar.Case(
        **{name: getattr(case, name) for name in ("unit", "wavelength", "period", "substrate", "cover")},
        layers=[pwtiar.Layer(thickness=0.22, material=pwtiar.Material(index=3.48))],
        shapes=[rod],
        search=pwtiar.Search(n_eff=(2.3, 2.8), max_imag=0.12),
    )
    results = {
        "tensor": pwtiar.solve(case, accuracy=1e-4, derivative="fill"),
        "triangles": pwtiar.solve(round_case, accuracy=1e-2),
    }
    expected = {}
    for name, result in results.items():
        result.save(HERE / f"{name}.h5")
        values = result.modes[0].field(X, Z)
        expected[name] = {
            "document": result.to_dict(),
            "field": [X, Z, *np.array([values.real, values.imag]).tolist()],
        }
    results["tensor"].save(HERE / "tensor.csv")

    shutil.rmtree(HERE / "checkpoint", ignore_errors=True)
    with suppress(pwtiar.Interrupted):
        pwtiar.solve(case, checkpoint=HERE / "checkpoint", progress=stop_midway, **GRID)
    expected["checkpoint"] = {"options": GRID, "next": "step 7 "}
    (HERE / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
