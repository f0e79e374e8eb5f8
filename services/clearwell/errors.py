"""The error that people are meant to read."""


class InputError(ValueError):
    """Something the user supplied cannot be used. The message names the place and the cause."""


class UnavailableError(Exception):
    """A server or service that the job needs did not answer. The message says what to check."""


class SolveError(InputError, ArithmeticError):
    """The model has no answer for what it was given. The message says how far it got."""
