"""Sends records that client libraries refuse to write, such as a header whose name is not UTF-8."""

import socket
import struct
import time


def send_raw(kafka, topic, records):
    """`records` are (key, value, headers), all in bytes. They go to partition 0, on a lone broker."""
    now, count = int(time.time() * 1000), len(records)
    checked = struct.pack(">hiqqqhii", 0, count - 1, now, now, -1, -1, -1, count)
    checked += b"".join(_record(place, *record) for place, record in enumerate(records))
    batch = struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, _crc32c(checked)) + checked
    name = struct.pack(">h", len(topic)) + topic.encode()
    produce_v3 = struct.pack(">hhih", 0, 3, 1, -1) + struct.pack(">hhii", -1, -1, 30_000, 1)
    request = produce_v3 + name + struct.pack(">iii", 1, 0, len(batch)) + batch
    with socket.create_connection(("127.0.0.1", kafka.ports["PLAINTEXT"])) as connection:
        connection.sendall(len(request).to_bytes(4) + request)
        with connection.makefile("rb") as stream:
            answer = stream.read(int.from_bytes(stream.read(4)))
    (error,) = struct.unpack_from(">h", answer, 16 + len(name))
    assert error == 0


def _record(place, key, value, headers):
    body = b"\0" + _varint(0) + _varint(place) + _sized(key) + _sized(value) + _varint(len(headers))
    return _sized(body + b"".join(_sized(name) + _sized(text) for name, text in headers))


def _sized(data):
    return _varint(-1) if data is None else _varint(len(data)) + data


def _varint(number):
    rest, data = (number << 1) ^ (number >> 63), b""
    while rest >= 0x80:
        rest, data = rest >> 7, data + bytes([rest & 0x7F | 0x80])
    return data + bytes([rest])


def _crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF
