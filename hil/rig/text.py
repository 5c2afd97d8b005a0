"""From the bytes of a rig file, and of the files that it names, to their text."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from hil.core.decoding import decode, normalise, wide_encoding
from hil.errors import InputError

_QUOTED_OR_COMMENT = re.compile(
    r"""(?x)
      \"{3} (?:\\[\s\S]|[^\\])*? \"{3,5} | '{3} [\s\S]*? '{3,5}
    | " (?:\\.|[^"\\\n])*+ " | ' [^'\n]*+ ' | (?P<comment>\#.*)
    """
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# These bytes are the same signs in Windows' code pages 1250 to 1258.
_ALIKE_IN_CODE_PAGES = {0xDC00 + ord(sign): sign for sign in "°±µ·"}
_TYPOGRAPHIC_QUOTE = re.compile("[\u2018-\u201f\u00ab\u00bb\u00b4\u2032\u2033]")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_SLIPS = (
    (r"^(?!.*\[).*\d,\d", "write numbers with a decimal point, and without thousands marks"),
    (r"[=\[,]\s*[-+]?\.\d|\d\.(?!\w)", "a decimal point needs a digit on each side"),
    (r"=\s*[-+\d.]+\s*(?:%|[mnu\u00b5\u03bc]?s\b|min\b|h\b)", 'write "50 ms" or "5%" in quotes'),
    (r"=\s*(?!true|false)(?i:true|false|yes|no)\b", "write true or false, in lower case"),
    (r"=\s*(?!true\b|false\b)[A-Za-z/]", 'put text in "quotes"'),
    (r";|//", "a comment begins with #, and commas separate the entries of a list"),
    (r"^\s*[\w-]+\s*:", "write key = value"),
)
MOST_BYTES = 30_000_000


def decode_rig_file(content: bytes) -> str:
    """A file in a code page is read only if it does not matter which one that is."""
    if encoding := wide_encoding(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"is damaged {encoding.upper()}; save the file as UTF-8") from None
    else:
        text = content.decode(errors="surrogateescape").translate(_ALIKE_IN_CODE_PAGES)
    if "\0" in text:
        raise InputError("not text in a known encoding; save the file as UTF-8")
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if _UNDECODED.search(text):
        code = _QUOTED_OR_COMMENT.sub(lambda part: "" if part["comment"] else part[0], text)
        if stray := _UNDECODED.search(code):
            line = code.count("\n", 0, stray.start()) + 1
            raise InputError(f"line {line} is not UTF-8; save the file as UTF-8")
    return _UNDECODED.sub("\ufffd", text)


def parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text + "\n")  # so that a slip in the last line has a line number
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_remedy(text, str(error))}") from None
    except RecursionError:
        raise InputError("brackets are nested too deeply") from None
    except ValueError:
        raise InputError("a number has thousands of digits; shorten it") from None


def refuse_decimal_commas(text: str) -> None:
    """To TOML, `[0,5, 1,5]` is four numbers. Only its uneven spaces tell that two were meant."""
    code = _bare(text)
    for found in re.finditer(r"\[([^\[\]{}]*)\]", code):
        entries = [entry.strip() for entry in re.split(r",\s", found[1]) if entry.strip()]
        joined = [entry.removesuffix(",") for entry in entries if "," in entry[:-1]]
        if len(entries) > 1 and joined and all(map(_DECIMAL_COMMA.fullmatch, joined)):
            line, meant = code.count("\n", 0, found.start()) + 1, joined[0]
            raise InputError(
                f"line {line}: {meant} looks like a decimal comma; write "
                f"{meant.replace(',', '.')} for one number, or {meant.replace(',', ', ')} for two"
            )


def _bare(text: str) -> str:
    """Without comments and with empty strings, on the same lines."""
    return _QUOTED_OR_COMMENT.sub(
        lambda part: "" if part["comment"] else '""' + "\n" * part[0].count("\n"), text
    )


def _remedy(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
    cause = _cause(line, error)
    return (f"; mend `{line:.80}`" if line else "") + (f": {cause}" if cause else "")


def _cause(line: str, error: str) -> str | None:
    code = _bare(line)
    if quote := _TYPOGRAPHIC_QUOTE.search(line.partition("#")[0]):
        return f'{quote[0]} is a typographic quote; type a plain "'
    if re.search("Unescaped|hex value|Escaped character", error):
        return "put a path with backslashes in 'single quotes'"
    for pattern, remedy in _SLIPS if error.startswith(("Expected", "Invalid", "Unclosed")) else ():
        if re.search(pattern, code):
            return remedy
    if odd := re.search(r"[^\t -~]", code):
        name = unicodedata.name(odd[0], "a control character").lower()
        return f"U+{ord(odd[0]):04X} ({name}) may stand only in quotes; retype it"
    return None


def read_companion(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file; check its name and folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"may hold {MOST_BYTES:,} bytes at most")
    try:
        lines = normalise(content).split(b"\n")
    except InputError:
        raise InputError("not a text file; if it is an archive, unpack it") from None
    if not any(map(bytes.strip, lines)):
        raise InputError("the file is empty")
    return "\n".join(map(decode, lines))  # one stray byte must not garble every other name
