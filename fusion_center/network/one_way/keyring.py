"""The seals of the sensors whose .pub files are in a folder."""

import logging
from pathlib import Path

from fusion_center.links.rate_limit import RateLimit
from protocol.errors import InputError, PeerError
from protocol.transport import keys
from protocol.transport.datagrams import Seal, id_of, key_id_in
from protocol.transport.keys import Key
from protocol.transport.lines import Parcel

log = logging.getLogger("hushlink")


class Keyring:
    """It reads the folder again when a file has come or gone, so neither needs a restart."""

    def __init__(self, own: Key, folder: Path) -> None:
        self._own, self._folder = own, folder
        self._seals: dict[Key, Seal] = {}
        self._rereads = RateLimit(0.1, 3)
        self._changed = self._last_change()
        self._keys = self._read()

    def open(self, datagram: bytes, now: float) -> Parcel:
        key_id = key_id_in(datagram)
        changed, known = self._last_change(), key_id in self._keys
        # A file that was still being written, or was edited in place, leaves the folder as it was.
        if changed != self._changed or (not known and self._rereads.take(now)):
            self._changed = changed
            try:
                self._keys = self._read()
            except InputError as error:
                log.warning("keeping the keys read earlier: %s", error)
        refusal = PeerError("unlisted key", f"its .pub file is not in {self._folder}")
        for key in self._keys.get(key_id, ()):  # two keys may share an id
            try:
                return self._seal(key).open(datagram)
            except PeerError as error:
                refusal = error if refusal.cause != "bad name" else refusal
            except InputError as error:
                refusal = PeerError("unlisted key", str(error))
        raise refusal

    def _seal(self, key: Key) -> Seal:
        if key not in self._seals:
            self._seals[key] = Seal(key, self._own)
        return self._seals[key]

    def _last_change(self) -> int | None:
        try:
            return self._folder.stat().st_mtime_ns
        except OSError:
            return None

    def _read(self) -> dict[int, list[Key]]:
        by_id: dict[int, list[Key]] = {}
        for public, name in keys.read_folder(self._folder).items():
            key = Key(name, public)
            by_id.setdefault(id_of(key), []).append(key)
        return by_id
