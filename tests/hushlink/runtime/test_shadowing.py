import subprocess
import sys

import pytest

from hushlink.runtime import shadowing
from tests.commands import run

SCRIPT = "import hushlink\nhushlink.Sensor(tolerance=1)\n"


def python(script):
    return subprocess.run([sys.executable, script], capture_output=True, text=True)


@pytest.mark.parametrize("name", ["protocol", "sensor_node", "fusion_center"])
@pytest.mark.parametrize("file", ["{}.py", "{}/__init__.py"])
def test_a_file_or_a_folder_in_the_way_is_named(name, file, tmp_path, monkeypatch):
    path = tmp_path / file.format(name)
    path.parent.mkdir(exist_ok=True)
    path.touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, name, raising=False)
    with pytest.raises(ImportError) as caught:
        shadowing.check()
    assert str(caught.value).startswith(f"{next(tmp_path.iterdir())} hides")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "culprit", "text"),
    [
        ("main.py", "protocol.py", "BAUD = 9600"),
        ("main.py", "protocol.py", "raise OSError('no serial port')"),
        ("sensor_node.py", "sensor_node.py", SCRIPT),
    ],
)
def test_a_script_is_told_which_file_is_in_the_way(script, culprit, text, tmp_path):
    (tmp_path / script).write_text(SCRIPT)
    (tmp_path / culprit).write_text(text)
    assert f"{tmp_path / culprit} hides" in python(tmp_path / script).stderr.splitlines()[-1]


@pytest.mark.slow
def test_what_is_not_in_the_way_stops_nothing(tmp_path):
    (tmp_path / "protocol").mkdir()  # without __init__.py, Python prefers ours
    (tmp_path / "sensor_node.py").write_text("import hushlink\nprint(hushlink.Subscriber.__name__)")
    assert python(tmp_path / "sensor_node.py").stdout == "Subscriber\n"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["protocol", "sensor_node"])
def test_the_command_says_in_one_line_which_file_is_in_the_way(name, tmp_path):
    (tmp_path / f"{name}.py").touch()
    done = run("sensor --steps 1", cwd=tmp_path)
    problem = f"{tmp_path / name}.py hides hushlink's own package '{name}': rename it"
    assert (done.returncode, done.stderr) == (2, f"hushlink: {problem}\n")
