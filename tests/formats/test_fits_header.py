import pytest
from astropy.io import fits

from lenspair.formats.fits_header import Header

VALUES = [0, -12, 1.5, 2.5e-30, 1e22, True, "", " a b  ", "it's", "a/b", "R&D", "long " * 40]


@pytest.mark.parametrize("value", VALUES, ids=repr)
@pytest.mark.parametrize("comment", ["", "of 'some' = kind / 2"])
def test_values_are_astropys(value, comment):
    text = fits.Header(
        [("KEY", value, comment), ("KEY", "repeated"), ("HISTORY", "made")]
    ).tostring()
    expected, found = fits.Header.fromstring(text), Header(text)
    assert (found["KEY"], type(found["KEY"])) == (expected["KEY"], type(expected["KEY"]))
    assert list(found["HISTORY"]) == ["made"]
    assert "OTHER" not in found
