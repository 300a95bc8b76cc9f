"""chasm-stream replay"""

import click

from chasm_stream.cli.support.file_input import FileInput, counted, with_file
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.errors import ChasmError
from chasm_stream.files.options import FileOptions
from chasm_stream.settings.loading import Settings

# These act on a key's state, which only the worker has.
_TIMING = ("late", "max_gap", "resample", "aggregate", "fill", "allowed_lateness")
_SETTINGS_FOR_THE_WORKER = (*_TIMING, "derive", "watch", "siblings", "baskets", "rules")


@click.command(
    "replay",
    cls=GroupedHelp,
    examples=["replay readings.csv --bootstrap-servers kafka:9092 --input-topic sensors --rate 100"],
    common=["key", "time", "fields"],
)
@with_file
@click.option(
    "--rate",
    type=click.FloatRange(0, min_open=True),
    help="Messages a second. By default, as many as the broker takes.",
)
@with_settings("connection", "feed")
def command(file: tuple[str, ...], options: FileOptions, rate: float | None, settings: Settings) -> None:
    """Send a file, or standard input (-), to --input-topic.

    The file is read as `detect` reads it, and sent as default messages, so a worker needs no mapping.
    """
    from chasm_stream.admin.sender import Sender
    from chasm_stream.feeds.encoder import default_messages
    from chasm_stream.kafka.clients import plain_producer

    topic = settings.connection.input_topic
    if topic is None or "," in topic:
        raise ChasmError("Name the one topic to send to with --input-topic.")
    sender = Sender(plain_producer(settings.connection), settings.connection.bootstrap_servers, topic, rate)
    reading = FileInput(file, settings, options)
    for events in reading.batches():
        sender.send(default_messages(events))
    sender.finish()
    reading.sum_up(any_used=sender.delivered > 0)
    reading.say(f"sent {counted(sender.delivered, 'message')} to {topic}")
    if left := [name for name in _SETTINGS_FOR_THE_WORKER if name in settings.feed.model_fields_set]:
        reading.say(f"for the alarms of `detect`, give the worker the same {', '.join(left)}")
