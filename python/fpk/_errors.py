"""What fpk raises and warns of."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fpk._result import Result


class Error(RuntimeError):
    """A solve has failed."""

    __module__ = "fpk"


class InputError(Error, ValueError):
    """A model, an option or a file is refused. The message names the cause and the fix."""

    __module__ = "fpk"


class NotConvergedError(Error):
    """An iteration gave up, or the accuracy was missed. `result` is the best that was found."""

    __module__ = "fpk"
    result: "Result"


class SolverWarning(UserWarning):
    """A result may be wrong, or less accurate than was asked for."""

    __module__ = "fpk"


class Notice(UserWarning):
    """A model has something that is often a mistake, but may be meant."""

    __module__ = "fpk"
