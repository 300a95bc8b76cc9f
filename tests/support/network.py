"""The network around a cluster: a proxy before every listener, which can mistreat requests and split brokers.

It invents no answer. Whatever a client hears, a real broker has said.
"""

import re
import socket
import threading
import time
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingTCPServer

from tests.support.waiting import free_port


class Api(IntEnum):
    PRODUCE = 0
    LIST_OFFSETS = 2
    METADATA = 3
    OFFSET_FETCH = 9
    ADD_PARTITIONS_TO_TXN = 24
    ADD_OFFSETS_TO_TXN = 25
    END_TXN = 26
    TXN_OFFSET_COMMIT = 28


class Request:
    def __init__(self, data, node, upstream):
        self.data, self.node, self._upstream = data, node, upstream
        self._port = upstream.getpeername()[1]
        self.api = int.from_bytes(data[4:6])
        self.client_id = data[14 : 14 + int.from_bytes(data[12:14], signed=True)].decode()

    def names(self, text):
        return text.encode() in self.data

    def transactional_id(self, group):
        """Of one of this group's workers, if the request has one."""
        found = re.search(rb"%b-[0-9a-f-]{36}" % group.encode(), self.data)
        return found and found[0]

    @property
    def is_abort(self):
        """librdkafka's versions of EndTxn end with whether to commit."""
        return self.api == Api.END_TXN and self.data[-1] == 0

    def forward(self):
        """The broker's answer."""
        self._upstream.sendall(self.data)
        return _read_frame(self._upstream)

    def deliver(self, port=None):
        """The same on a connection of its own, as that of a request that went astray has been closed."""
        with suppress(OSError), _connect(port or self._port) as connection:
            connection.sendall(self.data)
            return _read_frame(connection)


class Network:
    def __init__(self):
        self.brokers = []
        self.rule = Request.forward
        self.links = set()
        self._proxies = []
        self._isolated, self._from_clients = None, False

    def proxy(self, node, port):
        """The port of a new proxy before this one."""
        self._proxies.append(proxy := _Proxy(self, node, port))
        threading.Thread(target=proxy.serve_forever, args=(0.2,), daemon=True).start()
        return proxy.server_address[1]

    def close(self):
        for proxy in self._proxies:
            proxy.shutdown()
            proxy.server_close()

    @contextmanager
    def ruled_by(self, rule):
        """`rule` takes each request of a client, and returns its answer, or None to cut the connection."""
        self.rule = rule
        try:
            yield rule
        finally:
            self.rule = Request.forward

    def isolate(self, node, from_clients=False):
        """Split this broker from the others, or with None, heal the split."""
        self._isolated, self._from_clients = node, from_clients
        for link in self.links.copy():
            if self.is_cut(link):
                with suppress(OSError):
                    link.request.shutdown(socket.SHUT_RDWR)

    def is_cut(self, link):
        if link.sender is None:
            return self._from_clients and link.server.node == self._isolated
        return (link.sender == self._isolated) != (link.server.node == self._isolated)

    def broker_at(self, port):
        """The broker that has connected from this port, if one has. Its requests don't all say so."""
        # The kernel's tables can skip a line while other sockets come and go.
        for _ in range(3):
            sockets = _sockets_at(port)
            for node, broker in enumerate(self.brokers):
                if sockets and broker.process and sockets & _open_files(broker.process.pid):
                    return node
        return None


class _Proxy(ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = 128

    def __init__(self, network, node, port):
        super().__init__(("127.0.0.1", free_port()), _Link)
        self.network, self.node, self.port = network, node, port


class _Link(BaseRequestHandler):
    """One request at a time, which is also how a broker serves a connection."""

    def handle(self):
        network, client = self.server.network, self.request
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError), _connect(self.server.port) as upstream:
            data = _read_frame(client)
            # Brokers' requests have an id that starts with neither.
            is_client = Request(data, None, upstream).client_id.startswith(("chasm", "rdkafka"))
            self.sender = None if is_client else network.broker_at(self.client_address[1])
            network.links.add(self)
            if network.is_cut(self):
                # Brokers would call again at once, and leave the proxy no time for the sound links.
                time.sleep(1)
            while not network.is_cut(self):
                rule = network.rule if is_client else Request.forward
                if (answer := rule(Request(data, self.server.node, upstream))) is None:
                    break
                client.sendall(answer)
                data = _read_frame(client)
                if not is_client and self.sender is None:
                    # A split must cut a broker's heartbeats, even if the first look-up missed it.
                    self.sender = network.broker_at(self.client_address[1])
        network.links.discard(self)


def _connect(port):
    connection = socket.create_connection(("127.0.0.1", port))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _read_frame(connection):
    size = _read(connection, 4)
    return size + _read(connection, int.from_bytes(size))


def _read(connection, count):
    data = b""
    while len(data) < count:
        if not (more := connection.recv(count - len(data), socket.MSG_WAITALL)):
            raise ConnectionResetError
        data += more
    return data


def _sockets_at(port):
    tables = (Path("/proc/net", name) for name in ("tcp", "tcp6"))
    text = "".join(table.read_text() for table in tables if table.exists())
    return {f"socket:[{inode}]" for inode in re.findall(rf": \w+:{port:04X}(?: +\S+){{7}} +(\d+)", text)}


def _open_files(pid):
    found = set()
    with suppress(OSError):
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                found.add(str(entry.readlink()))
    return found
