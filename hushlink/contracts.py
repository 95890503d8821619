"""`--contracts DIR`: the config files of the sensors that cannot state their own terms."""

import logging
import re
import time
from itertools import islice
from pathlib import Path
from typing import Self

from fusion_center.network.one_way.base import StatedTerms
from fusion_center.settings import CenterSettings
from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.errors import InputError, PeerError

log = logging.getLogger("hushlink")

FLEET = "default"  # the file for every sensor that has no other
LIST_EVERY = 1.0  # seconds; a folder's time of change is too coarse to rely on alone
CHECKED_AT_START = 50  # files; a first packet may be hours away

Stamp = tuple[int, int, int, int]


class _File:
    """One reading of a config. A fault in it is kept too, as every packet would find it anew."""

    def __init__(self, path: Path, stamp: Stamp) -> None:
        self.stamp, self._path = stamp, path
        self._stated: dict[
            str | None, StatedTerms | str
        ] = {}  # by the id of a `[sensors.ID]` table
        self._config = Config()
        try:
            self._config = Config.load(path)
        except InputError as error:
            self._stated[None] = str(error)

    def check(self) -> None:
        """Raise as a packet would, unless it may be a sound config of another kind."""
        if self._stated or (self._config.sensor.one_way and not self._config.sensors):
            self.stated("")

    def stated(self, name: str) -> StatedTerms:
        own = self._config.table_of(name)
        if own not in self._stated:
            try:
                contract = stated_contract(self._config.of_sensor(own))
                self._stated[own] = StatedTerms(contract, self._config.sensor.track)
            except InputError as error:
                self._stated[own] = f"{self._path}: {error}"
        if isinstance(stated := self._stated[own], str):
            raise PeerError("bad contract", stated)
        return stated


class ContractFolder:
    """A file that is added, changed or removed counts from the next packet on.

    A sensor's file is the first of: NAME.toml; for `van/trailer`, van.toml; the longest pattern
    that fits, such as `tracker-*.toml`; default.toml.
    """

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(
                f"--contracts {folder} is not a folder: put each sensor's config into one, as "
                f"NAME.toml, or one for all as {FLEET}.toml"
            )
        self._folder = folder
        self._files: dict[str, Path] = {}
        self._patterns: list[tuple[re.Pattern[str], Path]] = []
        self._listed: tuple[Stamp | None, float] = (None, 0.0)
        self._read: dict[Path, _File] = {}
        self._list()
        if not self._files:
            log.warning("%s holds no .toml file yet, so every packet will be dropped", folder)
        for path in islice(self._files.values(), CHECKED_AT_START):
            try:
                self._current(path).check()
            except PeerError as error:
                log.warning("%s", error)

    @classmethod
    def of(cls, settings: CenterSettings) -> Self | None:
        """None unless the settings name a folder."""
        return None if settings.contracts is None else cls(settings.contracts)

    def __call__(self, name: str) -> StatedTerms:
        """Raises `PeerError`, with what the center's operator has to mend."""
        self._list()
        return self._current(self._file_of(name)).stated(name)

    def _current(self, path: Path) -> _File:
        if (stamp := _stamp(path)) is None:
            raise PeerError("unknown device", f"{path} is gone")
        if path not in self._read or self._read[path].stamp != stamp:
            self._read[path] = _File(path, stamp)
        return self._read[path]

    def _file_of(self, name: str) -> Path:
        owner = name.partition("/")[0]
        for stem in (name, owner):
            if stem in self._files:
                return self._files[stem]
        for pattern, path in self._patterns:
            if pattern.fullmatch(name):
                return path
        if FLEET in self._files:
            return self._files[FLEET]
        raise PeerError("unknown device", f"{self._folder} has no {owner}.toml or {FLEET}.toml")

    def _list(self) -> None:
        """Names are looked up in the listing, so none can lead out of the folder."""
        stamp, now = _stamp(self._folder), time.monotonic()
        if stamp == self._listed[0] and now < self._listed[1]:
            return
        self._listed = (stamp, now + LIST_EVERY)
        self._files = {path.stem: path for path in sorted(self._folder.glob("*.toml"))}
        wild = sorted((stem for stem in self._files if "*" in stem), key=len, reverse=True)
        self._patterns = [
            (re.compile(".*".join(map(re.escape, stem.split("*")))), self._files[stem])
            for stem in wild
        ]
        kept = set(self._files.values())
        self._read = {path: read for path, read in self._read.items() if path in kept}


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
