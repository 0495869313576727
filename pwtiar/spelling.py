"""Messages about what a user wrote: the name that was probably meant, and values cut to a readable length."""

import difflib
import reprlib
from collections.abc import Iterable

from pwtiar.errors import InputError

_LISTED = 20


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def closest(word: object, choices: Iterable[str]) -> str | None:
    """The choice that `word` most likely misspells, if any."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word)[:100].casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likely choice, or else a list of them."""
    choices = list(choices)
    if match := closest(word, choices):
        return f"did you mean {match!r}?"
    if not choices:
        return "none is defined"
    return "choose from " + ", ".join(choices[:_LISTED]) + (", ..." if len(choices) > _LISTED else "")


def check_keys(table: Iterable[object], known: Iterable[str], where: str = "") -> None:
    """Refuse the first key of `table` that is not known. `where` names the table."""
    known = list(known)
    for key in table:
        if key not in known:
            place = f" in {where}" if where else ""
            raise InputError(f"unknown key {shown(key)}{place}; {suggestion(key, known)}")
