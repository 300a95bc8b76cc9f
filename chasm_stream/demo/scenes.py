"""What the demo plays, and what it prints about each feed."""

import time
from typing import Any

import click
import numpy as np

from chasm_stream import Detector
from chasm_stream.demo import feeds
from chasm_stream.demo.stage import Stage

_DAY = 86400


def play_rates(stage: Stage) -> None:
    click.secho("\nEuro rates of CHF, USD, GBP and JPY, daily, 2009 to 2017", bold=True)
    click.echo("Source: European Central Bank. The Swiss franc had a floor from 2011-09-06 to 2015-01-15.\n")
    for alarm in stage.play(feeds.exchange_rates()):
        _show(alarm, alarm["time"][:10])


def play_press(stage: Stage) -> None:
    click.secho(f"\nA simulated press that runs from 06:00 to 18:00, for {feeds.PRESS_DAYS} days", bold=True)
    click.echo(f"On {feeds.PRESS_FAULT}.\n")
    routine = 0
    for alarm in stage.play(feeds.press((int(time.time()) // _DAY - feeds.PRESS_DAYS) * _DAY)):
        if alarm["severity"] == "critical":
            _show(alarm, f"day {alarm['index'] * feeds.PRESS_PACE // (24 * 60) + 1}")
        else:
            routine += 1
    click.echo(f"\nOnce it knew its routine, {routine} more alarms were info, and paged nobody.")


def play_pumps(stage: Stage) -> None:
    changes = feeds.CHANGES
    click.secho(f"\n{len(feeds.PUMPS)} simulated pumps, {feeds.PUMP_STEPS} readings each", bold=True)
    for pump, change in changes.items():
        click.echo(f"At step {change.step} on {pump}, {change.description}.")
    click.echo()
    alarms = []
    for alarm in stage.play(feeds.pump_fleet(int(time.time()) - feeds.PUMP_STEPS)):
        _show(alarm, f"step {alarm['index']}")
        alarms.append(alarm)
    found = {a["key"] for a in alarms if a["key"] in changes and a["index"] >= changes[a["key"]].step}
    click.echo(
        f"\nFound {len(found)} of {len(changes)} changes, with {len(alarms) - len(found)} other alarms."
    )


def play_fans(stage: Stage) -> None:
    budget, dip = stage.settings.incidents.pages, feeds.POWER_DIP
    click.secho(
        f"\n{len(feeds.FANS)} simulated fans on one power supply, with a budget of {budget}", bold=True
    )
    click.echo(f"From step {dip.start} to step {dip.stop}, the power dips.\n")
    # Less than the dip at once, or one partition's fans could recover before another's have paged.
    alarms = list(stage.play(feeds.fans(int(time.time()) - feeds.FAN_STEPS), len(feeds.FANS) * len(dip) // 2))
    pages, shown = sum(alarm["severity"] == "critical" for alarm in alarms), set()
    for incident in stage.records(stage.incidents):
        if incident["keys"][0] not in feeds.FANS or (incident["id"], incident["status"]) in shown:
            continue
        shown.add((incident["id"], incident["status"]))
        if not incident["closed"]:
            label = click.style("PAGE", fg="red", bold=True) if incident["paged"] else "quiet"
            click.echo(f"  {incident['opened'][11:19]}  incident opens   {label}  {incident['summary']}")
        else:
            click.echo(f"  {incident['closed'][11:19]}  incident closes  Every fault in it has ended.")
            click.echo(f"\nOne incident stood for {incident['key_count']} of the fans' {pages} pages.")
            return


def play_inverters() -> None:
    click.secho(f"\n{len(feeds.INVERTERS)} simulated solar inverters under clouds, as siblings", bold=True)
    click.echo(f"On {feeds.SOLAR_FAULT}.\n")
    midnight = (int(time.time()) // _DAY - feeds.SOLAR_DAYS) * _DAY
    # Siblings make a worker regroup its input, so they get one of their own.
    with Stage(siblings="inv-*", resample=feeds.SOLAR_PACE, allowed_lateness=1) as stage:
        stage.send(feeds.inverters(midnight))
        for alarm in stage.records(stage.alarms):
            _show(alarm, f"day {alarm['index'] * feeds.SOLAR_PACE // _DAY + 1}")
            if alarm["ends"]:
                break
    power = feeds.solar_power()[:, [feeds.INVERTERS.index(feeds.FAULTY_INVERTER)]]
    times = np.datetime64(midnight, "s") + feeds.SOLAR_PACE * np.arange(len(power))
    alone = [alarm for alarm in Detector(1).update_many(power, times) if alarm.index in feeds.SOLAR_LOSS]
    click.echo(f"\nJudged by its own past, {feeds.FAULTY_INVERTER} raises {len(alone)} alarms in those days.")


def _show(alarm: dict[str, Any], when: str) -> None:
    is_page = alarm["severity"] == "critical"
    severity = click.style("PAGE", fg="red", bold=True) if is_page else click.style("info", dim=True)
    click.echo(f"  {when:<10}  {alarm['key']:<10}  {severity}  {alarm['summary']}")
