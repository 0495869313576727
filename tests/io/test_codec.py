"""One line in a dataclass is enough for a key to be sent, saved, loaded and put in the JSON output."""

import dataclasses
import enum
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import launch
import numpy as np
import pytest

import pwtiar
from pwtiar.api.views import KINDS, kind_of, view_class
from pwtiar.api.views.modes import ResultView
from pwtiar.arrays import Array, decode, encode
from pwtiar.codec import IfSet, Supplied, Unlisted, from_tree, reported, to_document, to_tree
from pwtiar.io.results.hdf5 import as_json
from pwtiar.io.results.hdf5_reader import reading_hdf5
from pwtiar.io.results.store import read_result, write_result
from pwtiar.parallel.comm import Comm

OLD_FILES = sorted(
    path for folder in ("released", "stored") for path in (launch.ROOT / "tests" / folder).rglob("*.h5")
)


class Colour(enum.Enum):
    RED = "red"


@dataclass(frozen=True)
class Part:
    value: complex
    limit: float = math.inf
    remark: IfSet[str | None] = None


@dataclass(frozen=True, kw_only=True)
class Whole:
    count: int
    colour: Colour
    parts: tuple[Part | None, ...]
    by_name: Mapping[str, complex | None]
    shares: tuple[float, ...]
    ends: tuple[complex, int | None]
    matrix: Array = field(compare=False)
    fallback: int | None = 7
    hidden: Unlisted[bool] = True
    zero: IfSet[int | None] = 0
    _owner: Supplied[str] = ""

    @property
    @reported
    def twice(self) -> int:
        return 2 * self.count


WHOLE = Whole(
    count=3,
    colour=Colour.RED,
    parts=(None, Part(1 - 2j), Part(0j, 0.1, "µ")),
    by_name={"a/b": 1j, "none": None},
    shares=(0.25, 0.75),
    ends=(2j, None),
    matrix=np.array([[1j, math.inf]]),
    fallback=None,
    _owner="me",
)


def through_hdf5(tree, folder):
    write_result(folder / "a.h5", "test", {"record": tree}, Comm())
    with reading_hdf5(folder / "a.h5") as root:
        return read_result(root)["record"]


@pytest.mark.parametrize(
    "carried",
    [lambda tree, _: decode(encode(tree)), lambda tree, _: json.loads(as_json(tree)), through_hdf5],
    ids=["message", "json", "hdf5"],
)
def test_a_record_comes_back_exactly(carried, tmp_path):
    back = from_tree(Whole, carried(to_tree(WHOLE), tmp_path), _owner="me")
    assert back == WHOLE and type(back.shares[0]) is float
    np.testing.assert_array_equal(back.matrix, WHOLE.matrix, strict=True)


def test_the_document():
    assert to_document(WHOLE) == {
        "count": 3,
        "colour": "red",
        "parts": [None, {"value": [1, -2], "limit": None}, {"value": [0, 0], "limit": 0.1, "remark": "µ"}],
        "by_name": {"a/b": [0, 1], "none": None},
        "shares": [0.25, 0.75],
        "ends": [[0, 2], None],
        "matrix": [[[0, 1], [None, 0]]],
        "fallback": None,
        "zero": 0,
        "twice": 6,
    }


def test_old_and_new_trees():
    assert from_tree(Part, {"value": [1, 2], "of_a_later_release": 1}) == Part(1 + 2j)
    assert from_tree(Part, [1j, 0.5]) == Part(1j, 0.5)
    with pytest.raises(KeyError, match="a Part lacks its value"):
        from_tree(Part, {"limit": 1.0})


@dataclass(frozen=True, kw_only=True)
class LaterMode(pwtiar.Mode):
    by_material: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class LaterResult(pwtiar.Result):
    modes: tuple[LaterMode, ...]
    solver: str = "unknown"


def test_a_new_key_takes_one_line(tmp_path, monkeypatch):
    monkeypatch.setattr(ResultView, "record", LaterResult)
    old = pwtiar.load_result(launch.ROOT / "tests" / "stored" / "tensor.h5")
    assert (old.solver, old.modes[0].by_material) == ("unknown", {})
    mode = dataclasses.replace(old.modes[0], by_material={"Si": 0.8})
    new = dataclasses.replace(old, solver="iar", modes=(mode,))
    new.save(tmp_path / "new.h5")
    assert pwtiar.load_result(tmp_path / "new.h5") == new != old
    assert (new.to_dict()["solver"], new.to_dict()["modes"][0]["by_material"]) == ("iar", {"Si": 0.8})
    sent = from_tree(LaterMode, decode(encode(to_tree(mode))), _case=old.case)
    assert sent == mode and sent.field(0.1, 0.2) == mode.field(0.1, 0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_its_class_and_leaves_the_header_alone(kind):
    record = view_class(kind).record
    assert record.__name__ == KINDS[kind].record
    assert not {"program", "format", "kind", "versions", "run"} & {f.name for f in dataclasses.fields(record)}


@pytest.mark.parametrize("path", OLD_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_old_file_loses_nothing_in_the_new_format(path, tmp_path, monkeypatch):
    monkeypatch.setattr("pwtiar.io.results.samples.samples_of", lambda *_: {})  # dear, and never read
    old = pwtiar.load_result(path)
    old.save(tmp_path / "new.h5")
    new = pwtiar.load_result(tmp_path / "new.h5")
    assert type(new) is type(old) is getattr(pwtiar, KINDS[kind_of(old)].record)
    np.testing.assert_equal(to_tree(new), to_tree(old))


def test_the_expected_class_is_checked():
    path = launch.ROOT / "tests" / "stored" / "tensor.h5"
    assert pwtiar.load_result(path, expected=pwtiar.Result).modes
    with pytest.raises(pwtiar.InputError, match="holds a Result, not a Sweep"):
        pwtiar.load_result(path, expected=pwtiar.Sweep)
    with pytest.raises(pwtiar.InputError, match="must be a class of result"):
        pwtiar.load_result(path, expected="sweep")
