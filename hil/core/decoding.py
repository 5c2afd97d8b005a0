"""From bytes in any common encoding to lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

from hil.errors import InputError

BLOCK_BYTES = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = bytes([*range(1, 9), *range(14, 27)])
_COLOURS = re.compile(rb"\x1b\[[0-9;]*[A-Za-z]")


def normalise(content: bytes) -> bytes:
    """The same text in an encoding that extends ASCII, with "\\n" as its only line end.

    It stays bytes: as a string, one Ω in the header would double the size of the whole file.
    """
    if encoding := wide_encoding(content):
        content = content.decode(encoding, "replace").encode()
    head = content[:8192]
    if len(head) - len(head.translate(None, _CONTROLS)) > max(0.02 * len(head), 8):
        raise InputError("neither text nor a .mat, .xlsx, TDMS, MDF or CAN log; export it as CSV")
    content = content.replace(codecs.BOM_UTF8, b"").replace(b"\0", b"").rstrip(b"\x1a")
    if b"\x1b" in content:
        content = _COLOURS.sub(b"", content)
    content = content.replace(b"\r\n", b"\n")
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only garble a name.
        return content.decode("cp1252", "replace")


def blocks(content: bytes, start: int) -> Iterator[str]:
    """Whole lines, a block at a time, without the block's last line end."""
    while start < len(content):
        end = content.find(b"\n", start + BLOCK_BYTES)
        end = len(content) - content.endswith(b"\n") if end < 0 else end
        yield decode(content[start:end])
        start = end + 1


def sample_lines(content: bytes, count: int = 300) -> list[str]:
    """Lines from all over the file, as its first rows are often all zero."""
    if content.count(b"\n", 0, BLOCK_BYTES) <= count and len(content) <= BLOCK_BYTES:
        return [decode(line) for line in content.split(b"\n") if line.strip()]
    starts = {content.rfind(b"\n", 0, len(content) * i // count) + 1 for i in range(count)}
    lines = (
        content[start : start + BLOCK_BYTES // 4].partition(b"\n")[0] for start in sorted(starts)
    )
    return [decode(line) for line in lines if line.strip()]


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, told by the mark or by the zeros between the letters."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.3 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
