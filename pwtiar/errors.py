"""The errors that pwtiar raises on purpose. In a collective call every rank raises the same one."""


class PwtiarError(Exception):
    """The base of every error that pwtiar raises on purpose. Its message names the cause and the cure.

    Attributes
    ----------
    exit_code : int
        The status with which a command ends on this error.

    Examples
    --------
    >>> try:
    ...     pwtiar.load_case("soi-coupler", period=-1)
    ... except pwtiar.PwtiarError as error:
    ...     print(type(error).__name__, error.exit_code)
    InputError 2
    """

    exit_code = 1


class InputError(PwtiarError, ValueError):
    """Bad input or a bad installation. It is a ValueError too, and its `exit_code` is 2.

    Examples
    --------
    >>> try:
    ...     pwtiar.Layer(-0.2, "Si")
    ... except pwtiar.InputError as error:
    ...     print(error)
    thickness is negative (-0.2); it must be zero or more
    """

    exit_code = 2


class SingularError(PwtiarError):
    """The matrix at a shift cannot be factorized, because the shift is an eigenvalue."""


class Interrupted(PwtiarError):
    """The run stopped early and left a checkpoint, from which the same call goes on. Its `exit_code` is 75.

    Examples
    --------
    >>> try:
    ...     pwtiar.solve("soi-coupler", accuracy=1e-3, checkpoint="state", time_limit=1e-6)
    ... except pwtiar.Interrupted:
    ...     print(pwtiar.solve("soi-coupler", accuracy=1e-3, checkpoint="state").converged)
    True
    """

    exit_code = 75
