from pathlib import Path

import pytest

from obud.base.errors import SettingsError
from obud.settings import sources


@pytest.fixture
def load(tmp_path):
    def load(text, environ=None, **flags):
        file = tmp_path / "obud.toml"
        file.write_bytes(text.encode() if isinstance(text, str) else text)
        return sources.load({"credentials": Path("c"), **flags}, environ or {}, file)

    return load


def test_a_flag_beats_a_variable_which_beats_the_file(load):
    environ = {"OBUD_PORT": "2", "OBUD_HINTS": "2", "OBUD_VERIFY_MS": ""}
    settings = load("port = 1\nhints = 1\nverify-ms = 1.5", environ, port=3)
    assert (settings.port, settings.hints, settings.verify_ms, settings.max_skew_ms) == (
        3,
        2,
        1.5,
        25,
    )


def test_a_path_in_the_file_is_relative_to_the_file(load, tmp_path):
    assert load('control = "run/sock"').control == tmp_path / "run/sock"


@pytest.mark.parametrize("value", ['"59.5,-18"', "[59.5, -18]", '"59,5; -18"'])
def test_ways_to_write_a_position(load, value):
    assert load(f"position = {value}").position == (59.5, -18)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("polcy = 'paper'", "nearest valid one is 'policy'"),
        ("[radio]\nport = 1", "no section"),
        ("hints = 9", "from 0 to 8"),
        ("hints = true", "number or text"),
        ("verify_ms = nan", "from 0 to 1000"),
        ("verify_ms = 1\nverify-ms = 2", "twice"),
        ("group = '10.0.0.1'", "multicast"),
        ("metrics = '9747'", "HOST:PORT"),
        ("metrics = 'a..b:1'", "HOST:PORT"),
        ("port = ", "line 1|end of document"),
    ],
)
def test_a_wrong_setting_names_its_cause(load, text, message):
    with pytest.raises(SettingsError, match=message):
        load(text)


def test_a_wrong_variable_is_named(load):
    with pytest.raises(SettingsError, match="OBUD_POLICY is 'best'; choose from"):
        load("", {"OBUD_POLICY": "best"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(load, encoding, newline):
    text = newline.join(["# Malm\xf6", "", 'Policy = "Paper"', "VERIFY-MS = 2.5", ""])
    settings = load(text.encode(encoding))
    assert (settings.policy, settings.verify_ms) == ("paper", 2.5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("verify_ms = 2,5\n", "decimal point"),
        ("verify_ms = '2,5'\n", "decimal point"),
        ("hints = 2;\n", "no semicolons"),
        ("policy = paper\n", "in quotes"),
        ("policy = \u201cpaper\u201d\n", "straight quotes"),
        (b"\n# Malm\xf6\n", "line 2.*save it as UTF-8"),
    ],
)
def test_a_slip_is_named(load, data, message):
    with pytest.raises(SettingsError, match=message):
        load(data)


def test_a_source_of_position_replaces_a_weaker_layers_but_not_its_own(load):
    settings = load('gpsd = "localhost:2947"', position=(1, 2))
    assert (settings.position, settings.gpsd) == ((1, 2), None)
    with pytest.raises(SettingsError, match="position and gpsd"):
        load('gpsd = "localhost:2947"\nposition = "1,2"')


@pytest.mark.parametrize(("word", "value"), [("true", "on"), ("false", "off"), ('"auto"', "auto")])
def test_a_switch_with_a_third_value_takes_tomls_own_true_and_false(load, word, value):
    assert load(f"shared_clock = {word}").shared_clock == value
