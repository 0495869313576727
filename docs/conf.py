"""Sphinx's settings for the manual. From the top of the repository:

    .venv/bin/sphinx-build -W -c docs . build/manual

The pages are plain Markdown, so that they read well in the repository too. What only Sphinx understands is
added here while it reads them: the table of contents to the README, and the docstrings to docs/api.md.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import pwtiar  # noqa: E402

project = "pwtiar"
release = pwtiar.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "examples/README.md"]
exclude_patterns = [".*", "build"]

html_theme = "furo"
html_title = f"pwtiar {release}"
html_show_copyright = False
myst_heading_anchors = 4
suppress_warnings = [
    "misc.highlighting_failure"
]  # the pages show fragments of TOML, which are no whole files

default_role = "literal"  # the docstrings quote names in single backticks
autodoc_typehints = "none"  # their sections give the types in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False


def contents(readme: str) -> str:
    """Return a table of contents with every page, in the order of the README's table "Manual"."""
    listed = re.findall(r"\]\(([\w/-]+\.md)\)", readme.partition("\n## Manual\n")[2])
    others = sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))
    pages = dict.fromkeys([*listed, *others])
    return "\n".join(["```{toctree}", ":hidden:", "", *pages, "```"])


def reference() -> str:
    """Return the sections of the API reference, with an entry for each name in `pwtiar.__all__`."""
    sections: dict[str, list[str]] = {"Functions": [], "Classes": [], "Exceptions": []}
    for name in pwtiar.__all__:
        value = getattr(pwtiar, name)
        if inspect.isfunction(value):
            sections["Functions"].append(f".. autofunction:: pwtiar.{name}")
        elif inspect.isclass(value) and issubclass(value, BaseException):
            sections["Exceptions"].append(f".. autoexception:: pwtiar.{name}")
        elif inspect.isclass(value):
            sections["Classes"].append(f".. autoclass:: pwtiar.{name}\n   :members:\n   :inherited-members:")
    return "\n\n".join(
        f"## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```"
        for title, entries in sections.items()
    )


def extend_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += f"\n{contents(source[0])}\n"
    elif page == "docs/api":
        source[0] += f"\n{reference()}\n"


def escape_formulas(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Keep reStructuredText from taking the bars of |E| or the star of H* for markup."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example:
            lines[number] = re.sub(
                r"(`[^`]*`)|(\||(?<=\w)\*)", lambda found: found[1] or f"\\{found[2]}", line
            )


def hide_constructor(
    app: Sphinx, what: str, name: str, value: Any, options: Any, signature: str | None, returned: str | None
) -> tuple[str, str] | None:
    """Show no signature for a class with private arguments, which is a result that users only read."""
    if what == "class" and re.search(r"\b_\w", signature or ""):
        return "", ""
    return None


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", extend_page)
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)  # before napoleon adds markup
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("build-finished", add_front_page)
