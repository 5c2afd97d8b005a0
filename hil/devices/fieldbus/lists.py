"""Keys that take one entry or a list of them."""

from pydantic import BeforeValidator

ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str | dict) else given)
