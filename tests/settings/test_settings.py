import pytest

from pvedge.errors import UserError
from pvedge.settings import Settings, load_settings
from tests.harness import ROOT, pvedge


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "pvedge.toml").write_text(text, encoding)
        return load_settings(tmp_path / "pvedge.toml")

    return load


def test_the_environment_overrides_the_file_key_by_key(load, monkeypatch):
    monkeypatch.setenv("PVEDGE_MQTT__PORT", "1999")
    monkeypatch.setenv("PVEDGE_MQTT__PASSWORD", "1234")
    monkeypatch.setenv("PVEDGE_OWN_SITES", '["Farm"]')
    settings = load(
        '[mqtt]\nhost = "127.0.0.2"\nport = 1\nusername = "me"\n[sites.Farm.strings.A]\np_mp = 900'
    )
    assert settings.mqtt.address == ("127.0.0.2", 1999)
    assert settings.mqtt.password.get_secret_value() == "1234"
    assert "1234" not in repr(settings.mqtt)
    assert (settings.own_sites, settings.sites["Farm"].strings["A"].p_mp) == (["Farm"], 900)


def test_defaults(monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/pvedge")
    settings = load_settings(None)
    assert (settings.mqtt.address, settings.http.host) == (("127.0.0.1", 1883), "127.0.0.1")
    assert str(settings.state_dir) == "/var/lib/pvedge"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor(load, encoding):
    assert load('name = "süd"\r\n', encoding).name == "süd"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[mqtt]\nhots = "x"', "mqtt.hots: no such setting; did you mean host?"),
        ("statedir = 1", "statedir: no such setting; did you mean state_dir?"),
        ('_env_file = "x"', "_env_file: no such setting"),
        ('[http]\nstate_dir = "x"', "http.state_dir: this setting belongs in another table"),
        ("[http]\nport = 70000", "http.port: input should be less than"),
        ('timezone = "Mars/Olympus"', "timezone: invalid timezone"),
        ('name = "a/b"', "name: a name has no control characters"),
        ('[mqtt]\npassword = "hunter2"', "mqtt: a password needs a username"),
        ('[mqtt]\nusername = "me"\npassword = ["hunter2"]', "mqtt.password: "),
        ('[mqtt]\npassword_file = "/no/such/file"', "mqtt.password_file: path does not point to a file"),
        ('[mqtt]\nembedded = true\nhost = "0.0.0.0"', "mqtt: the embedded broker serves loopback only"),
        ("[sites.farm.strings.east]\nv_mp = -1", "sites.farm.strings.east.v_mp: "),
        ("[mqtt]\npassword = hunter2", "not valid TOML: Invalid value (at line 2"),
    ],
)
def test_a_mistake_names_its_key_on_one_line(load, text, message):
    with pytest.raises(UserError) as error:
        load(text)
    assert message in str(error.value)
    assert "\n" not in str(error.value)
    assert "hunter2" not in str(error.value)


def test_a_list_in_the_environment_must_be_json(monkeypatch):
    monkeypatch.setenv("PVEDGE_OWN_SITES", "a,b")
    with pytest.raises(UserError, match="own_sites: in the environment, write it as JSON"):
        load_settings(None)


def test_the_command_prints_that_line_alone():
    done = pvedge("run", PVEDGE_MQTT__PORT="x")
    assert done.returncode == 2
    assert done.stderr.startswith("pvedge: setting mqtt.port (from PVEDGE_MQTT__PORT): ")
    assert done.stderr.count("\n") == 1


def test_the_manual_names_every_setting():
    manual = (ROOT / "docs/settings.md").read_text()
    for name, field in Settings.model_fields.items():
        if name in ("mqtt", "http", "limits"):
            assert [key for key in field.annotation.model_fields if f"`{name}.{key}`" not in manual] == []
        else:
            assert f"`{name}`" in manual


def test_a_file_from_a_mac_names_the_same_string(tmp_path):
    path = tmp_path / "pvedge.toml"
    path.write_bytes('[sites.h.strings."Su\u0308d"]\rp_mp = 5\r'.encode())
    assert load_settings(path).sites["h"].strings["Süd"].p_mp == 5
