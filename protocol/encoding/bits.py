"""Whole numbers as bits, the most significant first. docs/packets.md specifies the codes."""

from protocol.errors import PeerError

WORD = 64  # no number has more bits
_WIDTH_ORDER = 3


def zigzag(number: int) -> int:
    """0, -1, 1, -2, ... as 0, 1, 2, 3, ..."""
    return 2 * number if number >= 0 else -2 * number - 1


def unzigzag(count: int) -> int:
    return -(count + 1) // 2 if count % 2 else count // 2


def golomb_length(count: int, order: int) -> int:
    """The bits that `BitWriter.golomb` takes."""
    return 2 * (count + (1 << order)).bit_length() - 1 - order


class BitWriter:
    """A shallow copy is independent of the original."""

    def __init__(self) -> None:
        self.length = 0
        self._bits = 0

    def fixed(self, count: int, width: int) -> None:
        self._bits = self._bits << width | count
        self.length += width

    def extend(self, other: "BitWriter") -> None:
        self.fixed(other._bits, other.length)

    def golomb(self, count: int, order: int) -> None:
        """The exponential Golomb code: short for counts up to about 2^order."""
        shifted = count + (1 << order)
        self.fixed(shifted, 2 * shifted.bit_length() - 1 - order)

    def sized(self, count: int) -> None:
        """The width of a count, then its bits but the leading 1: short for a large count."""
        width = count.bit_length()
        self.golomb(width, _WIDTH_ORDER)
        if width:
            self.fixed(count - (1 << width - 1), width - 1)

    def to_bytes(self) -> bytes:
        """With zeros to fill the last byte."""
        return (self._bits << -self.length % 8).to_bytes((self.length + 7) // 8)


class BitReader:
    """Whatever the bytes, each method returns a count below 2^64 or raises `PeerError`."""

    def __init__(self, data: bytes) -> None:
        self._digits = format(int.from_bytes(data), f"0{8 * len(data)}b") if data else ""
        self._at = 0

    @property
    def position(self) -> int:
        return self._at

    @property
    def finished(self) -> bool:
        """Whether only the zeros that fill the last byte are left."""
        return len(self._digits) - self._at < 8 and "1" not in self._digits[self._at :]

    def fixed(self, width: int) -> int:
        start, self._at = self._at, self._at + width
        if self._at > len(self._digits):
            raise PeerError("bad packet", "it ends within a number")
        return int(self._digits[start : self._at], 2) if width else 0

    def golomb(self, order: int) -> int:
        start = self._at
        self._at = self._digits.find("1", start, start + WORD + 1)
        if self._at < 0:
            raise PeerError("bad packet", "a number has no end")
        count = self.fixed(self._at - start + order + 1) - (1 << order)
        if count >> WORD:
            raise PeerError("bad packet", f"a number has over {WORD} bits")
        return count

    def sized(self) -> int:
        width = self.golomb(_WIDTH_ORDER)
        if width > WORD:
            raise PeerError("bad packet", f"a number has over {WORD} bits")
        return (1 << width - 1) + self.fixed(width - 1) if width else 0
