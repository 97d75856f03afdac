"""A FITS header. Astropy is slow over each card, so it is left only the unusual ones."""

import re
import warnings
from functools import cached_property
from typing import Any

from astropy.io import fits

CARD = 80

_PLAIN_VALUE = re.compile(
    r"= +(?:'(?P<text>[ -%(-~]*)'|(?P<whole>[+-]?\d+)|(?P<real>[+-]?\d+\.\d*(?:E[+-]?\d+)?))"
    r" *(?:/[ -~]*)?"
)


class Header:
    """The cards of one header, by keyword."""

    def __init__(self, text: str) -> None:
        self._text = text
        cards = [text[at : at + CARD] for at in range(0, len(text), CARD)]
        # Of a repeated keyword, the first counts.
        self._cards = {card[:8].partition("=")[0].strip().upper(): card for card in reversed(cards)}

    def __contains__(self, key: str) -> bool:
        return key in self._cards

    def __getitem__(self, key: str) -> Any:
        """Return a value; None if it is unreadable."""
        if plain := _PLAIN_VALUE.fullmatch(self._cards[key], 8):
            if plain["text"] is not None:
                return plain["text"].rstrip()
            return int(plain["whole"]) if plain["whole"] else float(plain["real"])
        try:
            return self._parsed.get(key)
        except fits.VerifyError:
            return None

    @cached_property
    def _parsed(self) -> fits.Header:
        with warnings.catch_warnings(action="ignore"):
            return fits.Header.fromstring(self._text)
