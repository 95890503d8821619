import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.deployment.network import Network, needs


@pytest.fixture
def network():
    needs("ip", "nft")
    # Not tmp_path, which can be too long for the name of a Unix socket.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as ends:
        yield Network(Path(folder), ends)
