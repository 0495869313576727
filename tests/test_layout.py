"""The shape of the package. lint-imports holds its layers; this holds what lies within them."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from launch import ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "pwtiar").rglob("*.py")
}


def imported(path):
    """Modules of the package that a file imports anywhere, in functions and for type checkers too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module in FILES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


def test_imports_go_in_no_circle():
    graph = {name: set(imported(path)) for name, path in FILES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES) > 100  # or it raises CycleError


def test_no_folder_has_more_than_16_modules():
    sizes = Counter(path.parent for path in FILES.values() if path.name != "__init__.py")
    assert not {str(folder): size for folder, size in sizes.items() if size > 16}


def test_a_class_name_means_one_thing():
    classes = (node for path in FILES.values() for node in ast.parse(path.read_text()).body)
    names = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1 and not name.startswith("_")]
