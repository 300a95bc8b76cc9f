"""Why a snapshot was refused."""


class SnapshotError(ValueError):
    """A snapshot can't be loaded."""


class CorruptSnapshot(SnapshotError):
    """The bytes are damaged, or were never a snapshot."""


class NewerSnapshot(SnapshotError):
    """A later release wrote the snapshot, in a format that this one can't read."""


class ShapeChanged(SnapshotError):
    """The snapshot is sound, but was learned with settings that give its state another meaning."""
