import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.deployment.network import Network, needs


@pytest.fixture
def new_network():
    """Makes networks that share no name, port or file, so that cases can wait side by side."""
    needs("ip", "nft")
    with ExitStack() as stack:

        def new_network():
            # Not tmp_path, which can be too long for the name of a Unix socket.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            return Network(Path(folder), stack.enter_context(ExitStack()))

        yield new_network


@pytest.fixture
def network(new_network):
    return new_network()
