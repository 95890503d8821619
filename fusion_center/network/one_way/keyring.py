"""The seals of the sensors whose .pub files are in a folder."""

from pathlib import Path

from fusion_center.links.rate_limit import RateLimit
from protocol.errors import InputError, PeerError
from protocol.transport.datagrams import Seal, id_of, key_id_in
from protocol.transport.keys import Key, KeyFolder
from protocol.transport.lines import Parcel


class Keyring:
    """It reads the folder again when a file has come or gone, so neither needs a restart."""

    def __init__(self, own: Key, folder: Path) -> None:
        self._own, self._folder = own, KeyFolder(folder)
        self._seals: dict[Key, Seal] = {}
        self._rereads = RateLimit(0.1, 3)
        self._names: dict[bytes, str] = {}
        self._keys: dict[int, list[Key]] = {}  # by id
        self._index()

    def open(self, datagram: bytes, now: float) -> Parcel:
        key_id = key_id_in(datagram)
        self._folder.refresh(anyway=key_id not in self._keys and self._rereads.take(now))
        if self._folder.names is not self._names:
            self._index()
        refusal = PeerError("unlisted key", f"its .pub file is not in {self._folder.folder}")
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

    def _index(self) -> None:
        self._names, self._keys = self._folder.names, {}
        for public, name in self._names.items():
            key = Key(name, public)
            self._keys.setdefault(id_of(key), []).append(key)
