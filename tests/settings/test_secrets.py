"""No password is printed, however it was given or mistyped."""

import pytest

from chasm_stream.errors import ChasmError
from chasm_stream.settings.config_file import config_text
from chasm_stream.settings.loading import load_settings


@pytest.mark.parametrize(
    ("written", "password"),
    [("s3cret", "s3cret"), ("s3cret%2F1", "s3cret/1"), ("a/s3cret@#,x", "a/s3cret@#,x")],
)
def test_a_password_leaves_the_registry_s_url(written, password):
    urls = f"https://me:{written}@a:8081/x,https://me:{written}@b"
    feed = load_settings({"schema_registry_url": urls}, None, {}).feed
    assert feed.schema_registry_url == "https://a:8081/x,https://b"
    assert feed.schema_registry_auth.get_secret_value() == f"me:{password}"
    assert "s3cret" not in config_text(feed) + repr(feed)


@pytest.mark.parametrize(
    "content",
    [
        *(
            f"kafka:\n  sasl.password: {start}s3cret"
            for start in ["*", "!", "!!", "!a!", "!!int ", "!!bool "]
        ),
        "kafka:\n  sasl.password: !!timestamp s3cret",
        "kafka:\n  sasl.password: !it's3cret",
        "input_topic: a\nschema_registry_auth:me:s3cret: x",
        "bootstrap_servers: SASL_SSL://me:s3cret@host:9092",
        "schema_registry_url: ftp://me:s3cret@host",
    ],
)
def test_an_error_does_not_quote_it(tmp_path, content):
    (config := tmp_path / "c.yaml").write_text(content)
    with pytest.raises(ChasmError) as raised:
        load_settings({}, config, {})
    assert "3cret" not in str(raised.value).replace(str(config), "")
