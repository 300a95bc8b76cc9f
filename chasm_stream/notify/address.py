"""One Apprise URL, and the messages that it gets. The URL is a secret, so no text here ever holds it."""

import hashlib
import logging
import re

from chasm_stream.console.fleet.incident import Incident
from chasm_stream.errors import ChasmError
from chasm_stream.extras import needs_extra
from chasm_stream.feeds.errors import printable

with needs_extra("notify", "notify"):
    import apprise

# Apprise escapes markup, but lets mentions through. A key's name must not summon a whole chat channel.
_MENTION = re.compile(r"[@!](?=everyone|here|channel|all\b|room|subteam)|@(?=&?\d)|<[@#]", re.IGNORECASE)
_WORD_JOINER = "\u2060"
_HTTP_STATUS = re.compile(r"error=(\d{3})\b")

# Apprise's own log can quote parts of a URL.
logging.getLogger("apprise").propagate = False


class Address:
    def __init__(self, url: str, number: int, topic: str, console_url: str) -> None:
        self._sender, self._topic, self._console_url = apprise.Apprise(), topic, console_url.rstrip("/")
        if (service := apprise.Apprise.instantiate(url)) is None or not self._sender.add(service):
            raise ChasmError(
                f"Address {number} is not a valid Apprise URL, such as json://HOST/PATH or "
                "slack://TOKEN/CHANNEL. It is not shown here, because it may hold a secret."
            )
        self.name = f"address {number} ({service.service_name})"
        # This names a consumer group, which others can see. A slow hash keeps a weak password safe.
        self.digest = hashlib.pbkdf2_hmac("sha256", url.encode(), topic.encode(), 200_000, 6).hex()

    def send(self, incident: Incident, has_closed: bool) -> str | None:
        """Returns the cause if the message was not taken."""
        sentence = f"{incident.ending}. It was: {incident.summary}" if has_closed else incident.summary
        harmless = _MENTION.sub(rf"\g<0>{_WORD_JOINER}", printable(sentence))
        result = self._sender.notify(
            title=f"{'Closed' if has_closed else 'Incident'} in {self._topic}",
            body=f"{harmless}\n{self._console_url}/incidents/{incident.id}",
            notify_type=apprise.NotifyType.SUCCESS if has_closed else apprise.NotifyType.FAILURE,
            body_format=apprise.NotifyFormat.TEXT,
        )
        if result:
            return None
        status = _HTTP_STATUS.search(" ".join(map(str, result.logs())))
        return f"it answered with HTTP status {status[1]}" if status else "it is unreachable, or refused"
