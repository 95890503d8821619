"""Names a setting as its caller gave it: `--id-column` in a shell, and `id_column` in Python.

Messages are written once, with flags. The outermost call decides how they read: each function of
the API is a `python_entry`, and the command line runs within `command_line()`.
"""

import functools
import inspect
import logging
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from hushlink.runtime.misfits import misfit
from protocol.errors import InputError, LinkError

_Entry = TypeVar("_Entry", bound=Callable[..., Any])

_WORDS = (
    "none|arrival|auto|(?:day|month|year)-first|comma|point|sodp?|sebkf|sampling|keyframe|"
    "tcp|udp|lorawan"
)
# Quotes hold the user's own text, and backticks a command: both stay as they are.
_QUOTED_OR_FLAG = re.compile(
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`)"""
    r"|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w-]|\.\w)"
    rf"(?: (?:(?P<word>{_WORDS})|(?P<number>-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf))\b(?!-))?"
)

_wording: ContextVar[Callable[[str], str] | None] = ContextVar("wording", default=None)


def as_arguments(message: str, parameters: Collection[str] = ()) -> str:
    """The message for the caller of a function with these parameters."""

    def argument(found: re.Match[str]) -> str:
        if found["flag"] is None:
            return found[0]
        name = found["flag"].replace("-", "_")
        if name == "column":
            name = "names" if "names" in parameters else "columns"
        if found["word"]:
            return f'{name}="{found["word"]}"'
        return f"{name}={found['number']}" if found["number"] else f"`{name}`"

    message = _QUOTED_OR_FLAG.sub(argument, message)
    return message.replace(" a SOURCE", " a `source`").replace(" the flags", " the arguments")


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
