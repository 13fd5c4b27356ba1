"""One XDF file of a session, and the thread that writes it."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from rtdecode.client.topics import TOPICS
from rtdecode.decoder.calls import Attach, Call, encode_calls
from rtdecode.devices import Channel, StreamDescription, with_overrides
from rtdecode.devices.recognition import OUTPUT_SOURCE
from rtdecode.io.xdf.format import JOURNAL_TYPE
from rtdecode.io.xdf.writer import XdfWriter
from rtdecode.service.messages import as_samples, sample_labels
from rtdecode.service.publisher import encode
from rtdecode.streams import lsl

# A topic, an XML header, or a header and the time of connecting: each connection is a stream of
# its own in the file, even if it is to the same outlet.
Source = str | tuple[str, float]

_WRITE_EVERY = 0.2  # s
_LONGEST_WAIT = 0.5  # s, should the loop be held up
_SYNC_EVERY = 5  # writes


def _header(name: str, kind: str, value_format: str, labels: Sequence[str], source: str) -> str:
    channels = tuple(Channel(label, "", "") for label in labels)
    return StreamDescription(
        name=name, type=kind, rate=0.0, format=value_format, channels=channels, source_id=source
    ).to_xml()


MARKERS_HEADER = _header("rtdecode markers", "Markers", "string", ["marker"], "rtdecode-markers")
_MESSAGES_HEADER = _header(
    "rtdecode messages", "rtdecode.messages", "string", ["message"], OUTPUT_SOURCE
)
_JOURNAL_HEADER = _header("rtdecode journal", JOURNAL_TYPE, "string", ["calls"], OUTPUT_SOURCE)


class SessionWriter:
    """`put` only queues. `done` holds the path once the file is whole, or what went wrong."""

    def __init__(self, path: Path, overwrite: bool, device: Sequence[str]) -> None:
        self.path = path
        self.done: Future[Path] = Future()
        self._device = device
        self._writer = XdfWriter(path, overwrite=overwrite)
        self._queue: deque[tuple[Source, Any, Any, int]] = deque()
        self._put_bytes = self._written_bytes = 0
        self._streams: dict[Source, int] = {}
        self._begun: set[int] = set()
        self._is_finishing = False
        self._next_write = perf_counter() + _WRITE_EVERY
        self._may_write = threading.Event()
        threading.Thread(target=self._run, name="recorder", daemon=True).start()

    @property
    def queued(self) -> int:
        return self._put_bytes - self._written_bytes

    def put(self, source: Source, values: Any, stamps: Any, size: int) -> None:
        """Queue samples under their source, a message under its topic, or a decoder's call."""
        self._queue.append((source, values, stamps, size))
        self._put_bytes += size

    def write_if_due(self) -> None:
        """Wake the thread. The loop says when, since writing holds the GIL for a millisecond."""
        if (now := perf_counter()) >= self._next_write:
            self._next_write = now + _WRITE_EVERY
            self._may_write.set()

    def finish(self) -> None:
        self._is_finishing = True
        self._may_write.set()

    def _run(self) -> None:
        try:
            try:
                writes = 0
                while not self._is_finishing:
                    self._may_write.wait(_LONGEST_WAIT)
                    self._may_write.clear()
                    writes += 1
                    self._write(sync=writes % _SYNC_EVERY == 0)
                self._write(sync=True)
            finally:
                self._writer.close()
        except Exception as error:
            self.done.set_exception(error)
        else:
            self.done.set_result(self.path)

    def _write(self, sync: bool) -> None:
        batches: dict[Source, list[tuple[Any, Any]]] = {}
        calls: list[Call] = []
        numeric: dict[str, tuple[list[list[float]], list[float]]] = {}
        written_bytes = 0
        for _ in range(len(self._queue)):
            source, values, stamps, size = self._queue.popleft()
            written_bytes += size
            if isinstance(values, Attach):
                calls.append(Attach(values.stream, values.rate, self._stream_id(source)))
            elif isinstance(values, Call):
                calls.append(values)
            elif not (isinstance(values, dict) and isinstance(source, str)):
                batches.setdefault(source, []).append((values, stamps))
            elif source in TOPICS and TOPICS[source].recording == "samples":
                header = _samples_header(source, sample_labels(source, values))
                all_rows, all_times = numeric.setdefault(header, ([], []))
                rows, times = as_samples(source, values)
                all_rows += rows
                all_times += times
            else:
                text = f"{source} {encode(values).decode()}"
                batches.setdefault(_MESSAGES_HEADER, []).append(([[text]], [stamps]))
        for header, (rows, times) in numeric.items():
            if times:
                batches[header] = [(np.array(rows, dtype=np.float64), times)]
        if calls:  # First, so that a file that is cut off holds no sample without its call.
            self._write_stream(_JOURNAL_HEADER, [([[encode_calls(calls)]], [lsl.local_clock()])])
        for source, parts in batches.items():
            self._write_stream(source, parts)
        if sync:
            self._writer.boundary()
        self._writer.flush(sync=sync)
        self._written_bytes += written_bytes

    def _stream_id(self, source: Source) -> int:
        if source not in self._streams:
            header = source if isinstance(source, str) else source[0]
            self._streams[source] = self._writer.add_stream(with_overrides(header, self._device))
        return self._streams[source]

    def _write_stream(self, source: Source, parts: list[tuple[Any, Any]]) -> None:
        chunks, times = zip(*parts, strict=True)
        stamps, stream = np.concatenate(times), self._stream_id(source)
        if stream not in self._begun:
            self._begun.add(stream)
            # The timestamps are on our clock already, but XDF readers expect a clock offset.
            self._writer.clock_offset(stream, float(stamps[0]), 0.0)
        is_text = isinstance(chunks[0], list)
        chunk = [row for rows in chunks for row in rows] if is_text else np.concatenate(chunks)
        self._writer.samples(stream, chunk, stamps)


@cache
def _samples_header(topic: str, labels: tuple[str, ...]) -> str:
    return _header(f"rtdecode {topic}", f"rtdecode.{topic}", "double64", labels, OUTPUT_SOURCE)
