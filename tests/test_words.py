"""One word has one meaning."""

import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("hushlink", "protocol", "sensor_node", "fusion_center")


def test_no_two_public_classes_share_a_name():
    names = Counter(
        name
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        for name in re.findall(r"^class ([A-Z]\w*)", file.read_text(), re.MULTILINE)
    )
    assert names["Transmitter"] == 1
    assert [name for name, count in names.items() if count > 1] == []
