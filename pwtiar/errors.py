"""The errors that pwtiar raises on purpose. In a collective call every rank raises the same one."""


class PwtiarError(Exception):
    """A failure whose message names the cause and the cure."""

    exit_code = 1


class InputError(PwtiarError, ValueError):
    """Bad input or a bad installation."""

    exit_code = 2


class SingularError(PwtiarError):
    """The matrix at a shift cannot be factorized, because the shift is an eigenvalue."""


class Interrupted(PwtiarError):
    """The run stopped early and left a checkpoint."""

    exit_code = 75
