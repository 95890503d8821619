import pytest

from protocol.errors import InputError
from protocol.transport import keys
from protocol.transport.addresses import endpoint, is_local


def test_a_secret_file_is_its_owners_alone_and_the_public_one_holds_no_secret(tmp_path):
    secret, public = keys.generate("van-7", tmp_path)
    assert secret.stat().st_mode & 0o777 == 0o600
    pair = keys.read_secret(secret)
    assert pair.secret.decode() not in public.read_text() + repr(pair)
    assert keys.read_folder(tmp_path) == {pair.public: "van-7"}


def test_a_key_is_never_overwritten(tmp_path):
    secret, _ = keys.generate("a", tmp_path)
    before = secret.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        keys.generate("a", tmp_path)
    assert secret.read_bytes() == before


@pytest.mark.parametrize("name", ["../up", "a/b", "", ".hidden", "a\nb"])
def test_a_name_cannot_lead_out_of_the_folder(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a key file"):
        keys.generate(name, tmp_path)


def test_the_wrong_file_a_damaged_one_and_an_exposed_one_are_each_named(tmp_path):
    secret, public = keys.generate("a", tmp_path)
    with pytest.raises(InputError, match="holds no secret"):
        keys.read_secret(public)
    public.write_text('version = 1\nname = "a"\npublic = "short"')
    with pytest.raises(InputError, match="damaged"):
        keys.read_public(public)
    secret.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        keys.read_secret(secret)


@pytest.mark.parametrize(
    ("typed", "meant", "local"),
    [
        ("center", "tcp://center:5555", False),
        (":7", "tcp://127.0.0.1:7", True),
        ("localhost:7", "tcp://127.0.0.1:7", True),
        ("tcp://*:7", "tcp://*:7", False),
        ("[::1]:7", "tcp://[::1]:7", True),
        ("127.0.0.1.example:7", "tcp://127.0.0.1.example:7", False),
    ],
)
def test_an_address_is_read_as_people_type_it(typed, meant, local):
    assert endpoint(typed, 5555) == meant
    assert is_local(meant) == local


@pytest.mark.parametrize("typed", ["5555", "http://a:1", "a:99999", "a b"])
def test_what_is_no_address_is_refused(typed):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        endpoint(typed, 5555)


def test_a_folder_of_keys_follows_its_files_whatever_state_the_others_are_in(tmp_path):
    for name in ("van", "bike"):
        keys.generate(name, tmp_path)
    folder = keys.KeyFolder(tmp_path)
    (tmp_path / "broken.pub").mkdir()
    (tmp_path / "van.pub").unlink()
    folder.refresh(anyway=True)
    assert list(folder.names.values()) == ["bike"]
