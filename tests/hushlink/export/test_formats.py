"""`export` and `watch` write a format alike."""

import io

import pytest

from hushlink.export.watching import Printer
from hushlink.export.writers import WRITERS, write_estimates
from tests.hushlink.export.blocks import AWKWARD_NAME, car, room

BLOCKS = [car(), room(AWKWARD_NAME, ("=a", "time")), room(step=3), room(step=4, status="unknown")]
LAYOUTS = [block.layout for block in BLOCKS]


@pytest.mark.parametrize("kind", WRITERS)
def test_watch_prints_what_export_writes(kind, tmp_path):
    write_estimates(tmp_path / "out", kind, LAYOUTS, BLOCKS)
    printer = Printer(kind, out := io.StringIO(), LAYOUTS)
    for block in BLOCKS:
        printer.print(block)
    printer.close()
    assert out.getvalue() == (tmp_path / "out").read_text(encoding="utf-8") != ""
