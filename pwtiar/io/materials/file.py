"""Material files: the YAML of refractiveindex.info, and tables from spreadsheets."""

import os
import re
from pathlib import Path

from pwtiar.case import Material
from pwtiar.case.values import At
from pwtiar.io.materials.table import parse_csv
from pwtiar.io.materials.yaml_file import parse_yaml
from pwtiar.io.text import read_text


def read_material(path: str | os.PathLike[str]) -> Material:
    """The material in a refractiveindex.info YAML file, or in a CSV table of wavelength, n and k."""
    text = read_text(path, "material file")
    file = Path(path)
    is_yaml = file.suffix.lower() in (".yml", ".yaml") or re.search(r"^DATA *:", text, re.MULTILINE)
    with At(f"material file {file}"):
        return Material((parse_yaml if is_yaml else parse_csv)(text, file.name))
