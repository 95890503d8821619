"""The examples of docs/python.md run, and do what the page says."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text()


@pytest.mark.slow
def test_the_examples_run_as_one_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), made)
    for frame in (made["estimates"], made["history"]):
        assert list(frame["time"]) == list(made["log"].index)
        assert np.abs(frame["celsius"].to_numpy() - made["log"]["celsius"]).max() <= 0.3
    assert made["result"].saved > 0.9 and made["sent"] is False
    assert made["direction"] == pytest.approx(359, abs=0.1)
    assert f"# {capsys.readouterr().out.splitlines()[-1]}\n" in PAGE
