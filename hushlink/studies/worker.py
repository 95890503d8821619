"""A child process of a study: runs the calls that it is sent, until its input closes."""

import os
import pickle
import queue
import sys
import traceback
from typing import Any

import cloudpickle

from hushlink.runtime.children import end_with_parent


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a `print` in someone's estimator must not end up among the answers
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
    end_with_parent(orders.put, read=lambda: pickle.load(sys.stdin.buffer))
    sys.path[:] = orders.get()
    while True:
        try:
            answer = pickle.loads(orders.get())()
        except Exception as error:
            error.add_note(f"In a worker:\n{traceback.format_exc()}")
            answer = error
        try:
            cloudpickle.dump(answer, answers)
            answers.flush()
        except BrokenPipeError:
            os._exit(1)


if __name__ == "__main__":
    main()
