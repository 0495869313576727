"""An option is declared once, and the functions, the commands and the solvers' records all follow."""

import argparse
import inspect
from dataclasses import dataclass

import pytest

import pwtiar
from pwtiar.api.calls import takes
from pwtiar.cli.arguments import add_options, keywords
from pwtiar.options import GuideOptions, RunOptions, choice_option, declarations
from pwtiar.problems.modes.options import Options


@dataclass(frozen=True)
class DemoCall(GuideOptions):
    case: str
    first_guess: str | None = choice_option(None, ("fitted", "cold"), "where the shifts come from")


@takes(DemoCall)
def demo(call: DemoCall) -> DemoCall:
    """Return the arguments.

    {options}
    """
    return call


def test_one_declaration_gives_the_keyword_the_check_the_help_and_the_flag():
    parameter = inspect.signature(demo).parameters["first_guess"]
    assert (parameter.kind, parameter.default) == (parameter.KEYWORD_ONLY, None)
    assert 'first_guess\n    Where the shifts come from: "fitted", "cold".' in inspect.getdoc(demo)
    with pytest.raises(pwtiar.InputError, match="unknown first guess 'cool'; did you mean 'cold'"):
        demo("tausch", first_guess="cool")
    parser = argparse.ArgumentParser()
    add_options(parser, DemoCall)
    given = keywords(parser.parse_args(["--first-guess", "cold", "--nx", "4"]))
    assert demo(case="tausch", **given) == DemoCall("tausch", first_guess="cold", nx=4)


def test_a_wrong_keyword_names_the_function():
    with pytest.raises(TypeError, match=r"sweep\(\) got an unexpected keyword argument 'steps'"):
        pwtiar.sweep("soi-coupler", "period=0.5:0.6:2", steps=3)


def test_an_accuracy_of_1e_6_is_not_taken_for_the_default():
    assert Options.of(GuideOptions(accuracy=1e-6), default_accuracy=1e-3).accuracy == 1e-6
    assert Options.of(GuideOptions(), default_accuracy=1e-3).accuracy == 1e-3


@pytest.mark.parametrize("name", [name for name in pwtiar.__all__ if name.islower() and name[0] != "_"])
def test_every_function_that_solves_takes_the_options_of_a_run(name):
    parameters = inspect.signature(getattr(pwtiar, name)).parameters
    assert (declarations(RunOptions).keys() <= parameters.keys()) != name.startswith(("load_", "save_"))
