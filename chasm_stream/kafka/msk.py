"""Amazon MSK's IAM access control: the SASL token is a request signed with the process's AWS credentials."""

import functools
import threading
import time
from typing import Any

from chasm_stream.errors import ChasmError
from chasm_stream.extras import needs_extra

PROPERTIES = {"security.protocol": "sasl_ssl", "sasl.mechanisms": "OAUTHBEARER"}
_FRESH_SECONDS = 60


class _Tokens:
    def __init__(self, region: str) -> None:
        with needs_extra("msk", "msk_iam_region"):
            from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
            from botocore.credentials import CredentialProvider
        provider = CredentialProvider()
        provider.load = self._credentials
        self._sign = functools.partial(
            MSKAuthTokenProvider.generate_auth_token_from_credentials_provider, region, provider
        )
        self._session_names: dict[str, str] = {}
        self._lock = threading.Lock()
        self._token, self._expires_at, self._signed_at = "", 0.0, 0.0
        # The client's own message would not say why.
        try:
            self("")
        except Exception as error:
            text = f"msk_iam_region: can't sign a token ({error}). Does the process have AWS credentials?"
            raise ChasmError(text) from None

    def __call__(self, _config: str) -> tuple[str, float]:
        """Each client calls this from a thread of its own. A token serves on while AWS can't be reached."""
        with self._lock:
            if time.time() - self._signed_at > _FRESH_SECONDS:
                try:
                    self._token, expiry_ms = self._sign()
                    self._expires_at, self._signed_at = expiry_ms / 1000, time.time()
                except Exception:
                    if time.time() >= self._expires_at:
                        raise
            return self._token, self._expires_at

    def _credentials(self) -> Any:
        """Looked up afresh each time, so that rotated keys are found."""
        from botocore.session import Session

        session = Session()
        session.register("before-parameter-build.sts", self._keep_session_name)
        return session.get_credentials()

    def _keep_session_name(self, params: dict[str, str], **_: object) -> None:
        """botocore names a role's session after the time, and the name is part of the Kafka principal."""
        if name := params.get("RoleSessionName"):
            params["RoleSessionName"] = self._session_names.setdefault(params["RoleArn"], name)


@functools.cache
def token_callback(region: str) -> Any:
    return _Tokens(region)
