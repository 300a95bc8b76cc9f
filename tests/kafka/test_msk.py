import os
import time

import pytest

from chasm_stream.kafka.msk import token_callback
from tests.kafka.hosted import SecurityTokenService, serving

ROLE = "arn:aws:iam::123456789012:role/chasm"
PROFILES = f"""
[default]
role_arn = {ROLE}
source_profile = keys
[profile keys]
aws_access_key_id = made-up
aws_secret_access_key = made-up
"""


@pytest.mark.parametrize("source", ["service account", "named session", "profile"])
def test_every_token_of_an_assumed_role_has_the_same_session_name(source, tmp_path, monkeypatch):
    (tmp_path / "token").write_text("made-up")
    (tmp_path / "config").write_text(PROFILES if source == "profile" else "")
    with serving(SecurityTokenService()) as sts:
        environment = {
            "AWS_ENDPOINT_URL": sts.url,
            "AWS_DEFAULT_REGION": "eu-west-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": str(tmp_path / "config"),
            "HOME": str(tmp_path),
        }
        if source != "profile":
            environment |= {"AWS_ROLE_ARN": ROLE, "AWS_WEB_IDENTITY_TOKEN_FILE": str(tmp_path / "token")}
        if source == "named session":
            environment["AWS_ROLE_SESSION_NAME"] = "mine"
        monkeypatch.setattr(os, "environ", environment)
        new_token, later = token_callback.__wrapped__("eu-west-1"), time.time() + 600
        monkeypatch.setattr(time, "time", lambda: later)
        new_token("")
    first, second = sts.session_names
    assert first == second
    assert (first == "mine") == (source == "named session")
