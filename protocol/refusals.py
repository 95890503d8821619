"""The refusals of a hello on which a sensor acts, as typed errors.

On the wire a refusal is only its sentence, and released sensors reject any further field. So each
kind has a fixed `phrase`, which a center must say, and by which `refusal_from` knows it.
"""

from protocol.errors import InputError


class RefusedError(InputError):
    """A center will not take this sensor."""


class WrongClockError(RefusedError):
    """The sensor's times are far from those of its track. Setting its clock mends that."""

    phrase = "set its clock"


class NameTakenError(RefusedError):
    """Another sensor has the name, or had it until a moment ago."""

    phrase = "a live sensor is already named"


def refusal_from(reason: str) -> RefusedError:
    """The error that a center's sentence stands for, with no control characters left in it."""
    reason = "".join(c if c.isprintable() else "?" for c in reason)
    if reason.startswith(NameTakenError.phrase):
        return NameTakenError(reason)
    if reason.endswith(WrongClockError.phrase):
        return WrongClockError(reason)
    return RefusedError(reason)
