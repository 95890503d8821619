"""What the harness tells its workers to do."""

from pathlib import Path
from typing import NamedTuple

from fusion_center.settings import CenterSettings
from hushlink.harness.history import Extent
from hushlink.harness.lossy import Channel
from hushlink.sending.plan import Plan


class Listening(NamedTuple):
    """For a one-way link: each sensor's run, by its name, and the `receipts` of its `Channel`."""

    runs: dict[str, Extent]
    receipts: Path


class Serving(NamedTuple):
    settings: CenterSettings
    listening: Listening | None


class Sending(NamedTuple):
    plans: list[Plan]
    channel: Channel | None
