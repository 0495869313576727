"""Made the files in kinds/:  PYTHONPATH=tests/support python tests/stored/kinds.py

They are format 1 of the results beyond `solve`. Once they have been released, do not run this again to mend
a test; a new format gets new files.
"""

import json
from pathlib import Path

from releases import field_sample

import pwtiar
from pwtiar.io.results import spatial

FOLDER = Path(__file__).with_name("kinds")
SMALL = {"device.periods": 4, "fiber.waist": 2, "fiber.position": 3, "optimize.iterations": 2}
WORK = {
    "resonances": lambda: pwtiar.resonances("gold-slits", accuracy=1e-2),
    "bands": lambda: pwtiar.resonances("resonant-filter", "k=0:0.01:2", accuracy=1e-3),
    "diffract": lambda: pwtiar.diffract("metal-lamellar", accuracy=0.5),
    "diffraction_spectrum": lambda: pwtiar.diffract(
        "resonant-filter", "wavelength=0.84:0.86:3", accuracy=1e-3
    ),
    "device": lambda: pwtiar.device(pwtiar.load_case("coupler-device", **SMALL), accuracy=1e-2),
    "device_spectrum": lambda: pwtiar.device("cost268", "wavelength=0.83:0.85:2", accuracy=1e-2),
    "optimize": lambda: pwtiar.optimize(pwtiar.load_case("coupler-device", **SMALL), accuracy=1e-2),
    "vector": lambda: pwtiar.solve("strip", accuracy=0.1),
}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    expected = {}
    spatial._STORED = 100  # samples, to keep the file small
    for name, work in WORK.items():
        result = work()
        result.save(FOLDER / f"{name}.h5")
        document = {key: value for key, value in result.to_dict().items() if key != "patterns"}
        expected[name] = {"document": document, "field": field_sample(result)}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
