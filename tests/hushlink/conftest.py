import pytest

import hushlink
from tests.site import Site


@pytest.fixture
def site(tmp_path):
    confirmed, recording = [], tmp_path / "r.db"
    config = hushlink.Config.load(center={"grace": 0.5})
    keywords = {"bind": "127.0.0.1:0", "record": recording, "on_confirmed": confirmed.append}
    with hushlink.Center(config, **keywords) as center:
        yield Site(center, recording, confirmed)
