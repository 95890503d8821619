import subprocess
import sys
from importlib import import_module

import pytest

from protocol.compat.moved import successor
from protocol.compat.old_names import MODULES, NAMES


def test_an_old_path_gives_the_module_itself_and_warns(monkeypatch):
    for old, new in MODULES.items():
        monkeypatch.delitem(sys.modules, old, raising=False)
        with pytest.warns(DeprecationWarning, match=f"{old} is now {new}"):
            assert import_module(old) is import_module(new)


def test_an_old_name_gives_its_successor_and_warns():
    for module, names in NAMES.items():
        for old in names:
            new = successor(module, old)
            assert new.endswith(names[old])
            home, _, name = new.rpartition(".")
            with pytest.warns(DeprecationWarning, match=f"{old} is now {new}"):
                assert getattr(import_module(module), old) is getattr(import_module(home), name)
        assert not hasattr(import_module(module), "never_there")


def test_the_warning_points_at_the_users_line(tmp_path):
    script = tmp_path / "mine.py"
    script.write_text("\nfrom fusion_center.allowance import Allowance\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stderr.count("mine.py:2: DeprecationWarning") == 2


def test_a_sensor_loads_nothing_of_the_center_but_its_settings():
    code = "import hushlink, sys; hushlink.Sensor; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert [name for name in loaded if "fusion_center." in name] == ["fusion_center.settings"]
