"""The variables of a MATLAB file. Its framing is checked first, since damage crashes SciPy's reader."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsecmd.common.errors import InputError
from sparsecmd.files.archives import checked_sparse
from sparsecmd.files.disk import reading, too_large

HDF5_MAGIC = b"\x89HDF"
MAT_MAGIC = b"MATLAB "
HEADER_BYTES = 128
OBJECT_NAME = "None"  # SciPy's name for a MATLAB object, whose contents it cannot read

# The types of elements and the classes of arrays, in a level 5 file.
MATRIX = 14
COMPRESSED = 15
PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
CONTAINER_CLASSES = (1, 2, 3, 16, 17)
SPARSE_CLASS = 5
COMPLEX_FLAG = 0x800


def is_mat(data: bytes, name: str) -> bool:
    """Version 4 files have no mark, so their name and a binary header must do."""
    return data.startswith((MAT_MAGIC, HDF5_MAGIC)) or (name.lower().endswith(".mat") and 0 in data[:4])


def read_mat(data: bytes, limit: int) -> dict[str, Any]:
    """The variables, with structs as dicts and matrices in their own shape."""
    if data.startswith((b"MATLAB 7.3", HDF5_MAGIC)):
        raise InputError("MATLAB v7.3 (HDF5) files are not read; save it again with save(name, '-v7')")
    from scipy.io import loadmat

    with reading(".mat"):
        if data.startswith(MAT_MAGIC):
            _check_framing(data, limit)
        variables = loadmat(io.BytesIO(data))
        if "__function_workspace__" in variables:
            variables[OBJECT_NAME] = None
        return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return checked_sparse(value)
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].flat[0]) for name in value.dtype.names}
    if value.dtype.kind == "O" and value.size == 1:
        return _plain(value.flat[0])
    return value


def _check_framing(data: bytes, limit: int) -> None:
    order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    room = limit
    for kind, body in _elements(memoryview(data)[HEADER_BYTES:], order):
        if kind == COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise too_large(limit)
            body = memoryview(unpacked)[8:]
        _check_array(body, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        position += 8
        if kind >> 16:  # a small element lies within its tag
            yield kind & 0xFFFF, data[position - 4 : position]
        else:
            yield kind, data[position : position + size]
            position += size if kind == COMPRESSED else size + -size % 8


def _check_array(data: memoryview, order: str) -> None:
    """An array is its flags, shape and name, then either other arrays or a fixed count of plain elements."""
    if not data:
        return
    (flags,) = struct.unpack_from(order + "I", data, 8)
    container = flags & 0xFF in CONTAINER_CLASSES
    count = 1
    for kind, body in _elements(data[16:], order):
        count += 1
        if container and kind == MATRIX:
            _check_array(body, order)
        elif kind not in PLAIN_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
    if not container and count < (6 if flags & 0xFF == SPARSE_CLASS else 4) + bool(flags & COMPLEX_FLAG):
        raise ValueError("an array lacks its values")
