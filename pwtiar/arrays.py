"""The type of arrays, and the bytes in which a tree of plain values travels between ranks or to a checkpoint.

The bytes hold only data, never code. They are a line with the length of each part that follows, then the tree
as JSON, and then the raw contents of its arrays. In the JSON a complex number stands as
{"$complex": [re, im]}, and an array as {"$array": [its number, dtype, shape]}.
"""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def encode(value: Any) -> bytes:
    """Return the bytes of a nest of JSON values, complex numbers and arrays. Tuples come back as lists."""
    contents: list[bytes] = []

    def placeholder(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            contents.append(item.tobytes())
            return {"$array": [len(contents) - 1, item.dtype.str, item.shape]}
        if isinstance(item, complex):
            return {"$complex": [item.real, item.imag]}
        if isinstance(item, np.generic):
            return item.item()
        raise TypeError(f"cannot encode a {type(item).__name__}")

    body = json.dumps(value, default=placeholder).encode()
    lengths = json.dumps([len(body), *map(len, contents)]).encode()
    return b"".join([lengths, b"\n", body, *contents])


def decode(data: bytes) -> Any:
    """Return the value that `encode` turned into these bytes."""
    body_start = data.index(b"\n") + 1
    lengths = json.loads(data[:body_start])
    ends = body_start + np.cumsum(lengths)  # of the JSON, and then of each array

    def restored(item: dict[str, Any]) -> Any:
        if "$complex" in item:
            return complex(*item["$complex"])
        if "$array" in item:
            number, dtype, shape = item["$array"]
            contents = data[ends[number] : ends[number + 1]]
            return np.frombuffer(contents, dtype).reshape(shape).copy()
        return item

    return json.loads(data[body_start : ends[0]], object_hook=restored)
