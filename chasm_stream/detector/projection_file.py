"""A fitted projection, and the NumPy archive that holds it. That is numbers and text, never a pickle."""

import hashlib
import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chasm_stream.detector.runtime.fields import Array

FORMAT, VERSION = "chasm-stream projection", 1
MOST_CHANNELS, MOST_COMPONENTS = 4096, 128

_LARGEST_BYTES = 16 * MOST_CHANNELS * MOST_COMPONENTS
_NOT_ONE = "it is not a file that `chasm-stream fit` wrote"


@dataclass(frozen=True, eq=False)
class Projection:
    """A vector x becomes ((x − mean) / scale) @ axes."""

    mean: Array
    scale: Array
    axes: Array  # a row for each channel, and a column for each component

    def __post_init__(self) -> None:
        if self.axes.ndim != 2 or not self.mean.shape == self.scale.shape == self.axes.shape[:1]:
            raise ValueError("its mean, scale and axes don't have matching shapes")
        if not (1 <= self.channels <= MOST_CHANNELS and 1 <= self.components <= MOST_COMPONENTS):
            raise ValueError(
                f"it may take up to {MOST_CHANNELS} channels to up to {MOST_COMPONENTS} components"
            )
        parts = self.mean, self.scale, self.axes
        if (
            not all(part.dtype.kind == "f" and np.isfinite(part).all() for part in parts)
            or self.scale.min() <= 0
        ):
            raise ValueError("its numbers must be finite, and its scales positive")

    @property
    def channels(self) -> int:
        return int(self.axes.shape[0])

    @property
    def components(self) -> int:
        return int(self.axes.shape[1])

    @property
    def digest(self) -> str:
        """Hash only the numbers, so that a copy of the file under another name is the same projection."""
        numbers = b"".join(part.astype("<f8").tobytes() for part in (self.mean, self.scale, self.axes))
        return hashlib.sha256(numbers).hexdigest()[:16]

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez(buffer, format=FORMAT, version=VERSION, mean=self.mean, scale=self.scale, axes=self.axes)
        return buffer.getvalue()


def read_projection(path: str) -> Projection:
    """Raises ValueError, naming the file and what is wrong with it."""
    try:
        return _read(Path(path))
    except OSError as error:
        raise ValueError(f"{path} can't be read: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path} can't be used: {error}") from None


def _read(path: Path) -> Projection:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_BYTES:
                raise ValueError(_NOT_ONE)
            if _array(archive, "format").tolist() != FORMAT:
                raise ValueError(_NOT_ONE)
            if (version := _array(archive, "version").tolist()) != VERSION:
                raise ValueError(f"it has version {version!r:.20}, and this release reads version {VERSION}")
            return Projection(*(_array(archive, name) for name in ("mean", "scale", "axes")))
    except KeyError:
        raise ValueError(_NOT_ONE) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, MemoryError, NotImplementedError, RuntimeError):
        raise ValueError(f"it is damaged, or {_NOT_ONE}") from None


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    return np.asarray(np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False))
