"""A number in a device's registers, and its meaning in Flexbid's units."""

import math
import struct
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from flexbid.errors import OutputError
from flexbid.settings import Settings

_CODES = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
UNITS = {
    "MW": {"W": 1e-6, "kW": 1e-3, "MW": 1.0},
    "MWh": {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0},
    "Mvar": {"var": 1e-6, "kvar": 1e-3, "Mvar": 1.0},
    "share": {"%": 0.01, "share": 1.0},
}
"""By Flexbid's own unit, those that a register may have."""
_FACTORS = {unit: factor for units in UNITS.values() for unit, factor in units.items()}


class Register(Settings):
    address: int = Field(ge=0, le=65535)
    """As it is sent, from 0: a manual's holding register 40001 is 0."""
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    """`int16`, `uint16`, `int32`, `uint32`, `int64`, `uint64`, `float32` or `float64`."""
    word_order: Literal["big", "little"] = "big"
    """`big` if the first register holds the highest 16 bits, or `little`."""
    table: Literal["holding", "input"] = "holding"
    """`holding`, or `input` for one that is read with function 4."""
    unit: str | None = None
    """`W`, `kW`, `MW`, `Wh`, `kWh`, `MWh`, `var`, `kvar`, `Mvar`, `%` or `share`."""
    scale: float = Field(1.0, gt=0)
    """How many of `unit` one count is."""
    sign: Literal[1, -1] = 1
    """-1 if the device counts producing as positive."""

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.addresses[-1] > 65535:
            raise ValueError(f"a {self.type} does not fit at address {self.address}. Lower it.")
        return self

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + struct.calcsize(self._format) // 2)

    @property
    def step(self) -> float:
        """One count in MW, MWh, Mvar or as a share, with its sign."""
        return self.sign * self.scale * _FACTORS.get(self.unit or "", 1.0)

    def encode(self, value: float, low: float = -math.inf, high: float = math.inf) -> list[int]:
        """The nearest value that it can hold from `low` to `high`."""
        count = value / self.step
        try:
            if not math.isfinite(count):
                raise OverflowError
            if not self.type.startswith("float"):
                near = sorted({math.floor(count), math.ceil(count)}, key=lambda n: abs(n - count))
                count = next(n for n in near if low - 1e-12 <= n * self.step <= high + 1e-12)
            packed = struct.pack(self._format, count + 0)
        except (struct.error, OverflowError, StopIteration):
            raise OutputError(
                f"the {self.type} at address {self.address} cannot hold {value / self.step:g}. "
                "Correct its type, scale or sign."
            ) from None
        return self._ordered(struct.unpack(f">{len(self.addresses)}H", packed))

    def decode(self, words: Sequence[int]) -> float:
        packed = struct.pack(f">{len(self.addresses)}H", *self._ordered(words))
        count: float = struct.unpack(self._format, packed)[0]
        return count * self.step + 0.0

    def says_nothing(self, words: Sequence[int]) -> bool:
        """Whether these words are the usual mark for a value that is not available."""
        first, *rest = self._ordered(words)
        if self.type.startswith("float"):
            return not math.isfinite(self.decode(words))
        if self.type.startswith("uint"):
            return set(words) == {0xFFFF}
        return first == 0x8000 and not any(rest)

    @property
    def _format(self) -> str:
        return f">{_CODES[self.type]}"

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else reversed(words))
