"""A sender of Prometheus' remote write, which writes the protobuf by hand."""

import itertools
import struct
import time

import cramjam

from tests.support.stored import Stored, checked

STALE = struct.pack("<Q", 0x7FF0000000000002)
HEADERS = {"Content-Encoding": "snappy", "Content-Type": "application/x-protobuf"}
_numbers = itertools.count()


def varint(number):
    number, data = number % 2**64, bytearray()
    while number > 127:
        data.append(number & 127 | 128)
        number >>= 7
    return bytes([*data, number])


def field(number, data):
    data = data.encode() if isinstance(data, str) else data
    return varint(number << 3 | 2) + varint(len(data)) + data


def labels_field(labels):
    pairs = labels.items() if isinstance(labels, dict) else labels
    return b"".join(field(1, field(1, name) + field(2, value)) for name, value in pairs)


def sample_field(seconds, value):
    value = value if isinstance(value, bytes) else struct.pack("<d", value)
    return field(2, b"\x09" + value + b"\x10" + varint(round(1000 * seconds)))


def compressed(data):
    return bytes(cramjam.snappy.compress_raw(data))


def body_of(series):
    """Each series is its labels and its samples, each a time in seconds and a value."""
    messages = (
        labels_field(labels) + b"".join(sample_field(*each) for each in samples)
        for labels, samples in series
    )
    return compressed(b"".join(field(1, message) for message in messages))


def hours_ago(hours):
    return (time.time() // 3600 - hours) * 3600


class Feed:
    """A feed on a server, which matches a metric of its own name."""

    def __init__(self, client, **body):
        self.client, self.name = client, f"fed{next(_numbers)}"
        self.path = f"/v1/feeds/{self.name}"
        self.body = {"match": {"__name__": self.name}, "freq": "1min"}
        self.put(201, **body)

    def put(self, status=200, /, **changes):
        answer = checked(self.client.put(self.path, json=self.body | changes), status)
        self.body |= changes if status < 300 else {}
        return answer

    def get(self, status=200):
        return checked(self.client.get(self.path), status)

    def write(self, *series, status=204):
        body = body_of(({"__name__": self.name} | labels, samples) for labels, samples in series)
        return checked(
            self.client.post("/v1/prometheus/write", content=body, headers=HEADERS), status
        )

    def send(self, samples, status=204, **labels):
        return self.write((labels, samples), status=status)

    def series(self):
        listed = checked(self.client.get("/v1/series", params={"tag": f"feed={self.name}"}))
        return [Stored(self.client, each["id"]) for each in listed["series"]]

    def values(self):
        [series] = self.series()
        return series.get("observations")["y"]
