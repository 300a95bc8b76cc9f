"""Many keys: memory, throughput with checkpoints, restore time, and keys that keep changing."""

import mmap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.worker.load import Churn, Noise, fill
from benchmarks.worker.meter import (
    cost,
    cpu_times,
    in_turns,
    measure,
    on_same_input,
    print_against_release,
    reading,
    reading_at,
)
from benchmarks.worker.throughput import EVENTS, KEYS
from tests.support.waiting import wait_until

_MEMORY = "process_resident_memory_bytes"
_MANY, _ARMED_AFTER, _STEPS = 100_000, 140, 260
_ROUND_BYTES = "chasm_checkpoint_size_bytes"
_CHURN_EVENTS = 20_000_000


def many_keys(new_input, repeats, weather):
    """The state's bytes are all that a deployment has written once it has been through a round."""
    with on_same_input(new_input()) as trickling, ThreadPoolExecutor(1) as pool:
        slow_worker, done = trickling.start().wait_until_ready(), threading.Event()
        sent = pool.submit(trickle, trickling, done)
        try:
            many_bytes = fill(many := new_input(), Noise(_MANY), _MANY * _STEPS)
            cpu, wall, key_bytes, many_state = with_many_keys(many)
            slow_state = after_a_round(slow_worker)
        finally:
            done.set()
        slow_bytes = sent.result()
    weather_bytes = fill(real := new_input(), weather, EVENTS)
    with on_same_input(real) as deployment:
        weather_state = after_a_round(deployment.start())
    fill(few := new_input(), Noise(KEYS), EVENTS)
    few_cpu, few_wall = map(median, zip(*(measure(few, EVENTS) for _ in range(repeats)), strict=True))

    print(f"{KEYS:,} keys: {few_cpu:.2f} CPU µs an event, {1e6 / few_wall:,.0f} events a second")
    print(f"{_MANY:,} keys: {cpu:.2f} CPU µs an event, {1e6 / wall:,.0f} events a second")
    print(f"Throughput kept: {few_cpu / cpu:.0%} by CPU time, {few_wall / wall:.0%} by the clock")
    print(f"Resident memory a key: {key_bytes:,.0f} bytes\n")
    print("| | Input MB | State MB | Share | Last round, MB | Its seconds |\n" + "|---" * 6 + "|")
    for name, size, state in (
        (f"`weather`, {weather.keys} keys", weather_bytes, weather_state),
        (f"{KEYS:,} keys, live, each once a second", slow_bytes, slow_state),
        (f"{_MANY:,} keys", many_bytes, many_state),
    ):
        written, last_round = state["chasm_state_written_bytes_total"], state[_ROUND_BYTES]
        print(
            f"| {name} | {size / 1e6:,.0f} | {written / 1e6:,.0f} | {written / size:.2f} "
            f"| {last_round / 1e6:,.0f} | {state['chasm_checkpoint_duration_seconds']:.1f} |"
        )


def trickle(deployment, done):
    """All keys at once, so that their worker takes little from the one that is timed. Returns the bytes."""
    feed, first, size = Noise(KEYS), 0, 0
    while not done.wait(1):
        messages = [(key, value) for value, key in feed.messages(first, first + KEYS)]
        deployment.send(messages)
        first, size = first + KEYS, size + sum(len(key) + len(value) for key, value in messages)
    return size


def after_a_round(worker):
    worker.wait_until_ready()
    return wait_until(
        lambda: (now := reading(worker))[_ROUND_BYTES] and now,
        "a round",
        timeout=1800,
        interval=2,
    )


def with_many_keys(filled):
    """From when the keys are armed to the end of the input, with default checkpoints."""
    with on_same_input(filled, max_state_bytes="2GiB") as deployment:
        worker = deployment.start()
        before, after = reading_at(_MANY * _ARMED_AFTER, worker), reading_at(_MANY * _STEPS * 0.98, worker)
        state = after_a_round(worker)
    with on_same_input(filled, start_from="latest") as deployment:
        empty = reading(deployment.start().wait_until_ready())[_MEMORY]
    return *cost(before, after), (after[_MEMORY] - empty) / _MANY, state


def restore_times(new_input, repeats, versions):
    """Young keys' state is mostly zeros, so compression is off to give snapshots their full size."""
    fill(filled := new_input(), Noise(_MANY), _MANY)
    settings = {"max_state_bytes": "4GiB", "kafka": {"compression.type": "none"}, "handover_timeout": 1800}
    released, present = versions
    with ExitStack() as stack:
        turns = []
        for writer, reader in (released, released), (present, present), (released, present):
            deployment = stack.enter_context(on_same_input(filled, **settings))
            reading_at(_MANY, worker := deployment.start(cwd=writer))
            worker.stop()
            turns.append((deployment, reader))
        user, system, wall, memory = in_turns(repeats, turns, lambda turn: restore_cost(*turn))
    clocks = {"CPU time": user + system, "User CPU time": user, "By the clock": wall}
    names = [f"{clock}, {state}" for clock in clocks for state in ("own format", "from the release's")]
    print_against_release("µs a key", names, [each[[0, own]] for each in clocks.values() for own in (1, 2)])
    print(f"\nResident bytes a key: {median(memory[0]):,.0f} in the release, {median(memory[1]):,.0f} now")


def restore_cost(deployment, code):
    """User, system and wall microseconds a key, and bytes, from being given the partitions to being ready."""
    worker = deployment.start(cwd=code)

    def used():
        pages = int(Path(f"/proc/{worker.process.pid}/statm").read_text().split()[1])
        return np.array([*1e6 * cpu_times(worker.process), 1e6 * time.monotonic(), pages * mmap.PAGESIZE])

    worker.wait_for_event("partitions_assigned")
    began = used()
    worker.wait_until_ready()
    spent = used() - began
    assert sum(event["keys"] for event in worker.events("partition_restored")) == _MANY
    before = sum(deployment.kafka.end_offsets(deployment.state_topic).values())
    worker.stop()
    written = sum(deployment.kafka.end_offsets(deployment.state_topic).values()) - before
    assert written < _MANY / 100, "the keys were saved again, so the next round would read other records"
    return spent / _MANY


def churn(new_input, versions):
    """Keys expire by Kafka's timestamps. Those are evenly spaced, so the number held is steady."""
    fill(filled := new_input(), Churn(2000, lifetime=120), _CHURN_EVENTS, stamped_rate=400_000)
    print("| Version | Events | Keys in memory | Keys expired | Resident MB |\n" + "|---" * 5 + "|")
    for name, code in zip(("Release", "Now"), versions, strict=True):
        with on_same_input(filled, key_ttl="3s") as deployment:
            worker = deployment.start(cwd=code)
            for events in range(_CHURN_EVENTS // 10, _CHURN_EVENTS + 1, _CHURN_EVENTS // 10):
                now, expired = reading_at(events, worker), worker.metric("chasm_keys_dropped_total")
                figures = events, now["chasm_keys"], expired, now[_MEMORY] / 1e6
                print(f"| {name} | {' | '.join(f'{each:,.0f}' for each in figures)} |", flush=True)
