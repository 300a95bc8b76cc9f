"""Many keys: memory, throughput with checkpoints, restore time, and keys that keep changing."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from benchmarks.worker.load import Churn, Noise, fill
from benchmarks.worker.meter import cost, measure, on_same_input, reading, reading_at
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
