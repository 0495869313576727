"""How cases and results reach the code that prints, draws and saves them.

That code lies in the upper layers, which a record cannot import. So a method such as `Result.save` calls the
`Presenter` that is declared here. `pwtiar/__init__.py` connects it to `api/presenter.py`, which is loaded
when it is first needed.
"""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]


class Presenter(Protocol):
    """Each method does the work of the public method that calls it, and takes that object first."""

    def text(self, result: Any) -> str: ...

    def html(self, result: Any) -> str: ...

    def save(self, result: Any, path: FilePath) -> None: ...

    def plot_result(
        self, result: Any, path: FilePath | None, kind: str | None, options: Mapping[str, Any]
    ) -> "Figure": ...

    def plot_case(self, case: Any, path: FilePath | None, options: Mapping[str, Any]) -> "Figure": ...

    def plot_mode(self, mode: Any, path: FilePath | None, options: Mapping[str, Any]) -> "Figure": ...

    def plot_resonance(self, mode: Any, path: FilePath | None, options: Mapping[str, Any]) -> "Figure": ...


_load: Callable[[], Presenter]


def connect(load: Callable[[], Presenter]) -> None:
    """Say which function loads the presenter."""
    global _load
    _load = load


def presenter() -> Presenter:
    return _load()
