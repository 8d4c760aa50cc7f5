"""Named arrays from NumPy files. Nothing that a pickle names is run, and nothing unpacks past a limit."""

import io
import math
import pickle
import zipfile
from typing import Any

import numpy as np

from sparsecmd.common.errors import InputError
from sparsecmd.files.disk import reading, too_large

ZIP_MAGIC = b"PK\x03\x04"
NPY_MAGIC = b"\x93NUMPY"
SPARSE_LAYOUTS = ("csr", "csc", "bsr", "coo", "dia")
PICKLED = "it holds pickled Python objects, which are not loaded; save plain arrays, or CSR for a sparse one"


def zip_members(data: bytes, limit: int) -> list[str]:
    with reading("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise too_large(limit)
        return archive.namelist()


def read_npy(data: bytes) -> Any:
    """An array, or a sparse matrix."""
    with reading(".npy"):
        stream = io.BytesIO(data)
        header = np.lib.format
        first = header.read_magic(stream) == (1, 0)
        shape, _, dtype = (header.read_array_header_1_0 if first else header.read_array_header_2_0)(stream)
        if dtype.hasobject:
            return _sparse(stream)
        if math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError(f"too few bytes for shape {shape}")
        return np.load(io.BytesIO(data), allow_pickle=False)


def read_npz(data: bytes, limit: int) -> dict[str, Any]:
    members = [name for name in zip_members(data, limit) if name.endswith(".npy")]
    if not members:
        raise InputError("this zip archive or workbook holds no NumPy arrays; unpack an archive first")
    with reading(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name.removesuffix(".npy"): read_npy(archive.read(name)) for name in members}


class _Record:
    """Stands in for any class or function in a pickle, and only keeps what it is given."""

    name: str

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def array(self) -> np.ndarray:
        _, shape, dtype, fortran, data = self.state
        values = np.frombuffer(data, dtype.state[1] + dtype.arguments[0])
        return values.reshape(shape, order="F" if fortran else "C").copy()


class _Recorder(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type("Record", (_Record,), {"name": name})


def _sparse(stream: io.BytesIO) -> Any:
    """`numpy.savez` pickles a sparse matrix. It is built anew from the numbers in the pickle."""
    from scipy import sparse

    try:
        (matrix,) = _Recorder(stream).load().state[-1]
        layout = matrix.name[:3]
        fields = matrix.state
    except Exception:
        raise InputError(PICKLED) from None
    if layout not in SPARSE_LAYOUTS:
        raise InputError(PICKLED)
    parts = [fields[name].array() for name in ("data", "indices", "indptr", "offsets") if name in fields]
    if layout == "coo":
        parts.append([axis.array() for axis in fields.get("coords") or (fields["row"], fields["col"])])
    built = getattr(sparse, f"{layout}_array")(tuple(parts), shape=fields["_shape"])
    return checked_sparse(built)


def checked_sparse(matrix: Any) -> Any:
    """SciPy trusts a compressed matrix's indices, and crashes on damaged ones."""
    if hasattr(matrix, "indptr"):
        matrix.check_format()
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("a sparse matrix's index runs backwards")
    return matrix
