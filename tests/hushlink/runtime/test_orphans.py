import subprocess
import sys

import pytest

CHILD = """
import threading
from hushlink.runtime.children import end_with_parent
end_with_parent(lambda byte: print(byte.decode(), flush=True))
threading.Event().wait()
"""


@pytest.mark.slow
def test_a_child_hears_its_parent_and_ends_when_its_input_closes():
    command = [sys.executable, "-c", CHILD]
    done = subprocess.run(command, input="ab", capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (1, "a\nb\n", "")
