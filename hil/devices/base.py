"""The public name of a protocol that lives in `hil.core.device`."""

from hil.core.device import SinePlayer

__all__ = ["SinePlayer"]
