"""The second release takes the place of the first, and makes the same files."""

import pytest

from scripts import released

# Imported, these become fixtures of this folder, with values of their own.
from tests.release.conftest import keys, logs, send  # noqa: F401


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    if not released.in_history(released.SECOND_COMMIT):
        pytest.skip(f"git history is absent, and with it the release, {released.SECOND_COMMIT:.7}")
    return released.unpack(tmp_path_factory.mktemp("second"), released.SECOND_COMMIT)
