"""Every metric of a worker."""

import time
from collections.abc import Iterable
from importlib.metadata import version
from typing import get_args

import prometheus_client
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector

from chasm_stream.detector.settings import Kind
from chasm_stream.feeds.reasons import REJECT_REASONS, SKIP_REASONS
from chasm_stream.telemetry.collectors import CurrentSeries, D2Histogram
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.settings import TelemetrySettings

KEY_LIMIT = "key_limit"
_DROP_REASONS = ("idle", "stray", "reset", "corrupt", "settings_changed")
_SHORT = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_LONG = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 1800)


class Metrics:
    def __init__(self, settings: TelemetrySettings, health: Health) -> None:
        prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.d2 = D2Histogram()
        self.current = CurrentSeries(settings.alarm_series_ttl)
        self.registry.register(self.d2)
        self.registry.register(self.current)
        ProcessCollector(registry=self.registry)
        build = Info("chasm_build", "The release that is running.", registry=self.registry)
        build.info({"version": version("chasm-stream")})
        self._gauge("ready", "1 while /readyz passes.").set_function(lambda: not health.not_ready)
        self._declare_flow()
        self._declare_keys()
        self._declare_checkpoints()

    def _declare_flow(self) -> None:
        self.events = self._counter("events", "Observations applied, replayed ones included.")
        self.alarms = self._counter("alarms", "Alarms committed.", "kind", get_args(Kind))
        self.pages = self._counter("pages", "Critical alarms committed.", "kind", get_args(Kind))
        self.incident_pages = self._counter("incident_pages", "Incidents that paged, once committed.")
        self.rejects = self._counter(
            "rejects", "Dead letters committed.", "reason", (*REJECT_REASONS, KEY_LIMIT)
        )
        self.skipped = self._counter("skipped", "Sound messages that were not used.", "reason", SKIP_REASONS)
        self.gaps = self._counter("gaps", "Long pauses in a key's events.")
        self.clock_resets = self._counter("clock_resets", "Times that a key gave up a clock that was wrong.")
        self.input_lost = self._counter("input_lost_messages", "Input that aged out before it was applied.")
        self.regroup_lag = self._gauge("regroup_lag_messages", "Input that has not been regrouped yet.")
        self.regroup_late = self._counter("regroup_late", "Readings that came too late to be compared.")
        self.processing = self._histogram("processing", "Time to decode and apply one batch.", _SHORT)
        self.event_to_alarm = self._histogram(
            "event_to_alarm", "Time from an event's Kafka timestamp to the commit of its page.", _LONG
        )
        self.partitions = self._gauge("partitions", "Input partitions assigned to this worker.")

    def _declare_keys(self) -> None:
        self.keys = self._gauge("keys", "Keys in memory.")
        self.keys_warming_up = self._gauge("keys_warming_up", "Keys that are still learning and can't alarm.")
        self.keys_silent = self._gauge("keys_silent", "Keys that are silent against their own usual pace.")
        self.keys_expected = self._gauge("keys_expected", "Keys that are in an expected period just now.")
        self.keys_limit = self._gauge("keys_limit", "The max_keys setting.")
        self.state_bytes = self._gauge("state_bytes", "Memory that the keys' state takes.")
        self.state_limit = self._gauge("state_limit_bytes", "The max_state_bytes setting.")
        self.keys_dropped = self._counter(
            "keys_dropped", "Keys whose state was forgotten.", "reason", _DROP_REASONS
        )

    def _declare_checkpoints(self) -> None:
        self.commits = self._histogram("commit", "Time that a commit takes.", _SHORT)
        self.commit_failures = self._counter("commit_failures", "Commits that did not go through.")
        self.state_written = self._counter("state_written_bytes", "Bytes sent to the state topic.")
        self.checkpointed_at = time.monotonic()
        age = self._gauge("checkpoint_age_seconds", "Time since a checkpoint round last ended.")
        age.set_function(lambda: time.monotonic() - self.checkpointed_at)
        self.checkpoint_size = self._gauge(
            "checkpoint_size_bytes", "State saved by the last round that saved any."
        )
        self.checkpoint_duration = self._gauge("checkpoint_duration_seconds", "Length of that round.")
        self.unsaved = self._gauge("unsaved_messages", "Input that a crash would have to replay.")
        self.restoring = self._gauge("partitions_restoring", "Partitions whose state is being loaded.")
        self.restore_remaining = self._gauge("restore_remaining_records", "State records still to be read.")
        self.replay_remaining = self._gauge("replay_remaining_messages", "Input still to be replayed.")
        self.restores = self._histogram("restore", "Time to load one partition's state.", _LONG)

    def _counter(self, name: str, description: str, label: str = "", values: Iterable[str] = ()) -> Counter:
        counter = Counter(f"chasm_{name}", description, [label] if label else [], registry=self.registry)
        # A series that starts at zero lets increase() see its first step.
        for value in values:
            counter.labels(value)
        return counter

    def _gauge(self, name: str, description: str) -> Gauge:
        return Gauge(f"chasm_{name}", description, registry=self.registry)

    def _histogram(self, name: str, description: str, bounds: tuple[float, ...]) -> Histogram:
        return Histogram(f"chasm_{name}_seconds", description, buckets=bounds, registry=self.registry)
