"""Many keys: memory, throughput with checkpoints, restore time, and keys that keep changing."""

import time
from statistics import median

import numpy as np

from benchmarks.worker.live import Load, producing
from benchmarks.worker.load import Churn, Noise, fill
from benchmarks.worker.meter import cost, measure, on_same_input, reading, reading_at
from benchmarks.worker.throughput import EVENTS, KEYS
from tests.support.waiting import wait_until

_MEMORY = "process_resident_memory_bytes"
_MANY, _ARMED_AFTER, _STEPS = 100_000, 140, 260
_SLOW_RATE, _LONGEST_TRICKLE = 1000, 1800
_ROUND_BYTES = "chasm_checkpoint_size_bytes"
_CHURN_EVENTS = 20_000_000


def many_keys(new_input, repeats, weather):
    """The state's bytes are all that a deployment has written once it has been through a round."""
    slow = Load(Noise(KEYS), _SLOW_RATE)
    with on_same_input(new_input()) as trickling:
        slow_worker = trickling.start().wait_until_ready()
        with producing(trickling, [slow], _LONGEST_TRICKLE) as sent_at:
            many_bytes = fill(many := new_input(), Noise(_MANY), _MANY * _STEPS)
            cpu, wall, key_bytes, many_state = with_many_keys(many)
            slow_state = after_a_round(slow_worker)
        slow_events = np.count_nonzero(sent_at) * slow.events_a_tick
    slow_bytes = sum(len(value) + len(key) for value, key in slow.feed.messages(0, slow_events))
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
        (f"{KEYS:,} keys, live at {_SLOW_RATE:,} events a second", slow_bytes, slow_state),
        (f"{_MANY:,} keys", many_bytes, many_state),
    ):
        written, last_round = state["chasm_state_written_bytes_total"], state[_ROUND_BYTES]
        print(
            f"| {name} | {size / 1e6:,.0f} | {written / 1e6:,.0f} | {written / size:.2f} "
            f"| {last_round / 1e6:,.0f} | {state['chasm_checkpoint_duration_seconds']:.1f} |"
        )


def after_a_round(worker):
    worker.wait_until_ready()
    return wait_until(
        lambda: (now := reading(worker))[_ROUND_BYTES] and now,
        "a round",
        timeout=_LONGEST_TRICKLE,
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


def restore_times(new_input):
    """Young keys' state is mostly zeros, so compression is off to give snapshots their full size."""
    print("| Keys | Resident memory | Restore | µs a key |\n|---|---|---|---|")
    for keys in (100_000, 300_000, 1_000_000):
        fill(filled := new_input(), Noise(keys), keys)
        settings = {
            "max_state_bytes": "16GiB",
            "kafka": {"compression.type": "none"},
            "handover_timeout": 1800,
        }
        with on_same_input(filled, **settings) as deployment:
            first = deployment.start()
            reading_at(keys, first)
            first.process.terminate()
            assert first.process.wait() == 0
            second = deployment.start()
            second.wait_for_event("partitions_assigned")
            began = time.monotonic()
            wait_until(lambda w=second: w.get("/readyz")[0] == 200, "the restore", timeout=1800)
            took = time.monotonic() - began
            second.wait_for(lambda w=second, n=keys: reading(w)["chasm_keys"] == n, "every key is counted")
            memory = reading(second)[_MEMORY]
        filled.kafka.delete_topic(deployment.state_topic)
        print(f"| {keys:,} | {memory / 1e9:.2f} GB | {took:.1f} s | {took / keys * 1e6:.0f} |", flush=True)


def churn(new_input):
    fill(filled := new_input(), Churn(2000, lifetime=120), _CHURN_EVENTS)
    print("| Events | Keys in memory | Keys expired | Resident MB |\n|---|---|---|---|")
    with on_same_input(filled, key_ttl="3s") as deployment:
        worker = deployment.start()
        for events in range(_CHURN_EVENTS // 10, _CHURN_EVENTS + 1, _CHURN_EVENTS // 10):
            now, expired = reading_at(events, worker), worker.metric("chasm_keys_dropped_total")
            print(
                f"| {events:,} | {now['chasm_keys']:,.0f} | {expired:,.0f} | {now[_MEMORY] / 1e6:.0f} |",
                flush=True,
            )
