import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which the project may not carry."""
    beside = Path(__file__).parents[2] / "shared" / "data" / "recordings"
    folder = Path(os.environ.get("HUSHLINK_RECORDINGS", beside))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; HUSHLINK_RECORDINGS names their folder")
    return folder
