import time
from contextlib import suppress
from typing import Any

import click

_COLOURS = {"dynamics": "magenta", "covariance": "cyan", "level": "yellow"}


@click.command("demo")
@click.option("--keep-running", is_flag=True, help="Leave the worker and /metrics up until Ctrl-C.")
@click.option(
    "--metrics-port",
    type=click.IntRange(0, 65535),
    default=0,
    help="Port of /metrics.  [default: a free one]",
)
def command(keep_running: bool, metrics_port: int) -> None:
    """Send real exchange rates and simulated pumps through a real worker, on an embedded broker."""
    click.echo(
        "Starting an embedded broker and a worker. The first start compiles the detector, so is slower."
    )
    from chasm_stream.demo import feeds
    from chasm_stream.demo.stage import Stage

    with Stage(metrics_port) as stage:
        stage.wait_until_ready()
        click.secho("\nEuro rates of CHF, USD, GBP and JPY, daily, 2009 to 2017", bold=True)
        click.echo(
            "Source: European Central Bank. The Swiss franc had a floor from 2011-09-06 to 2015-01-15.\n"
        )
        for alarm in stage.play(feeds.exchange_rates()):
            _show(alarm, alarm["time"][:10])

        click.secho(f"\n{len(feeds.PUMPS)} simulated pumps, {feeds.PUMP_STEPS} readings each", bold=True)
        for pump, change in feeds.CHANGES.items():
            click.echo(f"At step {change.step} on {pump}, {change.description}.")
        click.echo()
        alarms = []
        for alarm in stage.play(feeds.pump_fleet(int(time.time()) - feeds.PUMP_STEPS)):
            _show(alarm, f"step {alarm['index']}")
            alarms.append(alarm)
        changes = feeds.CHANGES
        found = {a["key"] for a in alarms if a["key"] in changes and a["index"] >= changes[a["key"]].step}
        click.echo(
            f"\nFound {len(found)} of {len(changes)} changes, with {len(alarms) - len(found)} other alarms."
        )

        if keep_running:
            click.echo(f"Metrics are at http://127.0.0.1:{stage.service.metrics_port}/metrics. Ctrl-C stops.")
            with suppress(KeyboardInterrupt):
                while True:
                    stage.rest()


def _show(alarm: dict[str, Any], when: str) -> None:
    kind = click.style(f"{alarm['kind']:<10}", fg=_COLOURS[alarm["kind"]], bold=True)
    click.echo(f"  {when:<10}  {alarm['key']:<10}  {kind}  {alarm['summary']}")
