"""Settings as people write them."""

import re
from pathlib import Path

import hypothesis
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirptune.errors import InputError
from chirptune.settings import Settings, load_settings
from chirptune.urls import Broker, parse_mqtt_url

CLEAN = 'mqtt_url = "mqtt://broker"\nauto_apply = true\ntenants = ["Zürich", "Bern"]\n'
EXPECTED = {"mqtt_url": "mqtt://broker", "auto_apply": True, "tenants": ["Zürich", "Bern"]}
FORMS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "a comment in a code page": "# Réglages\n".encode("cp1252") + CLEAN.encode(),
    "under our name": "[chirptune]\n" + CLEAN,
    "as variables": 'CHIRPTUNE_MQTT_URL=" mqtt://broker"\nAUTO_APPLY="yes"\nTenants="Zürich, Bern"',
    "in tables": 'auto-apply = true\ntenants = ["Zürich", "Bern"]\n[MQTT]\nurl = "mqtt://broker"',
    "with empty values": CLEAN + 'api_token = ""\nmargin_db = " "',
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(content=None, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"CHIRPTUNE_{name}", value)
        if content is None:
            return load_settings()
        path = tmp_path / "chirptune.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path)

    return load


def values(settings):
    return settings.model_dump(exclude={"config"})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_reads_alike(load, form):
    assert values(load(FORMS[form])) == values(Settings(**EXPECTED))


def test_variables_go_over_the_file_unless_they_are_empty(load, tmp_path):
    expected = Settings(**EXPECTED | {"auto_apply": False, "region": "AS923-2"})
    settings = load(CLEAN, AUTO_APPLY='"off"\r', TENANTS="", MARGIN_DB=" ", REGION="as923_2")
    assert values(settings) == values(expected)
    assert load(CONFIG=str(tmp_path / "chirptune.toml")) == settings


@pytest.mark.parametrize("text", ["a b,7", "a b; 7,", '["a b", 7]', "['a b', '7']", "[a b, 7]"])
def test_lists(load, text):
    assert load(APPLICATIONS=text).applications == ["a b", "7"]


@pytest.mark.parametrize(
    "text",
    [
        "eu868=867.1,867.3; US915=903900000 904100000",
        '{"EU868": [867100000, 867300000], "us915_1": [903.9, 904.1]}',
        '{"EU868": [8.671e8, 8.673e8], "US915": [9.039e8, 9.041e8]}',
    ],
)
def test_channel_plans(load, text):
    expected = {"EU868": [867_100_000, 867_300_000], "US915": [903_900_000, 904_100_000]}
    assert load(CHANNELS_HZ=text).channels_hz == expected


def test_a_bare_channel_list_belongs_to_the_region(load):
    assert load('region = "EU868"\nchannels_hz = [867.1]').channels_hz == {"EU868": [867_100_000]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("auto_aply = true", r"'auto_aply' in .*chirptune\.toml; did you mean auto_apply\?"),
        ("[mqtt]\nulr = 'x'", "'mqtt.ulr' .* did you mean mqtt_url"),
        ("policy = 'milp'\nPOLICY = 'approx'", "policy is set twice"),
        ("policy = 'best'", "unknown policy 'best'; choose from"),
        ("region = 'EU999'", "unknown region 'EU999'"),
        ("energy_budget = nan", "energy_budget in .*: it must be a finite number"),
        ("channels_hz = {EU868 = [915.0]}", "outside the EU868 band"),
        ("channels_hz = [867.1]", "name the region"),
        ("mqtt_topic = 'a/#/b'", "`#` the last one"),
        ("mqtt_ca_file = '~absent.pem'", "mqtt_ca_file in .*No such file"),
        (f"mqtt_ca_file = '{__file__}'", "mqtts://"),
        ("\nregion = \u201cEU868\u201d", "line 2.*typographic quote"),
        ('mqtt_ca_file = "C:\\certs\\ca.pem"', "single quotes"),
        (CLEAN.encode("cp1252"), "tenants has a character that is not UTF-8"),
        ("a = " + "[" * 5_000, "nested too deeply"),
        ("#" * 1_000_001, "longer than 1,000,000 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_in_the_file_is_named(load, content, words):
    with pytest.raises(InputError, match=words):
        load(content)


def test_a_misspelt_variable_is_named(load):
    with pytest.raises(InputError, match="CHIRPTUNE_API_TOKN; did you mean CHIRPTUNE_API_TOKEN"):
        load(API_TOKN="x")


def test_a_wrong_variable_is_blamed_and_not_the_file_that_it_hides(load):
    with pytest.raises(InputError, match=r"^CHIRPTUNE_AUTO_APPLY: it must be a valid boolean"):
        load(CLEAN, AUTOAPPLY="perhaps")


def test_the_variables_of_others_stop_nothing(load, caplog):
    kubernetes = {"MQTT_PORT": "tcp://chirptune-mqtt:1883", "MQTT_SERVICE_HOST": "chirptune-mqtt"}
    assert load(BUILD_NUMBER="7", **kubernetes) == Settings()
    assert caplog.messages == ["CHIRPTUNE_BUILD_NUMBER is no setting of chirptune and is ignored"]


@pytest.mark.parametrize(
    "line",
    [
        "database_url = 'mysql://me:hunter2@db/x'",
        "database_url = 'postgresql://me:hunter2/x'",
        "mqtt_url = 'http://me:hunter2@broker'",
        "mqtt_url = 'mqtt://me:hunter2'",
        "chirpstack_url = 'http://me:hunter2@server'",
        "api_token = 'hunter2é'",
        "api_token = ['hunter2']",
        "api_token = hunter2",
        "api_tokn = 'hunter2'",
        "mqtt_key_file = 'hunter2'",
    ],
)
def test_no_error_shows_a_secret(load, line):
    with pytest.raises(InputError) as caught:
        load(line)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("broker", Broker("broker", 1883)),
        ("tcp://broker:1884/", Broker("broker", 1884)),
        ("MQTTS://me:a%40b@[::1]", Broker("::1", 8883, True, "me", "a@b")),
        ("ssl://me@site:a@b/c#d@broker", Broker("broker", 8883, True, "me@site", "a@b/c#d")),
    ],
)
def test_broker_urls(url, broker):
    assert parse_mqtt_url(url) == broker


TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\x00"), max_size=12)
PIECES = st.sampled_from(
    ["mqtt://", "postgres://", "EU868=", "~x", "[", "]", "{", ":", "@", "1e999"]
)


NAMES = [name for name in Settings.model_fields if name != "config"]


@given(st.sampled_from(NAMES), st.lists(TEXT | PIECES, max_size=4))
@hypothesis.settings(max_examples=150)
def test_any_value_is_taken_or_refused_by_name(name, pieces):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(f"CHIRPTUNE_{name.upper()}", "".join(pieces))
        try:
            load_settings()
            refusal = name
        except InputError as error:
            refusal = str(error).lower()
    assert name in refusal


def test_every_setting_is_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/reference/settings.md").read_text()
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == set(NAMES)
