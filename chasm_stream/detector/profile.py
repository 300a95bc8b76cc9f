"""What a bank needs from a profile."""

from collections.abc import Callable
from typing import Any, Protocol

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.paper.profile import PaperProfile
from chasm_stream.detector.projection.profile import ProjectedProfile
from chasm_stream.detector.relations.roles import Roles
from chasm_stream.detector.robust.profile import RobustProfile
from chasm_stream.detector.runtime.layout import Layout
from chasm_stream.detector.settings import DetectorSettings, ProjectionPath
from chasm_stream.detector.wide.profile import NARROWEST, WideProfile

LARGEST_WIDTH = 128
"""The most that dimension × order may be for a full model, so that a snapshot fits in one Kafka message."""


class Profile(Protocol):
    """A detector for keys of one dimension. A key starts as a row of zeros."""

    layout: Layout
    charts: tuple[str, ...]
    shape: dict[str, Any]
    """The settings that give the state its meaning. Snapshots name them."""

    @property
    def run(self) -> Callable[..., int]: ...

    @property
    def read_status(self) -> Callable[..., None]: ...

    def configure(self, key: Any) -> None:
        """Write the settings that kernels read."""

    def conclude(self, key: Any, time: int) -> Alarm | None:
        """Do what `run` stopped for, and give the alarm if there is one."""

    def accept(self, key: Any) -> None:
        """Take whatever the key does next as its usual behaviour."""

    def describe(self, key: Any) -> dict[str, Any]: ...


def make_profile(dim: int, settings: DetectorSettings, roles: Roles) -> Profile:
    """Raises ValueError if no profile can take this dimension with these settings."""
    if isinstance(settings.projection, ProjectionPath):
        projection = settings.projection.projection
        if dim != projection.channels:
            raise ValueError(f"the projection takes {projection.channels} channels, but there are {dim}")
        return ProjectedProfile(_plain_profile(projection.components, settings, roles), projection)
    return _plain_profile(dim, settings, roles)


def _plain_profile(
    dim: int, settings: DetectorSettings, roles: Roles
) -> PaperProfile | RobustProfile | WideProfile:
    if 1 < len(settings.transform) == dim - len(roles.unwatched):
        given = iter(settings.transform)
        transform = tuple("none" if j in roles.unwatched else next(given) for j in range(dim))
        settings = settings.model_copy(update={"transform": transform})
    order = settings.order or 1
    if dim * order <= LARGEST_WIDTH and settings.profile != "wide":
        if settings.profile == "paper":
            return PaperProfile(dim, settings)
        return RobustProfile(dim, settings, roles.sizes)
    if settings.profile == "paper" or (dim < NARROWEST and settings.profile == "robust"):
        advice = ": give it a projection, made by `chasm-stream fit`" if dim > LARGEST_WIDTH else ""
        raise ValueError(f"dimension {dim} × order {order} is more than the limit of {LARGEST_WIDTH}{advice}")
    return WideProfile(dim, settings, roles.sizes)


def least_dim(settings: DetectorSettings) -> int:
    """A dimension that these settings can take at order 1."""
    if isinstance(settings.projection, ProjectionPath):
        return settings.projection.projection.channels
    return max(len(settings.transform), NARROWEST if settings.profile == "wide" else 1)
