import subprocess
import sys

import pytest

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import plain_producer
from chasm_stream.kafka.names import Names
from chasm_stream.settings.kafka_properties import properties_for
from chasm_stream.settings.loading import SECTIONS, load_settings


def load(flags=None, config=None, **environment):
    return load_settings(flags or {}, config, environment)


def test_flags_beat_variables_which_beat_the_file(tmp_path):
    config = tmp_path / "settings.yaml"
    config.write_text("input_topic: file\ngroup_id: file\nalarm-topic: file\nkafka: {a.b: 1, c.d: true}")
    settings = load(
        {"input_topic": "flag", "kafka": {"e.f": "flag"}},
        CHASM_CONFIG=str(config),
        CHASM_INPUT_TOPIC="variable",
        CHASM_GROUP_ID="variable",
        CHASM_KAFKA_A_B="variable",
    )
    names = Names.of(settings)
    assert (names.input, names.group, names.alarms, names.state) == (
        "flag",
        "variable",
        "file",
        "variable.state",
    )
    assert properties_for("admin", settings.connection.kafka) == {
        "a.b": "variable",
        "c.d": "true",
        "e.f": "flag",
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yml", "arl0: 1e6\r\nkey_ttl: 2h\r\nmax_state_bytes: 2GiB\r\n"),
        ("a.toml", 'arl0 = 1e6\nkey_ttl = "2h"\nmax_state_bytes = "2GiB"'),
        ("a.json", '{"arl0": 1e6,\t"key_ttl": 7200, "max_state_bytes": 2147483648}'),
    ],
)
def test_config_files_as_people_save_them(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    settings = load(config=tmp_path / name)
    assert (settings.detector.arl0, settings.worker.key_ttl, settings.worker.max_state_bytes) == (
        1e6,
        7200,
        2**31,
    )


@pytest.mark.parametrize(
    ("environment", "complaint"),
    [
        ({"CHASM_INPUT_TOPC": "x"}, "Unknown setting CHASM_INPUT_TOPC .* Did you mean input_topic"),
        ({"CHASM_STREAM_SERVICE_HOST": "x"}, "enableServiceLinks: false"),
        ({"CHASM_METRICS_PORT": "70000"}, r"metrics_port \(from the environment\).* 65535"),
        ({"CHASM_DELIVERY": "twice"}, "delivery.*'exactly-once' or 'at-least-once'"),
        ({"CHASM_KEY_TTL": "soon"}, "key_ttl.*a number with a unit"),
        ({"CHASM_INPUT_TOPIC": "^all.*"}, "input_topic"),
        ({"CHASM_KAFKA_ENABLE_AUTO_COMMIT": "true"}, "enable.auto.commit can't be set"),
        ({"CHASM_KAFKA_PRODUCER_ACKS": "1"}, "producer.acks can't be set"),
        ({"CHASM_KAFKA_SASL_PASSWORD_FILE": "/no/such/file"}, "can't read /no/such/file"),
        ({"CHASM_CONFIG": "/no/such/file"}, "Can't read the config file"),
    ],
)
def test_a_wrong_setting_is_named(environment, complaint):
    with pytest.raises(ChasmError, match=complaint):
        load(**environment)


def test_a_property_that_librdkafka_does_not_know_is_named():
    with pytest.raises(ChasmError, match=r"no\.such"):
        plain_producer(load(CHASM_KAFKA_NO_SUCH="1").connection)


def test_one_topic_cannot_serve_twice():
    with pytest.raises(ChasmError, match="named twice"):
        Names.of(load({"input_topic": "events", "alarm_topic": "events"}))


def test_secrets_come_from_files_and_are_never_shown(tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    settings = load(
        CHASM_KAFKA_SASL_PASSWORD_FILE=str(tmp_path / "secret"),
        CHASM_SCHEMA_REGISTRY_AUTH_FILE=str(tmp_path / "secret"),
    )
    assert properties_for("consumer", settings.connection.kafka) == {"sasl.password": "hunter2"}
    assert settings.feed.schema_registry_auth.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)

    for text in ('kafka: {sasl.password: "hunter2}', "kafka: {sasl.password: [hunter2]}"):
        (tmp_path / "broken.yaml").write_text(text)
        with pytest.raises(ChasmError) as refusal:
            load(config=tmp_path / "broken.yaml")
        assert "hunter2" not in str(refusal.value)


def test_no_two_sections_declare_the_same_name():
    names = [name for model in SECTIONS.values() for name in model.model_fields]
    assert len(names) == len(set(names))


@pytest.mark.parametrize("command", ["", "run", "demo", "detect", "replay", "check", "state"])
def test_help_imports_neither_numba_nor_scipy(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "chasm_stream", *command.split(), "--help"]
    shown = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split()[-1].split(".")[0] for line in shown.stderr.splitlines()}
    assert shown.stdout.startswith("Usage:")
    assert "click" in imported
    assert not imported & {"numba", "scipy"}


def test_a_rule_s_wrong_member_is_named():
    with pytest.raises(ChasmError, match="rule 2: match: Field required"):
        load_settings({"rules": "[{match: a}, {keys: b}]"}, environment={})
