"""CRC-32. That of zlib-ng is the same number, and many times as fast on a snapshot."""

try:
    from zlib_ng.zlib_ng import crc32
except ImportError:  # it is installed only where it has wheels
    from zlib import crc32

__all__ = ["crc32"]
