"""An autopilot's own words, as they cross the link: printable ASCII at about six bits a letter.

The code has no control character, so whatever is read back is plain text. A letter is one, two or three
hexadecimal digits. The commonest letters have the shortest codes.
"""

import re
from itertools import accumulate

CUT = "..."
COMMONEST = " etaoinsrlmd"
COMMON = "bcfghjkpquvwxyzABCDEFGHIKLMNOPRSTUVW012345:.,_-"
RARE = "".join(letter for letter in map(chr, range(32, 127)) if letter not in COMMONEST + COMMON)
CODES = {
    symbol: f"{code:x}"
    for first, symbols in ((0x0, COMMONEST), (0xC0, (*COMMON, CUT)), (0xF00, RARE))
    for code, symbol in enumerate(symbols, first)
}
SYMBOLS = {code: symbol for symbol, code in CODES.items()}
PADDING = "f"  # half a byte that is no code by itself


def plain_text(text: str) -> str:
    """The text on one line, with a question mark for each letter that is not printable ASCII."""
    return "".join(letter if letter in CODES else "?" for letter in " ".join(text.split()))


def pack_words(text: str, room: int) -> bytes:
    """As much of the text as fits in `room` bytes. If that is not all, it ends in three dots."""
    codes = [CODES[letter] for letter in plain_text(text)]
    if sum(map(len, codes)) > 2 * room:
        kept = sum(digits + len(CODES[CUT]) <= 2 * room for digits in accumulate(map(len, codes)))
        codes = [*codes[:kept], CODES[CUT]] if kept else []
    digits = "".join(codes)
    return bytes.fromhex(digits + PADDING * (len(digits) % 2))


def unpack_words(data: bytes) -> str:
    """The inverse of `pack_words`. A code that stands for nothing reads as a question mark."""
    return "".join(SYMBOLS.get(code, "?") for code in re.findall("[0-9ab]|[c-e].|f..", data.hex()))
