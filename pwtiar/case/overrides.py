"""What `--set NAME=VALUE` does to the tables of a case."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pwtiar.case.material import is_file_name
from pwtiar.case.schema import COMMAND_TABLES, KEYS, LISTS, MATERIAL, SUBSTANCES, as_table
from pwtiar.case.search import SHEET_KEYS
from pwtiar.errors import InputError
from pwtiar.materials.builtin import builtin_name
from pwtiar.spelling import shown, suggestion

_ALTERNATIVES = (("wavelength", "frequency"), SUBSTANCES, ("polygon", "circle"))
_PLURALS = {"layers": "layer", "shapes": "shape", "segment": "segments", "patch": "patches", "fibre": "fiber"}
_ARRAYS = ("n_eff", "polygon", "center", "y", "z", "index", "permittivity", "wavelength", "wavelengths")
_OPEN = ("guide", "output", "each", "shared")  # tables whose keys are any names of the case


def apply_overrides(table: dict[str, Any], overrides: Mapping[str, Any], own: Sequence[str] = ()) -> None:
    """Change the tables in place. They need not be valid yet, so an override can mend a file.

    The keys of a command's `own` tables need no prefix.
    """
    if all(overrides.get(name) is not None for name in ("wavelength", "frequency")):
        raise InputError("set the wavelength or the frequency, not both")
    for name, value in overrides.items():
        try:
            _set(table, str(name).strip(), _interpret(value), own)
        except InputError as error:
            raise InputError(f"cannot set {shown(name)}: {error}") from None
    search = table.get("search")
    if "search.sheet" in overrides and isinstance(search, dict):
        # The old sheet's window means nothing on the new one.
        for sheet, keys in SHEET_KEYS.items():
            for key in keys:
                if sheet != str(search.get("sheet", "outgoing")).lower() and f"search.{key}" not in overrides:
                    search.pop(key, None)


def _interpret(value: Any) -> Any:
    """A copy of a Python value, or what the text after `=` stands for. Arithmetic stays text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if not isinstance(value, str):
        return as_table(dict(value) if isinstance(value, Mapping) else value)
    text = value.strip()
    if text.lower() == "none":
        return None
    if not text.startswith(("[", "{", '"', "'")):
        return text
    # A shell strips the quotes from [low, "2*low"], so a list of bare arithmetic gets them back.
    quoted = re.sub(r"[^\[\],\s][^\[\],]*", lambda item: f'"{item[0]}"', text)
    for attempt in (text, quoted):
        try:
            return tomllib.loads(f"value = {attempt}")["value"]
        except (ValueError, RecursionError):
            pass
    raise InputError(f"cannot read {shown(text)}; write it as in a case file, such as [1.7, 1.9]")


def _set(table: dict[str, Any], name: str, value: Any, own: Sequence[str]) -> None:
    parameters = table.get("parameters")
    parameters = parameters if isinstance(parameters, dict) else {}
    if name in parameters:
        parameters[name] = value
        return
    steps = [_PLURALS.get(step, step) for step in re.sub(r"\[(\d+)\]", r".\1", name).split(".")]
    if steps[0] not in KEYS[""]:
        steps[:0] = [kind for kind in own if steps[0] in KEYS[kind]][:1]
    if steps[0] in COMMAND_TABLES and len(steps) > 2 and steps[1] in _OPEN:
        steps[2:] = [".".join(steps[2:])]
    if steps[0] not in KEYS[""]:
        inner = {f"{kind}.{key}": key for kind in ("search", *COMMAND_TABLES) for key in KEYS[kind]}
        hint = next((whole for whole, key in inner.items() if key == name), name)
        choices = [*parameters, *KEYS[""][1:], *inner]
        if name in KEYS["layer"]:
            raise InputError(f"say whose it is, as in layer.1.{name}")
        raise InputError(f"it is neither a parameter nor a key of the case; {suggestion(hint, choices)}")
    holder: Any = table
    kind = ""
    for depth, step in enumerate(steps):
        key = _key(holder, kind, step)
        if depth == len(steps) - 1:
            _store(holder, kind, key, value)
            return
        if isinstance(key, str):
            kind = key
            inner = holder.setdefault(key, [] if key in LISTS else {})
            if key in LISTS and isinstance(inner, dict):
                holder[key] = [inner]
            elif key in ("substrate", "cover") and not isinstance(inner, dict):
                holder[key] = {}
        holder = holder[key]


def _key(holder: Any, kind: str, step: str) -> str | int:
    """The key or the list index that one step of a dotted name stands for."""
    if isinstance(holder, list) and (kind in LISTS or kind in _ARRAYS):
        if not (step.isdecimal() and len(step) < 9 and 1 <= int(step) <= len(holder)):
            count = f"a number from 1 to {len(holder)} must follow {kind}" if holder else f"{kind} is empty"
            raise InputError(f"there is no {kind}.{step}; {count}")
        return int(step) - 1
    if isinstance(holder, dict) and kind in _OPEN:
        return step
    if not isinstance(holder, dict) or kind not in (*KEYS, "parameters"):
        raise InputError(f"{kind} has no part {shown(step)}; set it as a whole")
    known = list(holder) if kind == "parameters" else KEYS[kind]
    if step not in known:
        raise InputError(f"unknown key {shown(step)} in {kind}; {suggestion(step, known)}")
    return step


def _store(holder: Any, kind: str, key: str | int, value: Any) -> None:
    if value is None and isinstance(holder, list):
        del holder[int(key)]
    elif value is None:
        holder.pop(key, None)
    elif isinstance(key, int) or kind in ("parameters", *_OPEN):
        holder[key] = value
    else:
        for group in _ALTERNATIVES:
            for other in group if key in group else ():
                holder.pop(other, None)
        if key in SUBSTANCES:
            holder.pop("optic_axis", None)  # it was the old crystal's
        if key == "material" and isinstance(value, dict) and value.keys() <= set(MATERIAL):
            for other in MATERIAL:
                holder.pop(other, None)
            holder.update(value)  # it was a Material
        elif key in ("substrate", "cover") and isinstance(value, str):
            holder[key] = {"material" if builtin_name(value) or is_file_name(value) else "index": value}
        else:
            holder[key] = value
