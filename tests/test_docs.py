"""The README's and the manual's examples run, and their links lead somewhere."""

import re
import shlex

import pytest
from launch import ROOT, pwtiar, python

import pwtiar as package

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands(page, tmp_path):
    for line in "".join(blocks(page, "console")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "./run"
        arguments, file = (arguments[:-2], arguments[-1]) if ">" in arguments else (arguments, None)
        ranks, arguments = (
            (int(arguments[1]), arguments[2:]) if arguments[:1] == ["-n"] else (None, arguments)
        )
        done = pwtiar(*arguments, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0 and done.stdout, f"{line}\n{done.stderr}"
        if file:
            (tmp_path / file).write_text(done.stdout)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python(page, tmp_path):
    done = python("\n".join(blocks(page, "python")), cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_readme_shows_real_output():
    (shown,) = blocks(ROOT / "README.md", "text")
    printed = str(package.solve("soi-coupler"))
    rows = [line.rpartition("|")[0] or line for line in shown.splitlines()]  # the last column is rounding
    assert len(rows) > 5 and all(row in printed for row in rows)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([\w./#-]+)\)", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_every_public_name_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    for name in set(package.__all__) - {"__version__"}:
        assert re.search(rf"`{name}\b", manual), name
