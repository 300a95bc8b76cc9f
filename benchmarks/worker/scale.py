"""Many keys: memory, throughput with checkpoints, restore time, and keys that keep changing."""

import time
from statistics import median

from confluent_kafka import Consumer, TopicPartition

from benchmarks.worker.load import fill
from benchmarks.worker.meter import cost, measure, on_same_input, reading, reading_at
from benchmarks.worker.throughput import EVENTS, KEYS
from tests.support.waiting import wait_until

_MEMORY = "process_resident_memory_bytes"
_MANY, _ARMED_AFTER, _STEPS = 100_000, 110, 260
_CHURN_EVENTS = 20_000_000


def many_keys(new_input, repeats):
    fill(few := new_input(), EVENTS, KEYS)
    fill(many := new_input(), _MANY * _STEPS, _MANY)
    event_bytes = bytes_an_event(many)
    rounds = [(*measure(few, EVENTS), *with_checkpoints(many)) for _ in range(repeats)]
    few_cpu, few_wall, cpu, wall, key_bytes, state_rate, round_time = map(median, zip(*rounds, strict=True))
    print(f"{KEYS:,} keys: {few_cpu:.2f} CPU µs an event, {1e6 / few_wall:,.0f} events a second")
    print(f"{_MANY:,} keys: {cpu:.2f} CPU µs an event, {1e6 / wall:,.0f} events a second")
    print(f"Throughput kept: {few_cpu / cpu:.0%} by CPU time, {few_wall / wall:.0%} by the clock")
    print(f"Resident memory a key: {key_bytes:,.0f} bytes. A round takes {round_time:.0f} s")
    print(f"State topic: {state_rate / 1e6:.1f} MB/s, against the input's {event_bytes / wall:.1f} MB/s")


def bytes_an_event(filled):
    with Consumer(filled.kafka.client | {"group.id": "sample"}) as reader:
        reader.assign([TopicPartition(filled.input, 0, 0)])
        return median(len(m.key()) + len(m.value()) for m in reader.consume(1000, 30))


def with_checkpoints(filled):
    """From when the keys are armed to the end of the input, with default checkpoints."""
    with on_same_input(filled) as deployment:
        worker = deployment.start()
        before = after = reading_at(_MANY * _ARMED_AFTER, worker)
        while after["chasm_events_total"] < _MANY * _STEPS * 0.99:
            time.sleep(0.5)
            after = reading(worker)
        assert after["chasm_checkpoint_age_seconds"] < after["wall"] - before["wall"], "no round was measured"
    with on_same_input(filled, start_from="latest") as deployment:
        empty = reading(deployment.start().wait_until_ready())[_MEMORY]
    written = after["chasm_state_written_bytes_total"] - before["chasm_state_written_bytes_total"]
    state_rate = written / (after["wall"] - before["wall"])
    return (
        *cost(before, after),
        (after[_MEMORY] - empty) / _MANY,
        state_rate,
        after["chasm_checkpoint_duration_seconds"],
    )


def restore_times(new_input):
    """Young keys' state is mostly zeros, so compression is off to give snapshots their full size."""
    print("| Keys | Resident memory | Restore | µs a key |\n|---|---|---|---|")
    for keys in (100_000, 300_000, 1_000_000):
        fill(filled := new_input(), keys, keys)
        settings = {
            "max_state_bytes": "16GiB",
            "kafka": {"compression.type": "none"},
            "checkpoint_interval": 3600,
        }
        with on_same_input(filled, **settings) as deployment:
            first = deployment.start()
            reading_at(keys, first)
            first.stop()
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
    fill(filled := new_input(), _CHURN_EVENTS, 2000, lifetime=120)
    print("| Events | Keys in memory | Keys expired | Resident MB |\n|---|---|---|---|")
    with on_same_input(filled, key_ttl="3s") as deployment:
        worker = deployment.start()
        for events in range(_CHURN_EVENTS // 10, _CHURN_EVENTS + 1, _CHURN_EVENTS // 10):
            now, expired = reading_at(events, worker), worker.metric("chasm_keys_dropped_total")
            print(
                f"| {events:,} | {now['chasm_keys']:,.0f} | {expired:,.0f} | {now[_MEMORY] / 1e6:.0f} |",
                flush=True,
            )
