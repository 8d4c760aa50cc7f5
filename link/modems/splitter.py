"""Cuts a stream of bytes at a delimiter, however the reads fall."""


class Splitter:
    """`longest` bounds what is kept while no delimiter comes."""

    def __init__(self, delimiter: bytes, longest: int) -> None:
        self._delimiter = delimiter
        self._longest = longest
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The pieces that these bytes complete, but for empty ones."""
        *pieces, rest = (self._rest + data).split(self._delimiter)
        self._rest = rest[-self._longest :]
        return [piece for piece in pieces if piece]
