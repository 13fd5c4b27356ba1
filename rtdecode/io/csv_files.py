"""Recordings in text tables: plain CSV, and those of OpenBCI, BrainFlow, OpenViBE and the like."""

import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.limits import MAX_TABLE_BYTES
from rtdecode._utils.tables import column_key
from rtdecode._utils.text import read_blocks
from rtdecode.data import Marker, Recording, Signal, SignalInfo
from rtdecode.devices import Channel, DeviceArguments, Overrides, overrides_for
from rtdecode.devices.channels import lay_out, microvolts_in
from rtdecode.io.tables.brainflow import eeg_columns
from rtdecode.io.tables.dialects import Dialect, recognise
from rtdecode.io.tables.markers import as_codes, changes, single_rows, stimulations
from rtdecode.io.tables.parsing import Columns, LateNumbers, parse_columns
from rtdecode.io.tables.repeats import drop_repeated_rows
from rtdecode.io.tables.times import find_timing
from rtdecode.io.timing import split_unit
from rtdecode.io.triggers import read_triggers

_PORT = re.compile(r"triggers?\d*")


def read_csv(path: Path, device: DeviceArguments = None) -> Recording:
    """Read a delimited text table as a recording. Long ones are kept in a temporary file."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise UserError(
            f"{path} has {size / 2**30:.1f} GB, where a table's limit is "
            f"{MAX_TABLE_BYTES / 2**30:g} GB. Split it into runs, or save it as BDF or XDF."
        )
    overrides = overrides_for(device, path.stem, "EEG")
    dialect, columns = _parse(path, overrides)
    drop_repeated_rows(columns, dialect)
    rate, stamps, notes = overrides.rate or dialect.rate or 0.0, None, list[str]()
    if dialect.time is not None:
        rate, stamps, notes = find_timing(
            columns.times, columns.are_clock_times, columns.counter, dialect, overrides
        )
    channels, are_declared = _channels(dialect, columns.channels, rate, overrides, notes)
    layout = lay_out(
        path.stem,
        rate,
        channels,
        msgspec.structs.replace(overrides, trigger=None),
        device=overrides.device or "generic",
        guess=not are_declared,
    )
    samples, scales = columns.samples, layout.scales

    def read(start: int, stop: int) -> np.ndarray:
        rows = samples[start:stop]
        with np.errstate(over="ignore"):
            return rows * scales if (scales != 1).any() else rows

    signal = Signal(layout.info, len(samples), read, stamps)
    markers = _markers(dialect, columns, signal, overrides, notes)
    if layout.triggers and not overrides.trigger:
        ports = _resting_where_empty(signal, layout.triggers)
        found, trigger_notes = read_triggers(ports, layout.triggers, overrides)
        markers, notes = [*markers, *found], [*notes, *trigger_notes]
    markers.sort(key=lambda marker: marker.time)
    return Recording((signal,), tuple(markers), path, (*columns.notes, *notes, *layout.notes))


def _parse(path: Path, overrides: Overrides) -> tuple[Dialect, Columns]:
    known_channels: set[int] = set()
    while True:
        with closing(read_blocks(path)) as blocks:
            dialect = recognise(next(blocks, ""), path)
            table = dialect.table
            if dialect.time is None and not (overrides.rate or dialect.rate):
                raise UserError(
                    f"{path} has no time column among {listing(table.header)}. Name that column "
                    "'time', or give the rate with --device rate=HZ."
                )
            if overrides.trigger:
                is_none = overrides.trigger.casefold() == "none"
                chosen = () if is_none else (table.require(overrides.trigger),)
                if dialect.program:
                    dialect = replace(dialect, ignored=dialect.ignored + dialect.markers)
                dialect = replace(dialect, markers=chosen)
            try:
                return dialect, parse_columns(dialect, blocks, known_channels)
            except LateNumbers as late:
                known_channels |= late.columns


def _channels(
    dialect: Dialect, columns: list[int], rate: float, overrides: Overrides, notes: list[str]
) -> tuple[list[Channel], bool]:
    """Describe the channels, and say whether their kinds are known."""
    header = dialect.table.header
    if dialect.program == "BrainFlow" and dialect.time is not None:
        eeg, doubt = eeg_columns(dialect.time, rate)
        if doubt and not overrides.kind:
            notes.append(doubt)
    elif dialect.eeg is not None:
        eeg = {index: header[index] for index in dialect.eeg}
    else:
        return [_named_channel(header[index]) for index in columns], False
    return [
        Channel(eeg.get(index, header[index]), "eeg" if index in eeg else "misc")
        for index in columns
    ], True


def _named_channel(heading: str) -> Channel:
    name, unit = split_unit(heading)
    return Channel(name, unit=unit) if microvolts_in(unit) else Channel(heading)


def _resting_where_empty(signal: Signal, triggers: tuple[int, ...]) -> Signal:
    """A trigger column that never holds 0 rests in its empty cells, so a code may come again."""
    has_zero = np.zeros(len(triggers), bool)
    for samples, _ in signal.chunks():
        has_zero |= (samples[:, triggers] == 0).any(axis=0)
        if has_zero.all():
            return signal
    sparse = np.array(triggers)[~has_zero]

    def read(start: int, stop: int) -> np.ndarray:
        rows = signal.read(start, stop)
        is_row = ~np.isnan(rows).all(axis=1, keepdims=True)
        rows[:, sparse] = np.where(np.isnan(rows[:, sparse]) & is_row, 0, rows[:, sparse])
        return rows

    return Signal(signal.info, signal.n_samples, read, signal.stamps)


def _markers(
    dialect: Dialect, columns: Columns, signal: Signal, overrides: Overrides, notes: list[str]
) -> list[Marker]:
    if not columns.runs:
        return []
    times, n_rows = signal.times(), signal.n_samples
    if dialect.program == "OpenViBE" and not overrides.trigger:
        return stimulations([*columns.runs.values()], times - columns.times, dialect.table)
    onsets, ports = [], {}
    for index, runs in columns.runs.items():
        name = dialect.table.header[index]
        is_port = overrides.mask or _PORT.fullmatch(column_key(name))
        if is_port and (codes := as_codes(runs, n_rows)) is not None:
            ports[name] = codes
        elif dialect.program and not overrides.trigger:
            onsets += single_rows(runs, n_rows)
        else:
            onsets += changes(name, runs, n_rows)
    markers = [Marker(float(times[row]), text) for row, text in onsets]
    if ports:
        info = SignalInfo(signal.info.name, signal.info.rate, tuple(ports))
        lines = Signal.from_array(info, np.column_stack([*ports.values()]), signal.stamps)
        found, port_notes = read_triggers(lines, range(len(ports)), overrides)
        markers += found
        notes += port_notes
    return markers
