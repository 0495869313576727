"""The README's and the manual's examples run and print what the pages say, and their links lead somewhere.

After a block of commands, a comment such as <!-- prints: MAIN | 0.54 --> lists the words and numbers that the
text quotes from their output. Each must stand both in the text before the next block and in that output.
A TOML block that begins with a comment such as `# wire.toml` is a file that the reader is told to save.
"""

import re
import shlex
from decimal import Decimal

import pytest
from launch import ROOT, pwtiar, python

import pwtiar as package

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLAIMS = r"<!-- prints: (.*?) -->"
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
FAILURES = r"NOT CONVERGED|\b0 modes"  # which a page must own up to


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def run_commands(block, folder):
    """Return all that the commands of a block print."""
    printed = ""
    for line in block.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "./run"
        arguments, file = (arguments[:-2], arguments[-1]) if ">" in arguments else (arguments, None)
        ranks, arguments = (
            (int(arguments[1]), arguments[2:]) if arguments[:1] == ["-n"] else (None, arguments)
        )
        done = pwtiar(*arguments, ranks=ranks, cwd=folder)
        assert done.returncode == 0 and done.stdout, f"{line}\n{done.stderr}"
        if file:
            (folder / file).write_text(done.stdout)
        printed += done.stdout
    return printed


def shows(printed, claim):
    """Whether the output has these words, or a number that rounds to this one."""
    claim = claim.replace("\N{MINUS SIGN}", "-").replace("- ", "-")
    if not re.fullmatch(NUMBER, claim):
        return claim in printed
    half_a_digit = 0.5 * 10.0 ** Decimal(claim).as_tuple().exponent
    numbers = re.findall(NUMBER, printed.replace(" - ", " -"))
    return any(abs(float(number) - float(claim)) <= half_a_digit for number in numbers)


def false_claims(text, printed):
    """Return what is wrong in the text that follows a block of commands."""
    prose = re.sub(CLAIMS, "", text)
    claims = [claim.strip() for listed in re.findall(CLAIMS, text) for claim in listed.split("|")]
    return [
        *(f"not printed: {claim}" for claim in claims if not shows(printed, claim)),
        *(f"not said by the page: {claim}" for claim in claims if claim not in " ".join(prose.split())),
        *(f"not mentioned: {bad}" for bad in re.findall(FAILURES, printed) if bad not in prose),
    ]


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands(page, tmp_path):
    for block in blocks(page, "toml"):
        if named := re.match(r"# ([\w-]+\.toml)\n", block):
            (tmp_path / named[1]).write_text(block)
    _, *parts = re.split(r"^```console\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    for block, text in zip(parts[::2], parts[1::2], strict=True):
        printed = run_commands(block, tmp_path)
        assert not false_claims(text, printed), f"{block}\n{printed}"


def test_a_false_claim_is_caught():
    text = "The `MAIN` mode has 2.69 - 0.02i. <!-- prints: MAIN | 2.69 -->"
    assert not false_claims(text, "2.6912 - 0.0212i, MAIN")
    assert false_claims(text, "2.6951 - 0.0212i, MAIN") == ["not printed: 2.69"]
    assert false_claims(text.replace("has 2.69", "has 3"), "2.69 MAIN") == ["not said by the page: 2.69"]
    assert len(false_claims(text, "0 modes; NOT CONVERGED")) == 4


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
