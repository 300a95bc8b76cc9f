from contextlib import ExitStack, suppress

import click

from chasm_stream.cli.support.grouped_help import GroupedHelp

_PORT = click.IntRange(0, 65535)


@click.command("demo", cls=GroupedHelp, examples=["demo", "demo --keep-running --console-port 9465"])
@click.option(
    "--keep-running", is_flag=True, help="Leave the worker, /metrics and the console up until Ctrl-C."
)
@click.option("--metrics-port", type=_PORT, default=0, help="Port of /metrics.  [default: a free one]")
@click.option("--console-port", type=_PORT, default=0, help="Port of the console.  [default: a free one]")
def command(keep_running: bool, metrics_port: int, console_port: int) -> None:
    """Send real exchange rates and simulated machines through a real worker, on an embedded broker."""
    click.echo(
        "Starting an embedded broker and a worker. The first start compiles the detector, so is slower."
    )
    from chasm_stream.demo import scenes
    from chasm_stream.demo.stage import Stage

    with Stage(metrics_port) as stage, ExitStack() as stack:
        for play in scenes.play_rates, scenes.play_press, scenes.play_pumps, scenes.play_fans:
            play(stage)
        scenes.play_inverters()
        if not keep_running:
            return
        watch = None
        try:
            from chasm_stream.console.server import Access, serving
        except ImportError:
            click.echo("For the console as well, install the package with its extra: [console].")
        else:
            url, watch = stack.enter_context(serving(stage.settings, Access(port=console_port)))
            click.echo(f"The console is at {url}")
        with suppress(KeyboardInterrupt):
            click.echo(f"Metrics are at http://127.0.0.1:{stage.service.metrics_port}/metrics. Ctrl-C stops.")
            while True:
                stage.rest()
                if watch:
                    watch.check()
