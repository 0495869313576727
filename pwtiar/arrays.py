"""Array type names, and a data-only encoding of nested values for messages and files."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def encode(value: Any) -> bytes:
    """Bytes for a nest of JSON values, complex numbers and arrays. Tuples come back as lists."""
    chunks: list[bytes] = []

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            chunks.append(item.tobytes())
            return {"$array": [len(chunks) - 1, item.dtype.str, item.shape]}
        if isinstance(item, complex):
            return {"$complex": [item.real, item.imag]}
        if isinstance(item, np.generic):
            return item.item()
        raise TypeError(f"cannot encode a {type(item).__name__}")

    body = json.dumps(value, default=plain).encode()
    sizes = json.dumps([len(body), *map(len, chunks)]).encode()
    return b"".join([sizes, b"\n", body, *chunks])


def decode(data: bytes) -> Any:
    """The inverse of `encode`."""
    start = data.index(b"\n") + 1
    ends = start + np.cumsum(json.loads(data[:start]))

    def restore(item: dict[str, Any]) -> Any:
        if "$complex" in item:
            return complex(*item["$complex"])
        if "$array" in item:
            index, dtype, shape = item["$array"]
            return np.frombuffer(data[ends[index] : ends[index + 1]], dtype).reshape(shape).copy()
        return item

    return json.loads(data[start : ends[0]], object_hook=restore)
