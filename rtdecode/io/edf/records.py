"""The annotation channels of EDF+, which also say when each data record starts."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtdecode.data import Marker

_NUMBER = rb"\d{1,12}(?:\.\d*)?"
# A time-stamped annotation list: an onset, perhaps a duration, and texts that each end in 0x14.
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_NUMBER, _NUMBER))


def read_annotations(
    path: Path, start: int, record_bytes: int, places: Sequence[tuple[int, int]]
) -> tuple[np.ndarray, list[Marker]]:
    """Read each whole record's start and annotations.

    Parameters
    ----------
    path : Path
    start, record_bytes : int
        Where the first record begins, and each one's size.
    places : sequence of (int, int)
        The offset within a record and the size of each annotation channel, in bytes.

    Returns
    -------
    onsets : ndarray, shape (n_records,)
        In seconds from the first record. NaN where a record does not say.
    markers : list of Marker
        On the same clock, with their bytes as Latin-1.
    """
    onsets = np.full(max(0, path.stat().st_size - start) // record_bytes, np.nan)
    markers = []
    with path.open("rb", buffering=0) as file:
        for record in range(len(onsets)):
            for channel, (offset, n_bytes) in enumerate(places):
                file.seek(start + record * record_bytes + offset)
                for index, (onset, duration, texts) in enumerate(_LIST.findall(file.read(n_bytes))):
                    if channel == index == 0 and texts.startswith(b"\x14"):
                        onsets[record] = float(onset)
                    # MNE repeats a text for each channel that it concerns, after @@.
                    for text in dict.fromkeys(t.partition(b"@@")[0] for t in texts.split(b"\x14")):
                        if text:
                            markers.append((float(onset), text, float(duration or 0)))
    zero = float(np.nan_to_num(onsets[:1]).sum())
    return onsets - zero, [
        Marker(onset - zero, text.decode("latin1"), duration) for onset, text, duration in markers
    ]
