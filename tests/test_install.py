"""The package works away from this checkout, from a wheel and from a git URL."""

import json
import subprocess
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_measures(origin, tmp_path):
    def call(program, *arguments):
        command = [tmp_path / "env" / "bin" / program, *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    venv.create(tmp_path / "env", with_pip=True)
    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        call("pip", "wheel", "-q", "--no-deps", ROOT)
        (package,) = tmp_path.glob("hushlink-*.whl")
    call("pip", "install", "-q", "-c", ROOT / "requirements.txt", package)
    facts = json.loads(call("hushlink", "measure", "--steps", "500", "--json"))
    assert facts["triggered"]["messages"] < facts["every_reading"]["messages"] / 4
    if origin == "wheel":  # the commands that need data files from the package
        assert b"%" in call("hushlink", "demo", "--duration", "3")
        call("hushlink", "reproduce", "--quick")
        assert list((tmp_path / "figures").glob("*.svg"))
        (tmp_path / "s.toml").write_text(
            "source = { columns = 'a', period = 1 }\ntrigger.tolerance = 1"
        )
        call("hushlink", "firmware", "s.toml")
        for source in (ROOT / "sensor_node/c").iterdir():
            assert (tmp_path / "firmware" / source.name).read_bytes() == source.read_bytes()
