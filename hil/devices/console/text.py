"""Templates fill a number into a line, and patterns take numbers out of one. Neither evaluates."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from decimal import Decimal

from hil.core.device import Bounds
from hil.devices.fieldbus.grid import nearest_count

ANY_TEXT = "..."
MOST_DIGITS = 10
FEWEST_DIGITS = 6
_MOST_DECIMALS = 20

_PIECE = re.compile(r"\{\{|\}\}|\{[^{}]*\}|[^{}]+|.")
_VALUE = re.compile(r"value(?::\.(\d)f)?")
# Arduino prints "ovf" for a float beyond 32 bits.
_NUMBER = r"(?>[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf|ovf)))"


def _pieces(text: object) -> Iterator[tuple[str, str | None]]:
    """Literal text, or what stands in a pair of braces."""
    if not isinstance(text, str):
        raise ValueError(f"must be text in quotes, not {text!r:.60}")
    if "\n" in text or "\r" in text:
        raise ValueError("must be one line, without its line ending")
    for piece in _PIECE.findall(text):
        if piece in ("{", "}"):
            raise ValueError(f"{text!r} has a lone {piece}; write {2 * piece} for a brace")
        if piece in ("{{", "}}"):
            yield piece[0], None
        else:
            yield ("", piece[1:-1]) if piece[0] == "{" else (piece, None)


class Template:
    """A line to send, with `{value}` or `{value:.3f}` where a number goes."""

    def __init__(self, text: object):
        self._parts: list[str | int | None] = []
        for literal, field in _pieces(text):
            if field is None:
                self._parts.append(literal)
            elif found := _VALUE.fullmatch(field):
                self._parts.append(None if found[1] is None else int(found[1]))
            else:
                raise ValueError(
                    f"{{{field}}} cannot be filled in; write {{value}}, or {{value:.3f}} for three "
                    "decimals"
                )
        self.text = str(text)
        self.takes_value = not all(isinstance(part, str) for part in self._parts)

    def fill(self, value: float, bounds: Bounds | None = None, digits: int = MOST_DIGITS) -> str:
        return "".join(
            part if isinstance(part, str) else _spelt(value, part, bounds, digits)
            for part in self._parts
        )


def _spelt(value: float, decimals: int | None, bounds: Bounds | None, digits: int) -> str:
    """Never with an exponent, which G-code and Arduino's `parseFloat` would misread."""
    places = decimals
    if places is None:
        places = min(max(digits - 1 - Decimal(value).adjusted(), 0), _MOST_DECIMALS)
    text = f"{Decimal(nearest_count(value, 10.0**-places, bounds)).scaleb(-places):f}"
    return text.rstrip("0").rstrip(".") if decimals is None and places else text


class Pattern:
    """A whole line to expect. `{}` skips a number, `{...}` any text, and a blank any blanks."""

    def __init__(self, text: object, fields: Collection[str] = ()):
        self.fields: list[str] = []
        self.example = ""
        """A line that matches."""
        stretches = [""]
        for literal, field in _pieces(text.strip() if isinstance(text, str) else text):
            self.example += literal if field in (None, ANY_TEXT) else "1"
            if field is None:
                stretches[-1] += r"\s++".join(map(re.escape, re.split(r"\s+", literal)))
            elif field == ANY_TEXT:
                stretches.append("")
            else:
                stretches[-1] += rf"\s*+{self._number(field, fields)}"
        self.text = str(text)
        # Each stretch between two `{...}` is taken where it first fits, so no line can take long.
        first, *others = stretches
        middle = "".join(f"(?>.*?{stretch})" for stretch in others[:-1])
        last = f".*?{others[-1]}" if others else ""
        self._expression = re.compile(first + middle + last, re.ASCII | re.DOTALL)

    def match(self, line: str) -> dict[str, float] | None:
        found = self._expression.fullmatch(line)
        if found is None:
            return None
        return {
            name: math.nan if "ovf" in text.lower() else float(text)
            for name, text in found.groupdict().items()
        }

    def _number(self, field: str, allowed: Collection[str]) -> str:
        if not field:
            return _NUMBER
        if field not in allowed:
            choices = ", ".join(f"{{{name}}}" for name in (*allowed, "", ANY_TEXT))
            raise ValueError(f"{{{field}}} means nothing here; choose from {choices}")
        if field in self.fields:
            raise ValueError(f"{{{field}}} stands twice; make one of them {{}}")
        self.fields.append(field)
        return f"(?P<{field}>{_NUMBER})"
