"""The calls that a service makes of its decoder, as its recording stores them.

What a decoder gives can depend on the order in which chunks and markers arrived, and timestamps do
not tell that order. So a recording keeps it, in a journal.
"""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_MODEL_BYTES
from rtdecode.gaze.settings import GazeSettings


class Call(msgspec.Struct, array_like=True, tag=str.lower, frozen=True):
    """One call. It is stored as a JSON array: its name in lower case, and then its fields."""


class Begin(Call, frozen=True):
    """The model's identity, and whether the journal holds every call since its decoder was made.

    Older journals do not say whether it adapted, nor with which gaze settings it ran. Those are
    `GazeSettings` when written, and are read with `gaze_settings`.
    """

    model: str
    is_whole: bool
    adapt: bool | None = None
    gaze: Any = None

    def gaze_settings(self) -> GazeSettings | None:
        """Return None if they are absent or damaged."""
        try:
            return msgspec.convert(self.gaze, GazeSettings, dec_hook=_unpack_mask)
        except (msgspec.ValidationError, UserError, zlib.error, OverflowError):
            return None


class Attach(Call, frozen=True):
    """`Decoder.attach`, at `rate` Hz, of the samples with the XDF stream id `connection`."""

    stream: int
    rate: float
    connection: int = 0


class Detach(Call, frozen=True):
    stream: int


class Push(Call, frozen=True):
    stream: int
    n_samples: int


class Mark(Call, frozen=True):
    time: float
    text: str


class Reject(Call, frozen=True):
    start: float
    stop: float


class Prior(Call, frozen=True):
    prior: list[float]


class Reset(Call, frozen=True):
    pass


class Flush(Call, frozen=True):
    pass


_BATCH = msgspec.json.Decoder(
    list[Begin | Attach | Detach | Push | Mark | Reject | Prior | Reset | Flush]
)


def encode_calls(calls: Sequence[Call]) -> bytes:
    return msgspec.json.encode(calls, enc_hook=_pack_mask)


def decode_calls(batch: bytes) -> Sequence[Call]:
    """Read what `encode_calls` wrote, or raise ValueError."""
    try:
        return _BATCH.decode(batch)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from error


def _pack_mask(value: np.ndarray | np.generic) -> object:
    if isinstance(value, np.generic):
        return value.item()
    return value.shape[1], zlib.compress(value.tobytes(), 1)


def _unpack_mask(kind: type, packed: Any) -> np.ndarray:
    n_columns, text = packed
    pixels = zlib.decompressobj().decompress(base64.b64decode(text), MAX_MODEL_BYTES)
    return np.frombuffer(pixels, bool).reshape(-1, n_columns)
