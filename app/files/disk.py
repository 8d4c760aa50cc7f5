"""Bytes to and from the disk: reads are bounded, and a write happens whole or not at all."""

import errno
import os
import stat
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from sparsecmd.common.errors import InputError

FilePath = str | os.PathLike[str]

STANDARD_STREAM = "-"
MEBIBYTE = 1 << 20
CANNOT_SYNC = (errno.EACCES, errno.EINVAL, errno.ENOTSUP)  # a folder, on Windows and some file systems


def display_name(path: FilePath) -> str:
    return "standard input" if path == STANDARD_STREAM else os.fspath(path)


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The whole of a file, or of standard input for "-". The caller adds the file's name to an error."""
    try:
        if path == STANDARD_STREAM:
            return read_stream(sys.stdin.buffer, limit)
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise too_large(limit)
            return read_stream(file, limit)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except IsADirectoryError:
        raise InputError("this is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def read_stream(stream: BinaryIO | BufferedIOBase, limit: int) -> bytes:
    chunks = []
    size = 0
    while chunk := stream.read(16 * MEBIBYTE):
        chunks.append(chunk)
        size += len(chunk)
        if size > limit:
            raise too_large(limit)
    return b"".join(chunks)


def too_large(limit: int) -> InputError:
    return InputError(f"it holds more than the limit of {limit // MEBIBYTE} MiB")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Silences a library's warnings, and turns the many ways it fails on a damaged file into our error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        detail = repr(str(error))[1:-1][:80]  # it may quote the file's bytes
        raise InputError(f"not a readable {kind} file: it is damaged or cut short ({detail})") from None


def write_atomic(path: FilePath, data: bytes | str | Iterable[bytes]) -> None:
    """Replaces the file with `data`, or leaves it as it was. Text is written as UTF-8.

    "-" is standard output. That, a pipe or a device is written in place, since it cannot be replaced.
    """
    chunks = [data.encode()] if isinstance(data, str) else [data] if isinstance(data, bytes) else data
    try:
        if path == STANDARD_STREAM:
            sys.stdout.flush()
            sys.stdout.buffer.writelines(chunks)
            sys.stdout.buffer.flush()
        elif os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as file:
                file.writelines(chunks)
        else:
            _replace(Path(os.path.realpath(path)), chunks)
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        raise InputError(f"cannot write {os.fspath(path)}: {cause or error}") from None


def _replace(path: Path, chunks: Iterable[bytes]) -> None:
    scratch = path.with_name(f".{os.urandom(6).hex()}.part")
    try:
        with open(scratch, "xb") as file:
            if path.exists():
                os.chmod(scratch, stat.S_IMODE(path.stat().st_mode))
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Puts a folder's names on the disk. Until then, a power cut can undo a rename or a removal in it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in CANNOT_SYNC:
            raise
