#!/usr/bin/python3
"""slow_trace.py SECONDS FACTOR: copies the start of a pcap file, that many times slower.

It reads standard input, which must be little-endian with times in microseconds.
"""
import struct
import sys
from typing import BinaryIO

MAGIC = b"\xd4\xc3\xb2\xa1"
RECORD = struct.Struct("<IIII")
MILLION = 1_000_000


def slow(source: BinaryIO, sink: BinaryIO, seconds: int, factor: int) -> None:
    header = source.read(24)
    if not header.startswith(MAGIC):
        sys.exit("slow_trace.py: the input is not a little-endian pcap file")
    sink.write(header)
    start = None
    while record := source.read(RECORD.size):
        whole, micro, captured, length = RECORD.unpack(record)
        time = whole * MILLION + micro
        start = time if start is None else start
        if time - start >= seconds * MILLION:
            break
        slowed = divmod(start + (time - start) * factor, MILLION)
        sink.write(RECORD.pack(*slowed, captured, length) + source.read(captured))


if __name__ == "__main__":
    slow(sys.stdin.buffer, sys.stdout.buffer, int(sys.argv[1]), int(sys.argv[2]))
