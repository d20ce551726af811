"""Reading a body of Prometheus' remote write, version 1.0: a protobuf in snappy's block format."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from priorcast.data.decoding import too_large
from priorcast.errors import InvalidInput, TooLarge
from priorcast.limits import check_limit, limits, reserve

_MOST_BYTES = 16_000_000  # once unpacked; Prometheus sends about a fiftieth of that
_MOST_SAMPLES = 1_000_000
_MOST_LABELS = 1000
_BYTES_PER_BYTE = 40  # of memory, at worst, to parse a message of empty messages
# The specification's messages, each with its fields in order from number 1. Labels are read as
# bytes, so that one which is not UTF-8 spoils only its own series.
_MESSAGES = {
    "Label": {"name": "bytes", "value": "bytes"},
    "Sample": {"value": "double", "timestamp": "int64"},
    "TimeSeries": {"labels": "Label", "samples": "Sample"},
    "WriteRequest": {"timeseries": "TimeSeries"},
}


class TimeSeries(NamedTuple):
    labels: dict[str, str]  # without the empty ones, which Prometheus takes for absent
    samples: Any  # a sequence, each with a `timestamp` in milliseconds and a `value`
    fault: str | None


def time_series_in(body: bytes) -> Iterator[TimeSeries]:
    """Give what the request holds. Metadata, exemplars and native histograms are passed over."""
    import cramjam
    from google.protobuf.message import DecodeError

    try:
        _check_size(cramjam.snappy.decompress_raw_len(body))
        request = _request_type().FromString(bytes(cramjam.snappy.decompress_raw(body)))
    except cramjam.DecompressionError:
        detail = "The body is not in snappy's block format, as remote write has to be."
        raise InvalidInput("unreadable_file", detail) from None
    except DecodeError:
        detail = "The body is not a WriteRequest of Prometheus' remote write, version 1.0."
        raise InvalidInput("unreadable_file", detail) from None
    remedy = "Lower the sender's max_samples_per_send."
    check_limit("max_batch", len(request.timeseries), "The number of series", (), remedy)
    if sum(len(each.samples) for each in request.timeseries) > _MOST_SAMPLES:
        raise TooLarge("body_too_large", f"The body has over {_MOST_SAMPLES:,} samples. {remedy}")
    return map(_read, request.timeseries)


def _check_size(size: int) -> None:
    """Snappy states the size first, so a bomb is refused without being unpacked."""
    if size > limits().max_body_bytes:
        raise too_large("The body, once unpacked,", limits().max_body_bytes)
    if size > _MOST_BYTES:
        detail = f"The body, once unpacked, is over {_MOST_BYTES:,} bytes. Send it in parts."
        raise TooLarge("body_too_large", detail)
    reserve(_BYTES_PER_BYTE * size)


def _read(message: Any) -> TimeSeries:
    pairs, fault = [(each.name, each.value) for each in message.labels[:_MOST_LABELS]], None
    try:
        labels = {name.decode(): value.decode() for name, value in pairs}
    except UnicodeDecodeError:
        labels = {n.decode(errors="replace"): v.decode(errors="replace") for n, v in pairs}
        fault = "a label that is not UTF-8"
    if not labels or "" in labels or len(labels) < len(message.labels):
        fault = "no labels, a label with no name, or a label twice"
    return TimeSeries({n: v for n, v in labels.items() if v}, message.samples, fault)


@cache
def _request_type() -> Any:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="remote_write.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields.items(), 1):
            added = message.field.add(name=field, number=number, label=kinds.LABEL_OPTIONAL)
            if kind in _MESSAGES:
                added.type, added.type_name = kinds.TYPE_MESSAGE, f".{kind}"
                added.label = kinds.LABEL_REPEATED
            else:
                added.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(file.SerializeToString())
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("WriteRequest"))
