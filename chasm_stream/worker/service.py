"""A worker with its metrics and probes, from start to stop."""

import gc
import sys

from confluent_kafka import libversion

from chasm_stream.compiler.progress import telling_progress
from chasm_stream.detector.bank import compile_kernels
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.kafka.names import Names, with_regroup
from chasm_stream.kafka.waiting import GaveUp, Patience
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.telemetry.server import serving
from chasm_stream.worker.lookout import MustRegroup
from chasm_stream.worker.loop import Worker
from chasm_stream.worker.regrouping.regrouper import compile_gathering

# A commit's thread needs the GIL at each of its steps, and by default would wait up to 5 ms for it.
_SWITCH_INTERVAL = 0.0005


class Service:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._names = settings, Names.of(settings)
        self.health = Health(settings.telemetry.stall_timeout)
        self.metrics = Metrics(settings.telemetry, self.health)
        self.metrics.current.pages_a_week = settings.incidents.rate * 7 * 86400
        self.metrics_port = 0
        self._patience = Patience(self.health, time_to_stop=settings.worker.handover_timeout)

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self._patience.stop(within=self._settings.worker.handover_timeout)

    def run(self) -> None:
        settings = self._settings
        with serving(settings.telemetry, self.metrics.registry, self.health) as self.metrics_port:
            logs.info(
                "starting",
                f"Watching {', '.join(self._names.inputs)}.",
                **vars(self._names),
                metrics_port=self.metrics_port,
                profile=settings.detector.profile,
                delivery=settings.worker.delivery,
                librdkafka=libversion()[0],
            )
            # Compiling in the group would look like a hung worker.
            rules = settings.feed.rules
            with telling_progress(lambda step: logs.info("compiling", f"Compiling the detector: {step}.")):
                for detector in (settings.detector, *(rule.over(settings.detector) for rule in rules)):
                    compile_kernels(detector)
                if is_gathered(settings.feed):
                    compile_gathering()
            _calm_the_collector(settings.worker.batch_size)
            sys.setswitchinterval(_SWITCH_INTERVAL)
            try:
                self._work(settings)
            except GaveUp as doing:
                text = f"Stopped while waiting for Kafka to {doing}. Unsaved input will be replayed."
                logs.warning("stopped_unsaved", text)
            else:
                logs.info("stopped", "Stopped.")
            if self._patience.stopped_by:
                raise self._patience.stopped_by

    def _work(self, settings: Settings) -> None:
        while not self._patience.stopping:
            try:
                Worker(settings, self.metrics, self.health, self._patience).run()
            except MustRegroup as cause:
                if settings.worker.regroup == "never":
                    raise ChasmError(f"{cause}, but regroup is never. Set it to auto.") from None
                logs.warning("regrouping", f"{cause}, so this worker regroups from now on.")
                settings = with_regroup(settings, "always")
            if not self._patience.stopping:
                gc.collect()  # the last worker's keys are held by cycles of references


def _calm_the_collector(batch_size: int) -> None:
    """A batch is thousands of objects that die together. Scanning them costs more than detection."""
    gc.freeze()
    gc.set_threshold(max(50 * batch_size, 10_000))
