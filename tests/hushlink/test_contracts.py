import pytest

from hushlink.contracts import ContractFolder
from protocol.errors import PeerError
from tests.carried import CONFIG


def write(folder, stem, period):
    (folder / f"{stem}.toml").write_text(CONFIG.replace("60.0", str(period)))


def cause_for(folder, name):
    with pytest.raises(PeerError) as error:
        folder(name)
    return f"{error.value.cause}: {error.value}"


def test_the_most_specific_file_serves_a_sensor(tmp_path):
    for period, stem in enumerate(["default", "t*", "tracker-*", "tracker-9", "van"], start=1):
        write(tmp_path, stem, period)
    with (tmp_path / "van.toml").open("a") as file:
        file.write('[sensor]\ntrack = "fleet"\n[sensors.trailer]\nperiod = 6\n')
    folder = ContractFolder(tmp_path)
    names = ["well", "tank", "tracker-1", "tracker-9", "van", "van/trailer", "van/door"]
    assert [folder(name).contract.period for name in names] == [1, 2, 3, 4, 5, 6, 5]
    assert (folder("van").track, folder("well").track) == ("fleet", None)


def test_a_file_counts_as_soon_as_it_is_added_mended_or_removed(tmp_path):
    folder = ContractFolder(tmp_path)
    assert cause_for(folder, "well").startswith("unknown device")
    (tmp_path / "well.toml").write_text("[trigger")
    assert cause_for(folder, "well").startswith(f"bad contract: {tmp_path / 'well.toml'}")
    (tmp_path / "well.toml").write_text(CONFIG.replace("period = 60.0", ""))
    assert "must state source.period" in cause_for(folder, "well")
    write(tmp_path, "well", 7)
    assert folder("well").contract.period == 7
    (tmp_path / "well.toml").unlink()
    assert cause_for(folder, "well").startswith("unknown device")


def test_no_name_leads_out_of_the_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    write(tmp_path, "outside", 1)
    folder = ContractFolder(tmp_path / "inner")
    for name in ("../outside", str(tmp_path / "outside"), "*"):
        assert cause_for(folder, name).startswith("unknown device")


def test_a_broken_file_is_told_of_at_the_start(tmp_path, caplog):
    (tmp_path / "broken.toml").write_text("[trigger")
    (tmp_path / "by-tcp.toml").write_text("[trigger]\nbeta = 2\n")
    write(tmp_path, "sound", 1)
    ContractFolder(tmp_path)
    assert ["broken.toml is not valid TOML" in line for line in caplog.messages] == [True]
