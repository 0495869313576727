"""Public functions whose parameters are the fields of a dataclass, so that they can inherit options."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from pwtiar.options import checked, declarations

Parameters = ParamSpec("Parameters")
Call = TypeVar("Call")
Returned = TypeVar("Returned")


def takes(
    kind: Callable[Parameters, Call],
) -> Callable[[Callable[[Call], Returned]], Callable[Parameters, Returned]]:
    """Turn a function of one dataclass record into a function of that record's fields.

    Type checkers, `inspect.signature` and `help` all see the parameters of the constructor of `kind`. The
    function receives the record with its options checked. In its docstring, a line `{options}` becomes the
    NumPy-style entries of the options.
    """

    def decorate(function: Callable[[Call], Returned]) -> Callable[Parameters, Returned]:
        returned = inspect.signature(function).return_annotation
        signature = inspect.signature(kind).replace(return_annotation=returned)

        @functools.wraps(function)
        def public(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(checked(kind(*arguments, **keywords)))

        public.__signature__ = signature  # type: ignore[attr-defined]
        public.__annotations__ = {name: item.annotation for name, item in signature.parameters.items()}
        public.__annotations__["return"] = returned
        public.__doc__ = _with_options(function.__doc__ or "", kind)
        return public

    return decorate


def _with_options(docstring: str, kind: Any) -> str:
    """Return the docstring with an entry for each option of `kind` in place of the line `{options}`."""
    lines = []
    for name, declaration in declarations(kind).items():
        sentence = declaration.help[0].upper() + declaration.help[1:]
        if declaration.choices is not None:
            sentence += ": " + ", ".join(f'"{choice}"' for choice in declaration.choices)
        lines += [name, f"    {sentence}."]
    entries = "\n".join(lines)
    return re.sub(r"(?m)^( *)\{options\}$", lambda match: textwrap.indent(entries, match[1]), docstring)
