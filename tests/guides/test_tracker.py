import json
import re

import pytest

from tests.carried import udp_socket
from tests.guides.follow import follow

pytestmark = pytest.mark.slow


def test_the_guide_leads_to_a_map_within_the_tolerance(tmp_path):
    with udp_socket() as probe:
        port = probe.getsockname()[1]
    free_ports = {":5555": f":{port}", "hushlink center": "hushlink center --bind :0 --publish :0"}
    printed = "".join(follow("docs/guides/tracker.md", tmp_path, free_ports))

    sent = re.search(r"(\d+) messages, [\d,]+ payload bytes, ([\d,]+) wire bytes", printed)
    assert int(sent[1]) < 30 and int(sent[2].replace(",", "")) < 3000
    assert 5 < float(re.search(r"The largest error is ([\d.]+) m", printed)[1]) <= 10
    assert (tmp_path / "van/map.png").read_bytes().startswith(b"\x89PNG")
    (route,) = json.loads((tmp_path / "van/route.geojson").read_text())["features"]
    assert len(route["geometry"]["coordinates"]) == 2  # before the tunnel, and after it
    assert (tmp_path / "van/route.gpx").read_text().count("<trkseg>") == 2
