"""Which of a guide's modes a polarization stands for, and the labels that number them."""

from collections.abc import Sequence
from dataclasses import replace

from pwtiar.case import Case
from pwtiar.problems.modes.result import Mode

_OTHER = {"TE": "TM", "TM": "TE"}


def is_scalar(case: Case) -> bool:
    """Tell whether the modes are those of a two-dimensional guide in its own plane."""
    return not (case.three_dimensional or case.window().n_y)


def searched_cases(case: Case) -> list[Case]:
    """Return the cases whose modes together are those of this one. Scalar TE and TM are two problems."""
    if case.polarization == "all" and is_scalar(case):
        return [case.replace(polarization=name) for name in _OTHER]
    return [case]


def is_one_class(case: Case) -> bool:
    """Tell whether the polarization of a three-dimensional case leaves out a symmetry class."""
    if case.polarization == "all" or not case.three_dimensional:
        return False
    from pwtiar.fem.vector.symmetry import polarized

    return polarized(case.solid(), case.window().n_y)


def other_class(case: Case) -> Case:
    """Return the case of the symmetry class that this one leaves out."""
    return case.replace(polarization=_OTHER[case.polarization])


def class_name(polarization: str) -> str:
    """Return the parity about y = 0 that TE or TM stands for in three dimensions."""
    return f"E_y {'even' if polarization == 'TE' else 'odd'} in y"


def other_class_note(case: Case, others: Sequence[Mode] | None = None) -> str:
    """Return the note on the class that was left out. `others` are its modes, if a rough look found them."""
    parity = class_name(_OTHER[case.polarization])
    text = f"The other symmetry class, with {parity}, was not searched"
    cure = 'Set polarization = "all" (--set polarization=all) for the modes of both classes.'
    if others is None:
        return f"{text}, and may hold further modes. {cure}"
    if not others:
        return f"{text} in full; a rough look found no mode there. {cure}"
    named = ", ".join(
        f"{mode.label or f'a {family(mode)}-like mode'} near n_eff = {mode.n_eff.real:.3f}" for mode in others
    )
    return f"{text} in full; a rough look found {named}. {cure}"


def family(mode: Mode) -> str:
    """Return "TE" or "TM", by the field that dominates."""
    if mode.te_fraction is None:
        return mode._case.polarization
    return "TE" if mode.te_fraction >= 0.5 else "TM"


def labelled(modes: Sequence[Mode], rough: Sequence[Mode] = ()) -> list[Mode]:
    """Number all the modes of a guide within each family, by the falling index of the strongest harmonic.

    The result has the `modes` and then the `rough` ones. A mode gets no label if the error of a rough one
    leaves open which of the two comes first.
    """
    everything = [*modes, *rough]
    indices = [(mode.dominant_n_eff or mode.n_eff).real for mode in everything]
    errors = [mode.error_estimate or 0.0 for mode in everything]
    falling = sorted(range(len(everything)), key=lambda place: -indices[place])

    def order_is_open(first: int, second: int) -> bool:
        one_is_rough = first != second and max(first, second) >= len(modes)
        return one_is_rough and abs(indices[first] - indices[second]) < errors[first] + errors[second]

    def label(place: int) -> str | None:
        name = family(everything[place])
        kin = [other for other in falling if family(everything[other]) == name]
        return None if any(order_is_open(place, other) for other in kin) else f"{name}{kin.index(place)}"

    return [replace(mode, label=label(place)) for place, mode in enumerate(everything)]
