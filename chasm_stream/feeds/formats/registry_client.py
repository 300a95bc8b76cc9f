"""Fetches schemas from a registry, and tells a schema that can't be had from an outage.

The client's own retries are off: they sleep for seconds, in which the worker can't poll.
"""

import random
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import BadMessage, RegistryUnavailable, printable
from chasm_stream.feeds.settings import FeedSettings

# No such subject, version or schema; an invalid schema or version.
_FINAL_ERRORS = {40401, 40402, 40403, 42201, 42202}
_FORBIDDEN = 403
# HTTP statuses of a registry that lacks a call, or of credentials that may not name the subject.
_DECLINED = {_FORBIDDEN, 404, 405}
# Waiting won't mend these statuses, so they are tried again at once. Others wait for the batch's next try.
_REFUSALS = {*range(300, 500), 501} - {401, 407, 408, 425, 429}
# With so many tries, a registry that only comes and goes doesn't pass for one that is up.
TRIES = 15
_MOST_COUNTED = 1000
# Ids are signed. For a larger one, a registry gives an error like an outage's.
_LAST_ID = 2**31 - 1
_TIMEOUT_SECONDS = 3

SchemaId = int | UUID


class SchemaFile(NamedTuple):
    name: str
    text: str
    references: dict[str, int]  # by name, the places of the earlier files that it refers to


class Fetched(NamedTuple):
    kind: str
    files: list[SchemaFile]  # the schema itself is the last


class _NoAnswer(Exception):
    def __init__(self, error: Exception) -> None:
        super().__init__(printable(f"{type(error).__name__}: {error}"[:300]))
        self.status = error.http_status_code if isinstance(error, SchemaRegistryError) else None


class RegistryClient:
    def __init__(self, settings: FeedSettings) -> None:
        config: dict[str, Any] = {
            "url": settings.schema_registry_url,
            "timeout": _TIMEOUT_SECONDS,
            "max.retries": 0,
        }
        if settings.schema_registry_auth:
            config["basic.auth.user.info"] = settings.schema_registry_auth.get_secret_value()
        if settings.schema_registry_ca:
            config["ssl.ca.location"] = settings.schema_registry_ca
        try:
            self._client = SchemaRegistryClient(config)
        except (ValueError, OSError) as error:
            raise ChasmError(f"The schema_registry settings can't be used: {error}") from None
        self.subject: str | None = None
        self._last_fetched: SchemaId | None = None
        self._failures: Counter[int | None] = Counter()

    def fetch(self, name: SchemaId) -> Fetched:
        """Raises BadMessage if the registry lacks the schema, or keeps failing on it while it is up."""
        # GUIDs are counted together, since many registries have no call for them.
        counted = name if isinstance(name, int) else None
        if len(self._failures) > _MOST_COUNTED:
            self._failures.clear()
        while True:
            try:
                fetched = self._fetch(name)
            except _NoAnswer as failure:
                if not self._is_up(failure):
                    self._failures.clear()
                else:
                    self._failures[counted] += 1
                    if self._failures[counted] >= TRIES:
                        raise _withheld(name, failure) from None
                    if failure.status in _REFUSALS:
                        continue
                raise RegistryUnavailable(f"The schema registry gave no usable answer ({failure})") from None
            del self._failures[counted]
            self._last_fetched = name
            return fetched

    def _is_up(self, failure: _NoAnswer) -> bool:
        """Whether it serves the topic's own schema or an earlier one, or else says that an id is unused."""
        # Credentials that have read nothing, and may not read the topic's subject either, are wrong.
        are_in_doubt = failure.status == _FORBIDDEN and self._last_fetched is None
        try:
            latest = None
            if self.subject:
                declined = _DECLINED - {_FORBIDDEN} if are_in_doubt else _DECLINED
                latest = self._ask(partial(self._client.get_version, self.subject), declined)
            # A fixed number of calls could keep in step with a balancer that has one bad server.
            for _ in range(random.randint(1, 2)):
                with suppress(BadMessage):
                    self._schema((latest and latest.schema_id) or self._last_fetched or _LAST_ID, None)
        except _NoAnswer:
            return False
        return True

    def _fetch(self, name: SchemaId) -> Fetched:
        schema = self._schema(name, None)
        kind = schema.schema_type or "AVRO"
        if kind not in ("AVRO", "PROTOBUF"):
            return Fetched(kind, [])
        form = "serialized" if kind == "PROTOBUF" else None
        schema = self._schema(name, form) if form else schema
        context = self._context(name) if schema.references else ""
        files: list[SchemaFile] = []
        places: dict[tuple[str, int], int | None] = {}

        def add(file_name: str, schema: Schema, context: str) -> int:
            references = {}
            for reference in schema.references or ():
                subject, version = reference.subject or "", reference.version or 0
                subject = subject if _context_of(subject) else context + subject
                if (subject, version) not in places:
                    places[subject, version] = None  # in case it refers to itself
                    found = self._version(subject, version, form)
                    places[subject, version] = add(reference.name or "", found, _context_of(subject))
                if (place := places[subject, version]) is not None:
                    references[reference.name or ""] = place
            files.append(SchemaFile(file_name, schema.schema_str or "", references))
            return len(files) - 1

        add(f"schema-{name}.proto", schema, context)
        return Fetched(kind, files)

    def _schema(self, name: SchemaId, form: str | None) -> Schema:
        schema: Schema | None = None
        if isinstance(name, UUID):
            schema = self._ask(partial(self._client.get_schema_by_guid, str(name), form))
        elif name <= _LAST_ID:
            # Each context counts its own ids, and the subject tells which is meant. Producers may name
            # their subjects in other ways, so the id alone is tried next.
            if self.subject:
                schema = self._ask(partial(self._client.get_schema, name, self.subject, form), _DECLINED)
            schema = schema or self._ask(partial(self._client.get_schema, name, None, form))
        if schema is None:
            raise BadMessage("unknown_schema", f"the registry has no schema {name}")
        return schema

    def _context(self, name: SchemaId) -> str:
        """The start of a qualified subject, such as `:.plant:`, if the schema is in a named context."""
        if isinstance(name, UUID) or not self.subject:
            return ""
        uses = self._ask(partial(self._client.get_schema_versions, name, self.subject, True), _DECLINED)
        return _context_of(uses[0].subject) if uses else ""

    def _version(self, subject: str, version: int, form: str | None) -> Schema:
        found = self._ask(partial(self._client.get_version, subject, version, deleted=True, fmt=form))
        if found is None:
            cause = f"the schema refers to version {version} of {subject}, which the registry lacks"
            raise BadMessage("unknown_schema", cause)
        schema: Schema = found.schema
        return schema

    def _ask(self, request: Callable[[], Any], declined: set[int] | None = None) -> Any:
        """Return None if the registry has no such thing, or answers with a `declined` status."""
        try:
            return request()
        except MemoryError:
            raise
        except Exception as error:  # the client lets through whatever its HTTP library raises
            if isinstance(error, SchemaRegistryError) and (
                error.error_code in _FINAL_ERRORS or error.http_status_code in (declined or ())
            ):
                return None
            raise _NoAnswer(error) from None
        finally:
            # The client's own cache has no bound, and mixes up contexts and formats.
            self._client.clear_caches()  # type: ignore[no-untyped-call]


def _withheld(name: SchemaId, failure: _NoAnswer) -> BadMessage:
    answer = f"HTTP {failure.status}" if failure.status else "no usable answer"
    hint = "; it may have no /schemas/guids" if isinstance(name, UUID) else ""
    return BadMessage("unknown_schema", f"the registry is up, but gives {answer} for schema {name}{hint}")


def _context_of(subject: str) -> str:
    return subject[: subject.find(":", 1) + 1] if subject.startswith(":.") else ""
