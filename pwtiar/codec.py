"""The one encoding of dataclass records, for messages, checkpoints, HDF5 files and the JSON output.

A *tree* is a nest of dicts, lists, numbers, texts, arrays and None. `to_tree` and `from_tree` convert between
a record and its tree without loss. `arrays.encode` turns a tree into a message, and `io.results.store` lays
it out in HDF5. `to_document` gives the JSON output, which is for people and is never read back.

All three follow the record's fields and their type annotations, so a new key is one line:

    effective_area: float | None = None

Older files and checkpoints lack the key, and get the default. A field may hold numbers, texts, enums, arrays,
other records, and tuples and mappings of these. Its annotation can say more:

    te_fraction: IfSet[float | None] = None    in the JSON output only if it is neither None nor empty
    near_miss: Unlisted[bool] = False          stored, but not in the JSON output; so is any `_private` field
    _case: Supplied[Case]                      never stored; the caller of `from_tree` supplies it

A property that is marked `@reported` is in the JSON output too. A record whose tree has had another layout
converts the old one in a static method `_upgraded(tree)`. No class is ever looked up by a name in a tree.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

Tree = dict[str, Any]
T = TypeVar("T")


class _Mark(Enum):
    IF_SET = auto()
    UNLISTED = auto()
    SUPPLIED = auto()


IfSet = Annotated[T, _Mark.IF_SET]
Unlisted = Annotated[T, _Mark.UNLISTED]
Supplied = Annotated[T, _Mark.SUPPLIED]


@dataclass(frozen=True)
class StoredAs:
    """Annotates a field whose key in trees and in the JSON output differs from its name."""

    key: str


@dataclass(frozen=True)
class Converted:
    """Annotates a field that is no plain record, with the two functions that make and read its tree."""

    to_tree: Callable[[Any], Any]
    from_tree: Callable[[Any], Any]


def reported(getter: Callable[[Any], T]) -> Callable[[Any], T]:
    """Mark a property as a key of the JSON output. It stands below `@property`."""
    vars(getter)["reported"] = True
    return getter


@dataclass(frozen=True)
class _Slot:
    """What the codec knows of one field of a record."""

    name: str
    key: str
    hint: Any  # the annotation, without its marks
    marks: tuple[Any, ...]
    default: Any  # `dataclasses.MISSING` if there is none
    converter: Converted | None

    @property
    def listed(self) -> bool:
        """Whether the JSON output can have this field."""
        hidden = _Mark.UNLISTED in self.marks or _Mark.SUPPLIED in self.marks
        return not (hidden or self.name.startswith("_"))

    @property
    def none_if_absent(self) -> bool:
        """Whether a tree without this key means None."""
        if self.default is dataclasses.MISSING:
            return NoneType in get_args(self.hint)
        return self.default is None


def _is_record(kind: Any) -> bool:
    """Tell whether this is a dataclass or a named tuple."""
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_field_defaults"))


def _defaults(kind: Any) -> dict[str, Any]:
    """Return the default of each field by name, or the factory that makes it, in the order of the fields."""
    if not dataclasses.is_dataclass(kind):
        return {name: kind._field_defaults.get(name, dataclasses.MISSING) for name in kind._fields}
    return {
        field.name: field.default_factory if field.default is dataclasses.MISSING else field.default
        for field in dataclasses.fields(kind)
        if field.init
    }


@cache
def _slots(kind: type) -> tuple[_Slot, ...]:
    hints = get_type_hints(kind, include_extras=True)
    slots = []
    for name, default in _defaults(kind).items():
        hint = hints[name]
        marks = []
        if get_origin(hint) is Annotated:
            hint, *marks = get_args(hint)
        key = next((mark.key for mark in marks if isinstance(mark, StoredAs)), name.removeprefix("_"))
        converter = next((mark for mark in marks if isinstance(mark, Converted)), None)
        slots.append(
            _Slot(name=name, key=key, hint=hint, marks=tuple(marks), default=default, converter=converter)
        )
    return tuple(slots)


@cache
def _reported_names(kind: type) -> tuple[str, ...]:
    members = {name: member for base in reversed(kind.__mro__) for name, member in vars(base).items()}
    return tuple(
        name
        for name, member in members.items()
        if isinstance(member, property) and hasattr(member.fget, "reported")
    )


def to_tree(record: Any, kind: type | None = None, *, with_reported: bool = False) -> Tree:
    """Return the tree of a record, from which `from_tree` rebuilds it.

    `kind` is a base class of the record, if only that part is wanted. `with_reported` adds the `@reported`
    properties, for other programs that read our files.
    """
    kind = kind or type(record)
    tree: Tree = {}
    for slot in _slots(kind):
        if _Mark.SUPPLIED in slot.marks:
            continue
        value = getattr(record, slot.name)
        if value is None:
            if not slot.none_if_absent:
                tree[slot.key] = None
        elif slot.converter is not None:
            tree[slot.key] = slot.converter.to_tree(value)
        elif slot.hint in (tuple[float, ...], tuple[int, ...]):
            tree[slot.key] = np.array(value, get_args(slot.hint)[0])
        else:
            tree[slot.key] = _encoded(value, with_reported)
    if with_reported:
        for name in _reported_names(kind):
            value = getattr(record, name)
            if value is not None:
                tree[name] = _encoded(value, with_reported)
    return tree


def _encoded(value: Any, with_reported: bool) -> Any:
    if _is_record(type(value)):
        return to_tree(value, with_reported=with_reported)
    if isinstance(value, Mapping):
        return {key: _encoded(item, with_reported) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item, with_reported) for item in value]
    return value.value if isinstance(value, Enum) else value


def from_tree(kind: type[T], tree: Any, /, **supplied: Any) -> T:
    """Rebuild a record of the class `kind` from its tree.

    Keys that the class does not know are ignored, and a key that is absent takes its default. A list in place
    of the tree gives the fields in their order, as `dataclasses.astuple` does.

    `supplied` has the values of the `Supplied` fields by name, for this record and for all within it.
    A tree that does not fit raises a KeyError, a TypeError or a ValueError.
    """
    record_class: type = kind
    slots = _slots(record_class)
    if isinstance(tree, list | tuple):
        tree = {slot.key: item for slot, item in zip(slots, tree, strict=False)}
    if hasattr(record_class, "_upgraded"):
        tree = record_class._upgraded(tree)
    values = {}
    for slot in slots:
        if _Mark.SUPPLIED in slot.marks:
            if slot.name in supplied:
                values[slot.name] = supplied[slot.name]
        elif slot.key not in tree:
            if slot.none_if_absent:
                values[slot.name] = None
            elif slot.default is dataclasses.MISSING:
                raise KeyError(f"a {kind.__name__} lacks its {slot.key}")
        elif slot.converter is not None and tree[slot.key] is not None:
            values[slot.name] = slot.converter.from_tree(tree[slot.key])
        else:
            values[slot.name] = _decoded(slot.hint, tree[slot.key], supplied)
    return kind(**values)


def _decoded(hint: Any, value: Any, supplied: Mapping[str, Any]) -> Any:
    """Give a part of a tree the type `hint`, also if it has been through `to_storable_json`."""
    if value is None:
        return None
    origin = get_origin(hint) or hint
    arguments = get_args(hint)
    if origin in (Union, UnionType):
        options = [option for option in arguments if option is not NoneType]
        if len(options) == 1:
            return _decoded(options[0], value, supplied)
        if any(map(_is_record, options)):
            raise TypeError(f"a tree cannot tell the records of {hint} apart; give each its own field")
        return value
    if hint == np.ndarray or origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        return _as_array(value)
    if _is_record(origin):
        return from_tree(origin, value, **supplied)
    if origin is complex and isinstance(value, list):
        return complex(*value)
    if origin in (tuple, list):
        items = value.tolist() if isinstance(value, np.ndarray) else value
        uniform = origin is list or arguments[-1] is Ellipsis
        hints = arguments[:1] * len(items) if uniform else arguments
        return origin(_decoded(*pair, supplied) for pair in zip(hints, items, strict=True))
    if origin in (Mapping, dict):
        return {key: _decoded(arguments[1], item, supplied) for key, item in value.items()}
    if isinstance(origin, type) and issubclass(origin, Enum):
        return origin(value)
    return value


def _as_array(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return np.asarray(value)
    array = np.array(value["real"], complex)
    array.imag = value["imag"]
    return array


def to_storable_json(value: Any) -> Any:
    """Convert those leaves of a tree that JSON lacks, such that `from_tree` restores them.

    It serves as the `default` of `json.dumps`.
    """
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"cannot store a {type(value).__name__}")


def to_document(record: Any, kind: type | None = None) -> dict[str, Any]:
    """Return a record's entries in the JSON output: its listed fields and its `@reported` properties.

    `kind` is a base class of the record, if only that part is wanted.
    """
    kind = kind or type(record)
    document = {}
    for slot in _slots(kind):
        value = getattr(record, slot.name)
        if slot.listed and (_Mark.IF_SET not in slot.marks or _is_set(value)):
            document[slot.key] = strict_json(value)
    for name in _reported_names(kind):
        document[name] = strict_json(getattr(record, name))
    return document


def _is_set(value: Any) -> bool:
    if isinstance(value, str | tuple | Mapping):
        return len(value) > 0
    return value is not None


def strict_json(value: Any) -> Any:
    """Return a value as standard JSON can hold it: complex numbers as [re, im], and null if not finite."""
    if _is_record(type(value)):
        return value.to_dict() if hasattr(value, "to_dict") else to_document(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, complex):
        return strict_json([value.real, value.imag])
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # adding zero turns -0.0 into 0.0
    return value.value if isinstance(value, Enum) else value
