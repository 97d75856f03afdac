"""Times at the edge of the calendar."""

import pytest

from lenspair.common.times import parse_time
from lenspair.errors import InputError


@pytest.mark.parametrize("text", ["0001-01-01T00:00:00+10:00", "9999-12-31T23:00:00-10:00"])
def test_a_time_that_overflows_is_refused(text):
    with pytest.raises(InputError, match="outside the years"):
        parse_time(text)
