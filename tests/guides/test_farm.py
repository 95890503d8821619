import csv
import re
import subprocess

import pytest

from tests.guides.follow import blocks, follow
from tests.servers import free_port, installed

pytestmark = pytest.mark.slow

PAGE = "docs/guides/farm.md"
BOARD = """\
#include "hushlink.h"
int random_number(void), thermometer_works(void), read_litres(void), pump_is_on(void);
int send_uplink(const uint8_t *packet, int length);
double read_celsius(void);
void sleep_until_next_step(void);
"""


def test_the_guide_leads_to_a_history_that_keeps_each_promise(tmp_path):
    compiler, _ = installed("cc"), installed("mosquitto_pub")
    publish = f"127.0.0.1:{free_port()}"
    here = {
        "1884": free_port(),
        "/usr/sbin/mosquitto": installed("mosquitto"),
        "hushlink center": f"hushlink center --bind :0 --publish {publish}",
        "hushlink forward": f"hushlink forward --connect {publish}",
    }
    printed, folder = "".join(follow(PAGE, tmp_path, here)), tmp_path / "farm"

    errors = dict(re.findall(r"(\w+): the largest error is ([\d.]+)", printed))
    assert 0.1 < float(errors["temp"]) <= 0.3 and float(errors["litres"]) <= 50
    assert len((folder / "packets.txt").read_text().splitlines()) < 100
    history = list(csv.DictReader((folder / "history.csv").read_text().splitlines()))
    assert len(history) >= 576 - 12 and any(float(row["temp"]) < 2 for row in history)
    assert (folder / "farm.png").read_bytes().startswith(b"\x89PNG")

    (loop,) = (block.text for block in blocks(PAGE) if block.language == "c")
    (folder / "node.c").write_text(f"{BOARD}int main(void) {{\n{loop}}}\n")
    flags = ["-std=c99", "-Wall", "-Werror", "-fsyntax-only", "-Ifirmware"]
    subprocess.run([compiler, *flags, "node.c"], cwd=folder, check=True)
