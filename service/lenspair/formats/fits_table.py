"""The first binary table of a FITS stream.

The rows are streamed here, so that limits apply before memory is
spent, and a gigabyte of distance layers is never held.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import IO, Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from lenspair.errors import ForeignFileError, InputError
from lenspair.formats import limits

FITS_MAGIC = b"SIMPLE  ="

_BLOCK = 2880
_CHUNK_BYTES = 16 * limits.MIB
_MOST_EXTENSIONS = 16
_MOST_COLUMNS = 999


@lru_cache(maxsize=64)
def _column_type(form: str) -> np.dtype[Any]:
    kind: np.dtype[Any] = fits.Column("column", form).dtype.newbyteorder(">")
    return kind


class FitsTable:
    """A table's header, with the stream waiting at its first row."""

    def __init__(self, stream: IO[bytes], byte_limit: int) -> None:
        self._stream = stream
        self._primary = self._header = self._read_header()
        for _ in range(_MOST_EXTENSIONS):
            if (size := self._data_bytes()) > byte_limit:
                raise limits.too_large("the FITS data", byte_limit)
            if self.get("XTENSION") == "BINTABLE":
                break
            self._skip(math.ceil(size / _BLOCK) * _BLOCK)
            self._header = self._read_header(after_image=size > 0)
        else:
            raise InputError("the FITS file holds no table")
        self.rows = self._size("NAXIS2")
        self.names = [
            self.text(f"TTYPE{n}") or f"COLUMN{n}"
            for n in range(1, min(self._size("TFIELDS"), _MOST_COLUMNS) + 1)
        ]
        self._row = self._row_type()

    def get(self, key: str) -> Any:
        """Return a value of the table's header, else of the primary one; None if unreadable."""
        try:
            return next((each[key] for each in (self._header, self._primary) if key in each), None)
        except fits.VerifyError:
            return None

    def text(self, key: str) -> str:
        """Return a header value in upper case; empty if it is missing."""
        value = self.get(key)
        return "" if value is None else str(value).strip().upper()

    def history(self) -> str:
        """Join the HISTORY cards, over which long words are broken."""
        return "".join(map(str, self.get("HISTORY") or ()))

    def unit(self, name: str) -> str:
        """Return a column's unit in upper case."""
        return self.text(f"TUNIT{self.names.index(name) + 1}")

    def length(self, name: str) -> int:
        """Count a column's values; a row may hold a vector of them."""
        return self.rows * math.prod(self._row[self.names.index(name)].shape)

    def read(self, names: Sequence[str]) -> list[NDArray[Any]]:
        """Read all the rows, once, and return the given columns as flat arrays."""
        indices = [self.names.index(name) for name in names]
        for name, index in zip(names, indices, strict=True):
            if self._row[index].base.kind not in "iuf" or not self.length(name):
                raise InputError(f"column {name} holds no numbers")
        columns = [np.empty(self.rows, self._row[index].newbyteorder("=")) for index in indices]
        step = max(1, _CHUNK_BYTES // self._row.itemsize)
        for start in range(0, self.rows, step):
            size = min(step, self.rows - start) * self._row.itemsize
            chunk = np.frombuffer(self._read_exactly(size), self._row)
            for column, index in zip(columns, indices, strict=True):
                column[start : start + step] = chunk[f"f{index}"]
        # Reading past the padding makes gzip check its CRC.
        self._stream.read(_CHUNK_BYTES)
        return [self._scaled(c.ravel(), i + 1) for c, i in zip(columns, indices, strict=True)]

    def _scaled(self, values: NDArray[Any], number: int) -> NDArray[Any]:
        scale, zero = self.get(f"TSCAL{number}") or 1, self.get(f"TZERO{number}") or 0
        if not isinstance(scale, int | float) or not isinstance(zero, int | float):
            raise InputError(f"TSCAL{number} or TZERO{number} is not a number")
        if scale == 1 and zero == 0:
            return values
        if values.dtype.kind == "i" and scale == 1 and zero == 2 ** (8 * values.itemsize - 1):
            # This offset is how FITS spells an unsigned integer.
            return np.asarray(values.view(f"u{values.itemsize}") ^ int(zero))
        return np.asarray(values.astype(np.float64) * scale + zero)

    def _row_type(self) -> np.dtype[np.void]:
        formats = [self.text(f"TFORM{n + 1}") for n in range(len(self.names))]
        try:
            types = list(map(_column_type, formats))
            row = np.dtype([(f"f{index}", kind) for index, kind in enumerate(types)])
        except (fits.VerifyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"the FITS column formats {formats[:8]} cannot be read") from error
        if not row.itemsize or row.itemsize != self._size("NAXIS1"):
            raise InputError(
                f"the FITS table is damaged, and no usable probability map: its columns take "
                f"{row.itemsize} bytes a row, but NAXIS1 says {self._size('NAXIS1')}"
            )
        return row

    def _size(self, key: str) -> int:
        value = self.get(key)
        if type(value) is not int or value < 0:
            raise InputError(f"the FITS header is damaged: {key} is {value!r}")
        return value

    def _data_bytes(self) -> int:
        axes = [self._size(f"NAXIS{n + 1}") for n in range(self._size("NAXIS"))]
        bits = self.get("BITPIX")
        return math.prod(axes) * abs(bits) // 8 if axes and isinstance(bits, int) else 0

    def _read_header(self, *, after_image: bool = False) -> fits.Header:
        text = b""
        while len(text) < limits.HEADER_BYTES:
            block = self._stream.read(_BLOCK)
            if not text and not block:
                if after_image:
                    raise ForeignFileError("it is a FITS image, and no HEALPix sky map")
                raise InputError("the FITS file ends before any table: it is cut off, or no map")
            text += block + self._read_exactly(_BLOCK - len(block))
            if any(block.startswith(b"END     ", at) for at in range(0, _BLOCK, fits.Card.length)):
                return fits.Header.fromstring(text.decode("ascii", "replace"))
        raise limits.too_large("the FITS header", limits.HEADER_BYTES)

    def _skip(self, size: int) -> None:
        for start in range(0, size, _CHUNK_BYTES):
            self._read_exactly(min(_CHUNK_BYTES, size - start))

    def _read_exactly(self, size: int) -> bytes:
        data = self._stream.read(size)
        if len(data) < size:
            raise InputError("the FITS file is cut off; download it again")
        return data
