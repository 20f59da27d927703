"""Move numpy arrays in and out of packed repeated fields at the speed of a memory copy.

Protobuf's own accessors make a Python object of every number, which takes seconds for the millions
in a cost matrix. On the wire a packed fixed-width field is just a little-endian array.
"""

from typing import Any, TypeVar

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet
from numpy.typing import ArrayLike, NDArray

CHUNK_BYTES = 1 << 20
"""The payload to aim for in one message, well under gRPC's default limit of 4 MB."""

_DTYPES = {
    FieldDescriptor.TYPE_DOUBLE: "<f8",
    FieldDescriptor.TYPE_FLOAT: "<f4",
    FieldDescriptor.TYPE_FIXED32: "<u4",
}
_VARINT, _LENGTH_DELIMITED = 0, 2
_FIXED_WIDTHS = {1: 8, 5: 4}

AnyMessage = TypeVar("AnyMessage", bound=Message)


def reuse_chunk_memory(working_bytes: int = 4 * CHUNK_BYTES) -> None:
    """Have glibc keep the buffers of one chunk for the next, which halves the cost of a stream.

    It returns freed memory to the system beyond twice the largest block that it has yet freed.
    """
    bytes(working_bytes)


def pack(message: AnyMessage, **arrays: ArrayLike) -> AnyMessage:
    """Append each array, flattened, to the field of that name, and return the message."""
    for name, array in arrays.items():
        field = message.DESCRIPTOR.fields_by_name[name]
        numbers = np.asarray(array, dtype=_DTYPES[field.type]).ravel()
        tag = _write_varint(field.number << 3 | _LENGTH_DELIMITED)
        message.MergeFromString(b"".join([tag, _write_varint(numbers.nbytes), numbers.data]))
    return message


def unpack(message: Message, *names: str) -> list[NDArray[Any]]:
    """The named fields as read-only flat arrays. Drops fields that the contract does not know."""
    # Only when needed: any change to an unset submessage sets it, and may flip a oneof.
    if len(UnknownFieldSet(message)):
        message.DiscardUnknownFields()
    payloads = _length_delimited_fields(memoryview(message.SerializeToString()))
    fields = [message.DESCRIPTOR.fields_by_name[name] for name in names]
    return [np.frombuffer(payloads.get(field.number, b""), _DTYPES[field.type]) for field in fields]


def _length_delimited_fields(wire: memoryview) -> dict[int, memoryview]:
    payloads = {}
    position = 0
    while position < len(wire):
        tag, position = _read_varint(wire, position)
        if tag & 7 == _VARINT:
            _, position = _read_varint(wire, position)
        elif tag & 7 == _LENGTH_DELIMITED:
            length, position = _read_varint(wire, position)
            payloads[tag >> 3] = wire[position : position + length]
            position += length
        else:
            position += _FIXED_WIDTHS[tag & 7]
    return payloads


def _write_varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _read_varint(wire: memoryview, position: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        byte = wire[position]
        position += 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number, position
        shift += 7
