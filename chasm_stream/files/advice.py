"""What `detect` would choose for a sample of a topic's messages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from chasm_stream.feeds.decoder import framed_by_headers
from chasm_stream.files.messages.batches import DOCUMENT, Messages, message_format
from chasm_stream.files.messages.plan import MessagePlan
from chasm_stream.files.options import Choices, Unreadable
from chasm_stream.settings.config_file import config_text
from chasm_stream.settings.loading import Settings


class Advice(NamedTuple):
    notes: list[str]
    config: str | None  # None if no settings were found that read the messages


def advise(settings: Settings, messages: Sequence[Message]) -> Advice:
    """The messages are of one topic, oldest first. Raises RegistryUnavailable."""
    feed, topic = settings.feed, messages[0].topic() or ""
    keys, values = list(map(Message.key, messages)), list(map(Message.value, messages))
    if feed.schema_registry_url:
        keys, values = framed_by_headers(messages, True)
    elif feed.format == "json":
        lines = [value.decode(errors="replace").strip().partition("\n")[0] for value in values if value]
        if (form := message_format(lines)) not in (None, DOCUMENT):
            feed = feed.model_copy(update={"format": form})
    sample = Messages(np.arange(len(values)), values, keys, [m.timestamp()[1] for m in messages], topic)
    notes: list[str] = []
    try:
        plan = MessagePlan(lambda: iter([sample]), feed, Choices(notes.append), sample)
        if not len(plan.checked_sample(plan.choose(feed.default_key or topic))):
            return Advice(notes, None)
    except Unreadable as error:
        return Advice([*notes, error.cause], None)
    config = config_text(plan.settings, settings.detector)
    if config != config_text(settings.feed, settings.detector):
        notes.append("A worker makes these choices only with the file that `check --print-config` prints.")
    return Advice(notes, config)
