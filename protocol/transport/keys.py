"""CURVE key files: NAME.key holds a pair and stays secret; NAME.pub may be handed out."""

import json
import logging
import os
import struct
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from protocol.errors import InputError
from protocol.limits import MAX_NAME
from protocol.toml_file import read_toml

log = logging.getLogger("hushlink")

FORMAT = 1


@dataclass(frozen=True)
class Key:
    """`public` and `secret` are Z85 text, as ZeroMQ takes them."""

    name: str
    public: bytes
    secret: bytes = field(default=b"", repr=False)


def generate(name: str, folder: Path) -> tuple[Path, Path]:
    """Write a new pair, never over an old one. Returns the secret file and the public one."""
    plain = all(c.isalnum() or c in "-_." for c in name) and not name.startswith(".")
    if not plain or not 0 < len(name) <= MAX_NAME:
        raise InputError(
            f"{name!r} cannot name a key file: use letters, digits, '-', '_' and inner dots"
        )
    secret_file, public_file = folder / f"{name}.key", folder / f"{name}.pub"
    for path in (secret_file, public_file):
        if path.exists():
            raise InputError(f"{path} exists already; remove it first if you mean to replace it")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = (
        f'version = {FORMAT}\nname = {json.dumps(name, ensure_ascii=False)}\npublic = "{public}"\n'
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(secret_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(f'{text}secret = "{secret}"\n')
        public_file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from None
    return secret_file, public_file


def read_public(path: Path) -> Key:
    key = _read(path)
    return Key(key.name, key.public)


def read_secret(path: Path) -> Key:
    key = _read(path)
    if not key.secret:
        raise InputError(f"{path} holds no secret key: give the .key file, not the .pub file")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path} can be read by other users: run `chmod 600` on it")
    if zmq.curve_public(key.secret) != key.public:
        raise InputError(f"{path} is damaged: its public key does not belong to its secret key")
    return key


def read_folder(folder: Path) -> dict[bytes, str]:
    """The name that each public key in a folder's .pub files may speak as."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder: put the .pub files to admit into one")
    return {key.public: key.name for key in map(read_public, sorted(folder.glob("*.pub")))}


class KeyFolder:
    """The keys to admit, kept up with their folder so that no change needs a restart.

    A fault ends the start. Later it shuts out only the keys that it hides: keeping the earlier ones
    instead would go on admitting a key that has been removed.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._changed = self._last_change()
        self.names = read_folder(folder)  # a new dict after each reading
        self._faults: set[str] = set()

    def refresh(self, *, anyway: bool = False) -> None:
        """Read it again if a file has come or gone. An edit in place shows only with `anyway`."""
        if (changed := self._last_change()) == self._changed and not anyway:
            return
        names, faults = {}, set()
        if not self.folder.is_dir():
            faults.add(f"{self.folder} is not a folder")
        for path in sorted(self.folder.glob("*.pub")):
            try:
                key = read_public(path)
                names[key.public] = key.name
            except InputError as error:
                faults.add(str(error))
        for fault in sorted(faults - self._faults):
            log.warning("%s; until that is mended, it admits nobody", fault)
        self._changed, self.names, self._faults = changed, names, faults

    def _last_change(self) -> int | None:
        try:
            return self.folder.stat().st_mtime_ns
        except OSError:
            return None


def _read(path: Path) -> Key:
    table = read_toml(path)
    if table.get("version") != FORMAT:
        raise InputError(f"{path} is not a key file of format {FORMAT}: make one with `keygen`")
    name, public, secret = table.get("name"), table.get("public"), table.get("secret")
    if not (isinstance(name, str) and _is_key(public) and (secret is None or _is_key(secret))):
        raise InputError(f"{path} is damaged: it needs a name, and keys of 40 characters")
    return Key(name, str(public).encode(), str(secret or "").encode())


def _is_key(text: object) -> bool:
    try:
        return isinstance(text, str) and len(z85.decode(text.encode())) == 32
    except (ValueError, KeyError, struct.error):
        return False
