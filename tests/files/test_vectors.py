"""Embeddings as they come, up to the widest."""

import base64
import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.reader import read_file
from tests.files.support import text
from tests.files.writers import npy, parquet, zipped


def packed(vector):
    return base64.b64encode(vector.tobytes()).decode()


def each_line(shape):
    return lambda vectors: "\n".join(json.dumps(shape(vector)) for vector in vectors)


def fixed_lists(vectors):
    return pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])


FORMS = {
    "bare arrays": each_line(lambda v: v.tolist()),
    "values": each_line(lambda v: {"values": v.tolist()}),
    "values in base64": each_line(lambda v: {"values": packed(v)}),
    "a named array": each_line(lambda v: {"text": "a", "score": float(v[0]), "embedding": v.tolist()}),
    "named base64": each_line(lambda v: {"embedding": packed(v), "model": "m"}),
    "an answer of a service": each_line(
        lambda v: {"data": [{"object": "e", "index": 0, "embedding": v.tolist()}]}
    ),
    "one document": lambda vectors: json.dumps(vectors.tolist()),
    "parquet": lambda vectors: parquet(text=["a"] * len(vectors), embedding=list(vectors)),
    "parquet of fixed size": lambda vectors: parquet(embedding=fixed_lists(vectors)),
    "csv of arrays": lambda vectors: text([["a", f'"{v.tolist()}"'] for v in vectors], ["text", "embedding"]),
    "csv": lambda vectors: text([list(map(str, v)) for v in vectors.tolist()], None),
    "npy": npy,
    "npy by column": lambda vectors: npy(np.asfortranarray(vectors)),
    "npy of stacked outputs": lambda vectors: npy(vectors[:, None, :].astype(">f8")),
    "npz": lambda vectors: zipped({"arr_0.npy": npy(vectors)}),
}


def read(data, **settings):
    Path("vectors").write_bytes(data.encode() if isinstance(data, str) else data)
    batches = list(read_file("vectors", FeedSettings(**settings)))
    return Events.joined([batch.events for batch in batches]), [r for batch in batches for r in batch.rejects]


def vectors_of(width, count=12):
    return np.random.default_rng(0).normal(size=(count, width)).astype(np.float32)


@pytest.mark.parametrize("width", [16, 384, 4096])
@pytest.mark.parametrize("form", FORMS)
def test_every_number_arrives_exactly(form, width):
    vectors = vectors_of(width)
    events, rejects = read(FORMS[form](vectors))
    assert not rejects
    assert np.array_equal(events.values[:, -width:], vectors)
    assert events.values.shape[1] == width + (form == "a named array" and width == 16)


@pytest.mark.parametrize("form", FORMS)
def test_one_more_is_refused(form):
    with pytest.raises(ChasmError, match=r"4097 channels are more than max_channels \(4096\)"):
        read(FORMS[form](vectors_of(4097, 3)))


@pytest.mark.parametrize("width", [16, 384])
def test_a_list_column_can_be_named_and_an_absent_vector_is_not_invented(width):
    lists = [*vectors_of(width).tolist(), None]
    events, rejects = read(parquet(other=lists, embedding=lists), fields="embedding")
    assert np.array_equal(events.values[:12], vectors_of(width))
    assert [reject.position for reject in rejects] == [13] or np.isnan(events.values[12]).all()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (npy(np.array([{"a": 1}])), "Python objects"),
        (npy(np.zeros((3, 4, 5))), r"its shape is \(3, 4, 5\)"),
        (npy(vectors_of(200))[:-9], "cut short"),
    ],
    ids=["pickle", "cube", "short"],
)
def test_arrays_that_are_not_read(data, cause):
    with pytest.raises(ChasmError, match=cause):
        read(data)
