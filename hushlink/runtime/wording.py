"""Names a setting as its caller gave it: `--id-column` in a shell, and `id_column` in Python.

Messages are written once, with flags. The outermost call decides how they read: each function of
the API is a `python_entry`, and the command line runs within `command_line()`. A flag's keyword,
and the words that it takes as values, are looked up in the settings tables.
"""

import functools
import inspect
import logging
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Number, Real
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin

from protocol.errors import ArgumentError, InputError, LinkError
from protocol.flags import Setting

_Entry = TypeVar("_Entry", bound=Callable[..., Any])

_QUOTES = "'\"`"  # they hold the user's own text or a command, which stay as they are
_PUNCTUATION = ".,;:)"

_settings: dict[str, Setting] = {}  # by flag
_wording: ContextVar[Callable[[str], str] | None] = ContextVar("wording", default=None)

# What serves as well as the annotated type.
_WIDER: dict[object, type] = {
    complex: Number,
    float: Real,
    int: Integral,
    Path: PathLike,
    Sequence: Iterable,
}


def know_settings(settings: Iterable[Setting]) -> None:
    _settings.update({setting.name: setting for setting in settings})


def as_arguments(message: str, parameters: Collection[str] = ()) -> str:
    """The message for the caller of a function with these parameters."""
    words, reworded, quote = deque(message.split(" ")), [], ""
    while words:
        word = words.popleft()
        before, core, after = _parts(word)
        if quote or not _is_flag(core):
            quote = _still_open(quote, word)
            reworded.append(word)
            continue
        setting = _settings.get(core)
        keyword = setting.key if setting else core[2:].replace("-", "_")
        if keyword == "columns" and "names" in parameters:
            keyword = "names"
        bracket, value, end = _parts(words[0] if words and not after else "")
        if not bracket and (literal := _literal(value, setting)):
            words.popleft()
            reworded.append(f"{before}{keyword}={literal}{end}")
        else:
            reworded.append(f"{before}`{keyword}`{after}")
    message = " ".join(reworded)
    return message.replace(" a SOURCE", " a `source`").replace(" the flags", " the arguments")


def _parts(word: str) -> tuple[str, str, str]:
    """An opening bracket, the word itself, and the punctuation after it."""
    before = "(" if word.startswith("(") else ""
    core = word.removeprefix(before).rstrip(_PUNCTUATION)
    return before, core, word[len(before) + len(core) :]


def _is_flag(word: str) -> bool:
    return word.startswith("--") and all(p.isalpha() and p.islower() for p in word[2:].split("-"))


def _still_open(quote: str, word: str) -> str:
    """The quotation mark that is open after this word, given the one that was open before it."""
    previous = " "
    for character in word:
        if character == quote and previous != "\\":
            quote = ""
        elif not quote and character in _QUOTES and not previous.isalnum():
            quote = character
        previous = character
    return quote


def _literal(value: str, setting: Setting | None) -> str | None:
    """The word after a flag as Python writes it, if that word is the flag's value."""
    if setting is not None and value in setting.words:
        return f'"{value}"'
    try:
        float(value)
    except ValueError:
        return None
    return value


@contextmanager
def command_line() -> Iterator[None]:
    """Within it, messages keep their flags."""
    token = _wording.set(str)
    try:
        yield
    finally:
        _wording.reset(token)


def python_entry(entry: _Entry) -> _Entry:
    """Make the errors and warnings of a function, or of a class's methods, name arguments."""
    reword = functools.partial(as_arguments, parameters=inspect.signature(entry).parameters)
    if not isinstance(entry, type):
        return cast(_Entry, _reworded(entry, reword))
    for name, method in list(vars(entry).items()):
        if inspect.isfunction(method) and (name in ("__init__", "__exit__") or name[0] != "_"):
            setattr(entry, name, _reworded(method, reword))
    return cast(_Entry, entry)


def _reworded(function: Callable[..., Any], reword: Callable[[str], str]) -> Callable[..., Any]:
    def call(action: Callable[[], Any], args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if _wording.get() is not None:
            return action()
        token = _wording.set(reword)
        try:
            return action()
        except (InputError, LinkError) as error:
            error.args = (reword(str(error)),)
            raise
        except (TypeError, AttributeError) as error:
            if blamed := misfit(function, args, keywords):
                raise blamed from error
            raise
        finally:
            _wording.reset(token)

    def plain(*args: Any, **keywords: Any) -> Any:
        return call(lambda: function(*args, **keywords), args, keywords)

    def generator(*args: Any, **keywords: Any) -> Iterator[Any]:
        items, end = plain(*args, **keywords), object()
        try:
            while (item := call(lambda: next(items, end), args, keywords)) is not end:
                yield item
        finally:
            items.close()

    return functools.wraps(function)(generator if inspect.isgeneratorfunction(function) else plain)


def _reword_record(record: logging.LogRecord) -> bool:
    if (reword := _wording.get()) is not None:
        record.msg, record.args = reword(record.getMessage()), None
    return True


for _name in ("hushlink", "sensor_node.sources"):
    logging.getLogger(_name).addFilter(_reword_record)


class MisfitError(ArgumentError, AttributeError):
    """A wrong type shows as a `TypeError` or as an `AttributeError`, and this is caught as both."""


def misfit(
    function: Callable[..., Any], args: Sequence[Any], keywords: Mapping[str, Any]
) -> MisfitError | None:
    """After a call has failed on a type: the error that names the argument to blame, if any."""
    signature = inspect.signature(function)
    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError as error:
        return MisfitError(f"{function.__qualname__.removesuffix('.__init__')}: {error}")
    for name, value in given.items():
        parameter = signature.parameters[name]
        kinds = _kinds(parameter.annotation)
        if parameter.annotation is parameter.empty or not kinds:
            continue
        if not any(isinstance(value, _WIDER.get(kind, kind)) for kind in kinds):
            wanted = " or ".join(
                kind.__name__ for kind in kinds if kind is not NoneType and kind.__name__[0] != "_"
            )
            return MisfitError(f"{name} is {value!r:.80}: give a {wanted}")
    return None


def _kinds(annotation: object) -> list[type]:
    """The classes that it allows. Empty if `isinstance` cannot tell."""
    union = get_origin(annotation) in (Union, UnionType)
    parts: Iterable[Any] = get_args(annotation) if union else [annotation]
    kinds = [get_origin(part) or part for part in parts]
    try:
        for kind in kinds:
            isinstance(None, kind)
    except TypeError:
        return []
    return kinds
