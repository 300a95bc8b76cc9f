"""The cohorts' state as bytes: a seal, a JSON text, and then each array in NumPy's own format."""

import io
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from chasm_stream.checksum import crc32
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot
from chasm_stream.together.cohort import Cohort

_MAGIC, _VERSION = b"CHTG", 4
_SEAL = struct.Struct("<4sI")  # magic, checksum of all that follows
_HEADER = struct.Struct("<HI")  # version, length of the text


def pack(cohorts: Mapping[int, Cohort]) -> bytes:
    texts, buffer = [], io.BytesIO()
    for interval, cohort in cohorts.items():
        names, arrays = cohort.saved()
        texts.append({"interval": interval, "arrays": list(arrays), **names})
        for array in arrays.values():
            np.save(buffer, array, allow_pickle=False)
    text = orjson.dumps(texts)
    checked = b"".join((_HEADER.pack(_VERSION, len(text)), text, buffer.getbuffer()))
    return _SEAL.pack(_MAGIC, crc32(checked)) + checked


def unpack_into(cohorts: Mapping[int, Cohort], saved: bytes) -> None:
    """What was saved for an interval that is no longer set is left out."""
    checked = saved[_SEAL.size :]
    if len(checked) < _HEADER.size or _SEAL.unpack_from(saved) != (_MAGIC, crc32(checked)):
        raise CorruptSnapshot("the saved state of siblings and baskets is damaged")
    version, length = _HEADER.unpack_from(checked)
    if version > _VERSION:
        raise NewerSnapshot(
            f"the groups' state has format {version}, and this release reads up to {_VERSION}"
        )
    buffer = io.BytesIO(checked[_HEADER.size + length :])
    for names in orjson.loads(checked[_HEADER.size : _HEADER.size + length]):
        arrays: dict[str, Any] = {name: np.load(buffer, allow_pickle=False) for name in names["arrays"]}
        if names["interval"] in cohorts:
            cohorts[names["interval"]].load(names, arrays)
