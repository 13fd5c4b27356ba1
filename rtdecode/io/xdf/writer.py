"""Writing XDF incrementally, in the layout that LabRecorder and pyxdf use."""

import logging
import os
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.files import atomic_path, refuse_overwrite
from rtdecode.data import Recording
from rtdecode.devices import StreamDescription, marker_description, signal_description
from rtdecode.devices.recognition import exact_format
from rtdecode.io.xdf.format import BOUNDARY, MAGIC, Tag, stamped_rows

logger = logging.getLogger(__name__)

_OFFSET_SECONDS = 5.0


@dataclass
class _Stream:
    description: StreamDescription
    n_samples: int = 0
    first: float = 0.0
    last: float = 0.0


class XdfWriter:
    """An XDF file that is written chunk by chunk.

    Whatever was flushed can be read, even if `close` is never reached. Opening raises `UserError`;
    later failures, such as a full disk, raise `OSError`.

    Parameters
    ----------
    path : path-like
        The file to create.
    overwrite : bool
        Whether an existing file may be replaced.
    """

    def __init__(self, path: Path | str, overwrite: bool = False) -> None:
        self.path = Path(path)
        try:
            self._file = self.path.open("wb" if overwrite else "xb")
        except FileExistsError:
            raise UserError(
                f"{path} exists already. Choose another name, or pass --overwrite."
            ) from None
        except OSError as error:
            raise UserError(f"Cannot write {path}: {error.strerror}. Check the folder.") from error
        self._streams: dict[int, _Stream] = {}
        self._file.write(MAGIC)
        self._chunk(Tag.FILE_HEADER, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def add_stream(self, header: str | StreamDescription) -> int:
        """Write a stream's header, given as XML or as a description, and return the stream's id."""
        xml = header if isinstance(header, str) else header.to_xml()
        stream = len(self._streams) + 1
        self._streams[stream] = _Stream(StreamDescription.from_xml(xml))
        self._chunk(Tag.STREAM_HEADER, struct.pack("<I", stream), xml.encode())
        return stream

    def samples(self, stream: int, chunk: Any, stamps: Any) -> None:
        """Write one chunk of samples.

        Parameters
        ----------
        stream : int
            The id from `add_stream`.
        chunk : array-like, shape (n_samples, n_channels)
            Numbers, or text or bytes for a string stream.
        stamps : array-like, shape (n_samples,)
            Timestamps in seconds, on the stream's clock.
        """
        if not len(stamps):
            return
        state = self._streams[stream]
        if state.description.format == "string":
            content = b"".join(_text_row(*sample) for sample in zip(chunk, stamps, strict=True))
        else:
            rows = np.empty(len(stamps), stamped_rows(state.description))
            rows["stamp_bytes"], rows["stamp"], rows["values"] = 8, stamps, chunk
            content = rows.tobytes()
        self._chunk(Tag.SAMPLES, struct.pack("<I", stream), _length(len(stamps)), content)
        if not state.n_samples:
            state.first = float(stamps[0])
        state.last = float(stamps[-1])
        state.n_samples += len(stamps)

    def clock_offset(self, stream: int, time: float, offset: float) -> None:
        """Record that at `time` on the stream's clock, the recorder's was `offset` s ahead."""
        self._chunk(Tag.CLOCK_OFFSET, struct.pack("<Idd", stream, time, offset))

    def boundary(self) -> None:
        """Write a boundary chunk, at which readers can resume after damage."""
        self._chunk(Tag.BOUNDARY, BOUNDARY)

    def flush(self, sync: bool = False) -> None:
        """Flush, so that the data survive a killed process, or with `sync` a power cut."""
        self._file.flush()
        if sync:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        """Write the streams' footers, and close the file."""
        if self._file.closed:
            return
        with self._file:
            for stream, state in self._streams.items():
                footer = (
                    f'<?xml version="1.0"?><info><first_timestamp>{state.first}</first_timestamp>'
                    f"<last_timestamp>{state.last}</last_timestamp>"
                    f"<sample_count>{state.n_samples}</sample_count></info>"
                )
                self._chunk(Tag.FOOTER, struct.pack("<I", stream), footer.encode())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _chunk(self, tag: Tag, *parts: bytes) -> None:
        size = 2 + sum(map(len, parts))
        self._file.write(b"".join((_length(size), struct.pack("<H", tag), *parts)))


def write_recording(
    recording: Recording,
    path: Path | str,
    *,
    overwrite: bool = False,
    own_clocks: bool = False,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write a recording as XDF, atomically.

    Parameters
    ----------
    recording : Recording
        Each signal becomes a stream, and the markers one more. Markers lose their durations,
        which a warning names.
    path : path-like
        The file to create.
    overwrite : bool
        Whether an existing file may be replaced.
    own_clocks : bool
        Whether to stamp each stream after the first with a drifting clock of its own, as another
        machine would. The file then holds the offsets that undo this.
    progress : callable | None
        Called with the fraction written so far.
    """
    refuse_overwrite(Path(path), overwrite)
    # BrainVision gives every marker the length of one sample.
    shortest = 1.5 / (recording.main.info.rate or np.inf)
    if lasting := dict.fromkeys(m.text for m in recording.markers if m.duration > shortest):
        logger.warning(
            "XDF markers have no duration, so in %s these mark only a moment: %s. If their "
            "lengths matter, as those of bad spans do, give them in a table with --events.",
            Path(path).name,
            listing(lasting),
        )
    headers = [
        signal_description(signal.info, exact_format(signal)) for signal in recording.signals
    ]
    headers.append(marker_description(f"{recording.main.info.name}-markers"))
    clocks = [_Clock(300.0 * n, 2e-5 * n) if own_clocks else _Clock() for n in range(len(headers))]
    texts = [[marker.text] for marker in recording.markers]
    contents: list[Iterable[tuple[Any, np.ndarray]]] = [
        *(signal.chunks(2**16) for signal in recording.signals),
        [(texts, np.array([marker.time for marker in recording.markers]))],
    ]
    end = max(signal.end for signal in recording.signals)
    measured = np.linspace(0, end, int(np.clip(end / _OFFSET_SECONDS + 2, 2, 1000)))
    total = len(texts) + sum(signal.n_samples for signal in recording.signals)
    done = 0
    with atomic_path(Path(path)) as scratch, XdfWriter(scratch, overwrite=True) as writer:
        streams = list(zip(map(writer.add_stream, headers), clocks, contents, strict=True))
        # The markers go first, so that a copy which is cut short still has them.
        for stream, clock, chunks in (streams[-1], *streams[:-1]):
            for time, reading in zip(measured, clock.read(measured), strict=True):
                writer.clock_offset(stream, reading, time - reading)
            for samples, times in chunks:
                writer.samples(stream, samples, clock.read(times))
                writer.boundary()
                done += len(times)
                if progress:
                    progress(done / max(total, 1))


class _Clock(NamedTuple):
    ahead: float = 0.0
    drift: float = 0.0

    def read(self, times: np.ndarray) -> np.ndarray:
        return times * (1 + self.drift) + self.ahead


def _length(value: int) -> bytes:
    if value < 2**8:
        return struct.pack("<BB", 1, value)
    return struct.pack("<BI", 4, value) if value < 2**32 else struct.pack("<BQ", 8, value)


def _text_row(row: Any, stamp: float) -> bytes:
    cells = [row] if isinstance(row, str | bytes) else row
    raw = [cell if isinstance(cell, bytes) else cell.encode(errors="replace") for cell in cells]
    return struct.pack("<Bd", 8, stamp) + b"".join(_length(len(cell)) + cell for cell in raw)
