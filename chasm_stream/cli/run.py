import signal
import sys

import click

from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.errors import ChasmError
from chasm_stream.settings.loading import SECTIONS, Settings
from chasm_stream.telemetry import logs


@click.command(
    "run",
    cls=GroupedHelp,
    examples=[
        "run --bootstrap-servers kafka:9092 --input-topic sensors",
        "run --config settings.yaml --start-from learn --pages 5/week",
    ],
    common=["group_id", "start_from", "key", "time", "fields", "pages"],
)
@with_settings(*SECTIONS)
def command(settings: Settings) -> None:
    """Run a worker: read events from a topic and write alarms to another.

    To scale, start more workers with the same settings. Each flag can also be a variable
    (--input-topic is CHASM_INPUT_TOPIC) or a line in the --config file (input_topic).
    """
    from chasm_stream.worker.service import Service

    service = Service(settings)
    logs.configure_logs(settings.telemetry)
    for stop_signal in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        # Under nohup, a hang-up is to be ignored.
        if stop_signal != signal.SIGHUP or signal.getsignal(stop_signal) != signal.SIG_IGN:
            signal.signal(stop_signal, lambda *_: service.stop())
    try:
        service.run()
    except ChasmError as error:
        logs.error("fatal", str(error))
        sys.exit(1)
    except Exception as error:
        logs.error("crashed", f"{type(error).__name__}: {error}", traceback=True)
        sys.exit(1)
