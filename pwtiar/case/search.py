"""Where to look for modes."""

from collections.abc import Iterable
from dataclasses import dataclass

from pwtiar.case.scope import Scope
from pwtiar.case.values import Real, assign, choice, pair, real, real_number
from pwtiar.errors import InputError

# The keys that bound a search on each sheet.
SHEET_KEYS = {"outgoing": ("n_eff", "max_imag"), "decaying": ("max_decay",)}
_FARTHEST = 1e4  # a larger bound is a mistake, and no mesh could resolve its fields


@dataclass(frozen=True, init=False)
class Search:
    """The window in which `solve` looks for modes.

    Parameters
    ----------
    n_eff : (low, high), optional
        The range of Re n_eff.
    max_imag : float or str, optional
        The largest Im n_eff.
    sheet : {"outgoing", "decaying"}
        Whether the field radiates outward, or decays away from the guide in every space harmonic.
    max_decay : float or str, optional
        The largest -Re gamma. On the decaying sheet it takes the place of `n_eff` and `max_imag`.
    n_y : float or str, optional
        k_y / k_0, for a mode that also travels across the guide.

    Examples
    --------
    >>> search = pwtiar.Search(n_eff=(2.6, 2.8), max_imag=0.1)
    >>> pwtiar.Case(wavelength=1.55, substrate=1.444, cover=1, search=search).window().n_eff
    (2.6, 2.8)
    """

    n_eff: tuple[Real, Real] | None
    max_imag: Real | None
    sheet: str
    max_decay: Real | None
    n_y: Real | None

    def __init__(
        self,
        n_eff: Iterable[Real] | None = None,
        max_imag: Real | None = None,
        *,
        sheet: str = "outgoing",
        max_decay: Real | None = None,
        n_y: Real | None = None,
    ) -> None:
        assign(
            self,
            n_eff=None if n_eff is None else pair(n_eff, "n_eff", "[low, high]"),
            max_imag=None if max_imag is None else real(max_imag, "max_imag"),
            sheet=choice(sheet, "sheet", SHEET_KEYS),
            max_decay=None if max_decay is None else real(max_decay, "max_decay"),
            n_y=None if n_y is None else real(n_y, "n_y"),
        )
        for other, keys in SHEET_KEYS.items():
            for key in keys:
                if other != self.sheet and getattr(self, key) is not None:
                    raise InputError(
                        f"{key} has no meaning on the {self.sheet} sheet; remove it, or set search.sheet "
                        f'to "{other}"'
                    )


@dataclass(frozen=True)
class Window:
    """A search in numbers. None stands where the user gave nothing."""

    sheet: str
    n_eff: tuple[float, float] | None = None
    max_imag: float | None = None
    max_decay: float | None = None
    n_y: float = 0.0


def window_of(search: Search, scope: Scope) -> Window:
    """Evaluate a search's arithmetic, and check the numbers."""

    def number(value: Real, key: str) -> float:
        result = real_number(scope.pure(value, key), key)
        if abs(result) > _FARTHEST:
            raise InputError(f"{key} is {result:g}; no search reaches beyond {_FARTHEST:g}")
        return result

    n_eff = None
    if search.n_eff is not None:
        low, high = (number(end, "n_eff") for end in search.n_eff)
        if low >= high:
            raise InputError(
                f"n_eff = [{low:g}, {high:g}] is an empty range; write [low, high] with low < high"
            )
        n_eff = (low, high)
    max_imag = None if search.max_imag is None else number(search.max_imag, "max_imag")
    if max_imag is not None and max_imag < 0:
        raise InputError(f"max_imag is negative ({max_imag:g}); loss makes Im n_eff positive")
    max_decay = None if search.max_decay is None else number(search.max_decay, "max_decay")
    if max_decay is not None and max_decay <= 0:
        raise InputError(f"max_decay must be positive, but is {max_decay:g}; it bounds -Re gamma")
    if search.sheet == "decaying" and scope.period is None:
        raise InputError("the decaying sheet needs a period; give one, or search the outgoing sheet")
    n_y = number(search.n_y or 0.0, "n_y")
    return Window(sheet=search.sheet, n_eff=n_eff, max_imag=max_imag, max_decay=max_decay, n_y=n_y)
