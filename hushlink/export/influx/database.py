"""InfluxDB's write endpoint, in versions 1, 2 and 3."""

import base64
import http.client
import json
import logging
import os
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlencode, urlsplit

from fusion_center.links.rate_limit import RateLimit
from hushlink.runtime.terminal import printable
from protocol.errors import InputError

log = logging.getLogger("hushlink")

TOKEN_VARIABLES = ("HUSHLINK_INFLUX_TOKEN", "INFLUX_TOKEN")
BATCH = 5000  # lines in a request, as InfluxDB recommends
TIMEOUT = 15.0  # seconds; InfluxDB gives up on a write after 10


class _Api(NamedTuple):
    needs: str  # the query parameter that names the database
    nanoseconds: str  # its word for the precision of our timestamps
    scheme: str  # of the Authorization header


_APIS = {  # by the ending of the path; the first that fits
    "/api/v3/write_lp": _Api("db", "nanosecond", "Bearer"),
    "/api/v2/write": _Api("bucket", "ns", "Token"),
    "/write": _Api("db", "ns", "Token"),
}
_SECRET_PARAMETERS = {"p", "password", "token"}
# Status 400 means either a bad line or a bad request. Only a bad line may be passed over.
_BAD_LINE = re.compile(r"partial write|unable to parse|field type conflict|line protocol", re.I)
_BAD_REQUEST = re.compile(r"database|bucket|\borg|precision|query param|\bhttps\b|<html", re.I)


class Unavailable(Exception):
    """The lines may not have been stored. Writing them again does no harm."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class _Reply(NamedTuple):
    status: int
    message: str
    retry_after: float


class Database:
    """`str` gives its address, which holds no secret."""

    def __init__(self, address: str, token_file: Path | None = None) -> None:
        parts, api = _checked(address)
        query = [(key, value) for key, value in parse_qsl(parts.query) if key != "precision"]
        path = quote(parts.path, safe="/%")
        self._name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}?{urlencode(query)}"
        self._target = f"{path}?{urlencode([*query, ('precision', api.nanoseconds)])}"
        self._secure, self._host = parts.scheme == "https", parts.hostname or ""
        self._port = parts.port or (443 if self._secure else 80)
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        self._secrets: list[str] = []
        if (token := _token(token_file)) is not None:
            scheme, self._secrets = api.scheme, [token]
            if parts.username:  # version 1 has users and passwords
                login = f"{unquote(parts.username)}:{token}".encode()
                scheme, token = "Basic", base64.b64encode(login).decode()
                self._secrets.append(token)
            if not re.fullmatch(r"[ -~]+", token):
                raise InputError("InfluxDB's token must be one line of ASCII text")
            self._headers["Authorization"] = f"{scheme} {token}"
        elif parts.username:
            raise InputError(f"a user needs a password: put it in {_WHERE}")
        self._has_stored = False
        self._warnings, self._unreported = RateLimit(0.1, 20), 0

    def __str__(self) -> str:
        return self._name

    def write(self, lines: Sequence[str], now: float) -> None:
        """Store the lines, but for those that InfluxDB rejects, which are reported.

        Raises `Unavailable`, or `InputError` if InfluxDB refuses us and has never done otherwise.
        """
        for start in range(0, len(lines), BATCH):
            self._write(lines[start : start + BATCH], now)

    def _write(self, lines: Sequence[str], now: float) -> None:
        status, message, retry_after = self._post("\n".join(lines) + "\n")
        if 200 <= status < 300:
            self._has_stored = True
        elif _blames_lines(status, message):
            self._find_rejected(lines, message, now)
        elif status >= 500 or status in (408, 429) or self._has_stored:
            raise Unavailable(f"it answers {status}, {message}", retry_after)
        else:
            cure = f"give its token in {_WHERE}" if status in (401, 403) else "check the address"
            raise InputError(f"{self} answers {status}, {message}: {cure}")

    def _find_rejected(self, lines: Sequence[str], message: str, now: float) -> None:
        """Some versions store nothing of a batch with one bad line, so halve it until it is found.

        The halving goes between tracks first. Within one, a "partial write" has stored the rest.
        """
        tracks = [list(same) for _, same in groupby(sorted(lines, key=_series), _series)]
        if len(tracks) > 1:
            middle = len(tracks) // 2
            for half in (tracks[:middle], tracks[middle:]):
                self._write([line for track in half for line in track], now)
        elif len(lines) > 1 and "partial write" not in message:
            self._write(lines[: len(lines) // 2], now)
            self._write(lines[len(lines) // 2 :], now)
        elif self._warnings.take(now):
            what = (
                f"the line {lines[0]:.200}" if len(lines) == 1 else f"lines of {_series(lines[0])}"
            )
            more = f" [after {self._unreported:,} more rejections]" if self._unreported else ""
            log.warning("InfluxDB rejected %s: %s%s", printable(what), message, more)
            self._unreported = 0
        else:
            self._unreported += 1

    def _post(self, body: str) -> _Reply:
        """It follows no redirection, which could take the token to another host."""
        kind = http.client.HTTPSConnection if self._secure else http.client.HTTPConnection
        try:
            with closing(kind(self._host, self._port, timeout=TIMEOUT)) as connection:
                # A server may answer and hang up before it has read the whole of a long request.
                with suppress(BrokenPipeError, ConnectionResetError):
                    connection.request("POST", self._target, body.encode(), self._headers)
                reply = connection.getresponse()
                text = reply.read(65_536).decode(errors="replace")
        except (OSError, http.client.HTTPException) as error:
            raise Unavailable(self._safe(str(error) or type(error).__name__)) from None
        wait = reply.getheader("Retry-After", "")
        seconds = float(wait) if re.fullmatch(r"[0-9]{1,6}", wait) else 0.0
        return _Reply(reply.status, self._safe(_message(text) or reply.reason), seconds)

    def _safe(self, text: str) -> str:
        """A server's words, fit for a log even if they quote our credentials."""
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return printable(" ".join(text.split()))[:400]


_WHERE = f"--token-file or the variable {TOKEN_VARIABLES[0]}"


def _checked(address: str) -> tuple[SplitResult, _Api]:
    """The address may hold a secret, so no error repeats it."""
    try:
        parts = urlsplit(address, allow_fragments=False)
        if not (parts.hostname or "").encode("idna") or parts.port == 0 or " " in parts.netloc:
            raise ValueError
    except ValueError:
        raise InputError("InfluxDB's address has a bad host or port") from None
    query = dict(parse_qsl(parts.query))
    if parts.password is not None or _SECRET_PARAMETERS & query.keys():
        raise InputError(
            f"other users of this machine can see a secret in an address: put it in {_WHERE}, "
            "and write a user as http://USER@HOST"
        )
    api = next((api for ending, api in _APIS.items() if parts.path.endswith(ending)), None)
    if api is None or api.needs not in query:
        raise InputError(
            "give InfluxDB's whole write URL, in quotes: http://HOST:8086/write?db=NAME for "
            "version 1, http://HOST:8086/api/v2/write?org=ORG&bucket=NAME for 2, or "
            "http://HOST:8181/api/v3/write_lp?db=NAME for 3"
        )
    return parts, api


def _token(file: Path | None) -> str | None:
    if file is None:
        return next(filter(None, (os.environ.get(n, "").strip() for n in TOKEN_VARIABLES)), None)
    try:
        token = file.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"cannot read the token in {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"the token in {file} is not UTF-8 text") from None
    if not token:
        raise InputError(f"{file} is empty: put InfluxDB's token in it")
    return token


def _message(text: str) -> str:
    """Version 2 says it under `message`, and the others under `error`; 3 adds the lines' own."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        body = json.loads(text)
        text = str(body.get("error") or body["message"])
        data = body["data"]
        text += f": {(data[0] if isinstance(data, list) else data)['error_message']}"
    return text


def _blames_lines(status: int, message: str) -> bool:
    if status == 400:
        return bool(_BAD_LINE.search(message) or not _BAD_REQUEST.search(message))
    return status in (413, 422)  # too long, which halving mends too; or against the schema


def _series(line: str) -> str:
    """A line's measurement and track, which end at the first space that is not escaped."""
    return re.split(r"(?<!\\) ", line, maxsplit=1)[0]
