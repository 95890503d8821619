"""docs/guides/research.md runs as it is written, prints what it shows, and draws its pictures."""

import pytest

from tests.guides.follow import follow


@pytest.mark.slow
def test_the_guide_leads_to_its_pictures(tmp_path):
    follow("docs/guides/research.md", tmp_path)
    for picture in ("figures/fig5_estimators.png", "trigger.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
