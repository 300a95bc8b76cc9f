"""Builds a Protobuf schema and its references into one pool of descriptors.

A pool holds one file and one type of each name, but a schema may reach two versions of a file through
different references. The later then gets names of its own, and each file is tied to the one it refers to.
"""

import base64
import importlib
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from google.protobuf.descriptor_pb2 import DescriptorProto, FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool

from chasm_stream.feeds.formats.registry_client import SchemaFile

# Files that a schema may import without a reference, and the packages that hold them.
_BUILT_IN = re.compile(r"(google/protobuf|google/type|confluent|confluent/types?)/(\w+)\.proto")
_CONFLUENT = "confluent_kafka.schema_registry."


class _Added(NamedTuple):
    file: FileDescriptorProto
    types: dict[str, str]  # those that an importer sees, from their names as written to those in the pool


class Pool:
    def __init__(self, files: Sequence[SchemaFile]) -> None:
        self.descriptors = DescriptorPool()
        self._taken: set[str] = set()
        self._built_in: dict[str, _Added] = {}
        added: list[_Added] = []
        for name, text, references in files:
            # A second copy of a well-known type would lose its name, and with it its meaning.
            if name.startswith("google/protobuf/") and _BUILT_IN.fullmatch(name):
                added.append(self._add_built_in(name))
                continue
            # A file may import what only its parent refers to.
            imports = {file.name: earlier for file, earlier in zip(files, added, strict=False)}
            imports |= {imported: added[place] for imported, place in references.items()}
            added.append(self._add(name, _descriptor(text), imports))
        self.root = added[-1].file

    def _add(self, name: str, file: FileDescriptorProto, imports: dict[str, _Added]) -> _Added:
        needed = [imports.get(imported) or self._add_built_in(imported) for imported in file.dependency]
        file.dependency[:] = [other.file.name for other in needed]
        scope = f".{file.package}" if file.package else ""
        own = list(_type_names(scope, file))
        is_copy = not self._taken.isdisjoint([name, *own])
        prefix = f".copy{len(self._taken)}" if is_copy else ""
        file.name, file.package = prefix[1:] + name, (prefix + scope)[1:]
        shown = {type_name: prefix + type_name for type_name in own}
        self._taken |= {file.name, *shown.values()}
        visible = {written: real for other in needed for written, real in other.types.items()} | shown
        for holder, field in _fields(scope, file):
            if field.type_name:
                field.type_name = _resolved(field.type_name, holder, visible)
            if field.extendee:
                field.extendee = _resolved(field.extendee, holder, visible)
        file.ClearField("service")
        self.descriptors.AddSerializedFile(file.SerializeToString())
        for place in file.public_dependency:
            shown = needed[place].types | shown
        return _Added(file, shown)

    def _add_built_in(self, name: str) -> _Added:
        if name not in self._built_in:
            if not (match := _BUILT_IN.fullmatch(name)):
                raise ValueError(f"it imports {name}, but has no reference to it")
            package = (_CONFLUENT if name.startswith("confluent") else "") + match[1].replace("/", ".")
            module = importlib.import_module(f"{package}.{match[2]}_pb2")
            file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
            self._built_in[name] = self._add(name, file, {})
        return self._built_in[name]


def _descriptor(text: str) -> FileDescriptorProto:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except ValueError:
        raise ValueError("the registry does not serve it with format=serialized") from None


def _holders(
    scope: str, holder: FileDescriptorProto | DescriptorProto
) -> Iterator[tuple[str, FileDescriptorProto | DescriptorProto]]:
    yield scope, holder
    for inner in holder.nested_type if isinstance(holder, DescriptorProto) else holder.message_type:
        yield from _holders(f"{scope}.{inner.name}", inner)


def _type_names(package: str, file: FileDescriptorProto) -> Iterator[str]:
    for scope, holder in _holders(package, file):
        if holder is not file:
            yield scope
        yield from (f"{scope}.{enum.name}" for enum in holder.enum_type)


def _fields(package: str, file: FileDescriptorProto) -> Iterator[tuple[str, FieldDescriptorProto]]:
    for scope, holder in _holders(package, file):
        for field in (*holder.extension, *getattr(holder, "field", ())):
            yield scope, field


def _resolved(name: str, scope: str, visible: dict[str, str]) -> str:
    """A name without a leading dot is looked for from the innermost scope outwards."""
    if name.startswith("."):
        return visible.get(name, name)
    while scope and f"{scope}.{name}" not in visible:
        scope = scope.rpartition(".")[0]
    return visible.get(f"{scope}.{name}", name)
