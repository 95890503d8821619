"""C programs that were written for the second release build with today's library."""

import re

import pytest

from tests.firmware import STRICT, call
from tests.release.running import MARKS, hushlink, side_by_side
from tests.servers import installed

pytestmark = MARKS


def preprocessed(folder, *flags):
    return call(installed("cc"), "-E", "-P", *flags, folder / "hushlink.h").stdout


@pytest.mark.parametrize("name", ["room", "ride"])
def test_the_header_keeps_its_functions_statuses_and_macros(name, release, today, logs, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    side_by_side(
        lambda pair: hushlink(pair[0], "firmware", logs / f"{name}.toml", "--out", pair[1]),
        (release, old),
        (today, new),
    )
    header = preprocessed(old)
    functions = re.findall(r"^\w+ hushlink_\w+\([^)]*\);", header, re.MULTILINE)
    statuses = re.findall(r"(HUSHLINK_\w+) = (-?\d+)", header)
    used = (old / "main.c").read_text() + (release.source / "docs" / "firmware.md").read_text()
    defined = set(re.findall(r"#define (HUSHLINK_\w+)", preprocessed(old, "-dM")))
    macros = defined & set(re.findall(r"HUSHLINK_\w+", used))
    assert (len(functions), len(statuses)) == (8, 6) and "HUSHLINK_MAX_PACKET" in macros

    # C refuses a second declaration that differs from the first, and an array of negative size.
    names = [re.search(r"(\w+)\(", function)[1] for function in functions]
    lines = ['#include "hushlink.h"']
    lines += [f"void (*const use_{f})(void) = (void (*)(void)){f};" for f in names]
    lines += functions
    lines += [f"typedef char same_{s}[{s} == {value} ? 1 : -1];" for s, value in statuses]
    lines += [f"#ifndef {macro}\n#error {macro} is gone\n#endif" for macro in macros]
    (probe := tmp_path / "probe.c").write_text("\n".join(lines) + "\n")
    (example := tmp_path / "main.c").write_text((old / "main.c").read_text())
    program, sources = tmp_path / "sensor", [probe, example, new / "hushlink.c"]
    call(installed("cc"), *STRICT.split(), f"-I{new}", "-o", program, *sources, "-lm")

    rows = (logs / f"{name}.csv").read_text().splitlines()[1:]
    packets = call(program, name, 0, input="".join(f"{r.partition(',')[2]}\n" for r in rows)).stdout
    assert 3 < len(re.findall(rf"^{name} [\d.]+ [0-9a-f]+$", packets, re.MULTILINE)) < 90
    assert {file.name for file in old.iterdir()} <= {file.name for file in new.iterdir()}
