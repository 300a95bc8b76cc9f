"""Settings of metrics, probes and logs."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from chasm_stream.durations import Seconds
from chasm_stream.feeds.settings import Names


class TelemetrySettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    metrics_host: str = Field(
        "127.0.0.1",
        description="Address that serves /metrics, which names keys, and the probes. The image sets 0.0.0.0.",
    )
    metrics_port: int = Field(
        9464, ge=0, le=65535, description="Port of /metrics and the probes; 0 picks a free one and logs it."
    )
    max_key_series: int = Field(
        200,
        ge=0,
        le=20_000,
        description="Most keys of one worker that get D² metrics of their own. It also limits the metric of "
        "silent keys.",
    )
    max_alarm_series: int = Field(
        500,
        ge=0,
        le=20_000,
        description="Most keys of one worker that get metrics for the time of their last alarm and page.",
    )
    alarm_series_ttl: Seconds = Field(
        3600.0, gt=0, description="How long after an alarm its key keeps a last-alarm series."
    )
    min_silence: Seconds = Field(
        60.0, gt=0, description="A key is silent after four of its usual pauses, but never sooner than this."
    )
    watch_keys: Names = Field((), description="Keys that come first for a D² series of their own.")
    stall_timeout: Seconds = Field(
        120.0,
        ge=1,
        description="/healthz fails when the worker has been stuck for this long. /readyz fails when a "
        "partition has had lag and no progress for this long.",
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="Least severe level that is logged."
    )
    log_format: Literal["json", "text"] = Field("json", description="Form of the log lines on stderr.")
