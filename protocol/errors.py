"""Whose mistake it was: the user's, the peer's, or the link's."""

from pydantic import ValidationError


class InputError(ValueError):
    """The user's mistake. The message names the place, the cause and the cure."""


class ArgumentError(InputError, TypeError):
    """An argument that is not known, or is of the wrong type."""


class InvalidValueError(InputError, ValidationError):
    """A value, such as a model, that cannot be made from what was given."""

    def __str__(self) -> str:
        return str(self.args[0]) if len(self.args) == 1 else explain(self)


class PeerError(ValueError):
    """The other end broke the protocol. `cause` is a short word to count it under."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class LinkError(RuntimeError):
    """Events could not be delivered or stored."""


def explain(error: ValidationError) -> str:
    """The first of pydantic's complaints as one line that starts with the field."""
    place, complaint = _first_complaint(error)
    return (".".join(place) + complaint).lstrip(": ")


def complaint_of(error: ValidationError) -> tuple[str, str]:
    """`explain` in two parts: the table's key that is at fault, and the rest of the sentence."""
    place, complaint = _first_complaint(error)
    return place[0] if place else "", complaint


def _first_complaint(error: ValidationError) -> tuple[list[str], str]:
    first = error.errors(include_url=False, include_input=False)[0]
    place = [str(part) for part in first["loc"]]
    if first["type"] == "extra_forbidden":
        return place, " is not a known key"
    if first["type"] == "missing":
        return place, " is required"
    if first["type"] == "value_error":
        # Our own validators write a sentence whose subject is the field: "is not symmetric",
        # or, for a whole table, one that starts with ".FIELD".
        text = str(first["ctx"]["error"])
        if not text.startswith("."):
            return place, f" {text}"
        field, space, rest = text[1:].partition(" ")
        return [*place, field], space + rest
    if place and first["msg"].startswith("Input should "):
        return place, first["msg"].replace("Input should ", " must ", 1)
    return place, f": {first['msg']}"


class RefusedError(InputError):
    """A center will not take this sensor.

    On the wire a refusal is only its sentence, and released sensors reject any further field. So
    each kind on which a sensor acts has a fixed `phrase`, by which `refusal_from` recognises it.
    """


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
