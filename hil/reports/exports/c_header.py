"""Parameters as a C header."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

# Our own names begin with HIL_TUNED, so no parameter's can be one of them.
PREFIX = "TUNED_"


def c_header(values: Mapping[str, float], units: Mapping[str, str], origin: str) -> Iterator[str]:
    macros = _macros(values)
    yield f"{_comment(origin)}\n\n#ifndef HIL_TUNED_H\n#define HIL_TUNED_H\n\n"
    for name, value in values.items():
        about = f"{name} [{units[name]}]" if units[name] else name
        literal = repr(float(value))
        literal = f"({literal})" if literal.startswith("-") else literal
        yield f"#define {macros[name]} {literal} {_comment(about)}\n"
    yield "\n/* All of them in the rig file's order, to initialise an array. */\n"
    yield "enum { HIL_TUNED_COUNT = " + str(len(values)) + " };\n"
    yield "#define HIL_TUNED_VALUES { \\\n"
    yield from (f"    {macro}, \\\n" for macro in macros.values())
    yield "}\n\n#endif\n"


def _macros(names: Iterable[str]) -> dict[str, str]:
    """Where names meet, the later ones get a number that takes no other parameter's name."""
    wishes = {name: _identifier(name) for name in names}
    macros: dict[str, str] = {}
    for name, query in wishes.items():
        macro, number = query, 1
        while macro in macros.values() or (number > 1 and macro in wishes.values()):
            number += 1
            macro = f"{query}_{number}"
        macros[name] = macro
    return macros


def _identifier(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return PREFIX + ("_".join(re.findall("[A-Za-z0-9]+", unaccented)).upper() or "PARAMETER")


def _comment(text: str) -> str:
    """One line of ASCII, with nothing that opens or ends a comment and no trigraph."""
    line = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
    return f"/* {re.sub(r'(?<=[*])(?=/)|(?<=/)(?=[*])|(?<=[?])(?=[?])', ' ', line)} */"
