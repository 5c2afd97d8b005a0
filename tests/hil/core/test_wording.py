import pytest

from hil.core.wording import span


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0.0219, "21.9 ms"),
        (0.9997, "1 s"),
        (182, "182 s"),
        (1780, "30 min"),
        (6600, "1 h 50 min"),
        (7200, "2 h"),
    ],
)
def test_a_length_of_time_keeps_the_digits_that_matter(seconds, text):
    assert span(seconds) == text
