"""EDF and BDF. MNE reads the samples, and their units and rates are taken from the header."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_CHANNELS
from rtdecode.data import Marker, Recording
from rtdecode.devices import DeviceArguments, overrides_for
from rtdecode.io.edf.header import HEADER_BYTES, header_cells
from rtdecode.io.edf.records import read_annotations
from rtdecode.io.edf.status import status_notes
from rtdecode.io.mne_files import Unit, catch_mne_problems, from_raw

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")


class _SignalHeader(NamedTuple):
    """`label` has no padding. MNE's spelling, `written`, keeps a padding of NUL bytes."""

    label: str
    written: str
    unit: str
    samples_per_record: int


class _Records(NamedTuple):
    """The start of each data record in seconds, and the annotations."""

    onsets: np.ndarray
    markers: list[Marker]


def read_edf(path: Path, device: DeviceArguments = None) -> Recording:
    """Read an EDF or BDF file. Channels at other rates become further signals, not resampled."""
    entries, is_discontinuous = _header(path)
    # MNE ignores the pauses of EDF+D, and does not find annotations under a label padded with NUL.
    is_hidden = any(entry.label in _ANNOTATIONS and "\0" in entry.written for entry in entries)
    records = _read_records(path, entries) if is_discontinuous or is_hidden else None
    entries = [entry for entry in entries if entry.written not in _ANNOTATIONS]
    rates: dict[int, list[int]] = {}
    for index, entry in enumerate(entries):
        if entry.label not in _ANNOTATIONS:
            rates.setdefault(entry.samples_per_record, []).append(index)
    if not rates:
        raise UserError(f"{path} holds only annotations. Give the file with the signals.")
    groups = [rates[size] for size in sorted(rates, key=lambda size: (-len(rates[size]), -size))]
    # Settings such as a list of names are meant for the main signal.
    profile_only = {"device": overrides_for(device, path.stem, "EEG").device}
    parts = [
        _read_group(path, entries, group, records, profile_only if index else device)
        for index, group in enumerate(groups)
    ]
    parts.sort(key=lambda part: -len(part.main.info.channels_of("eeg")))
    signals = [parts[0].main]
    markers = list(parts[0].markers)
    for part in parts[1:]:
        info = part.main.info
        signals.append(replace(part.main, info=replace(info, name=f"{info.name}-{info.rate:g}Hz")))
        known = set(markers)
        markers += [marker for marker in part.markers if marker not in known]
    markers.sort(key=lambda marker: marker.time)
    notes = (*parts[0].notes, *(status_notes(path) if path.suffix.lower() == ".bdf" else ()))
    return Recording(tuple(signals), tuple(map(_as_utf8, markers)), path, notes)


def _read_group(
    path: Path,
    entries: list[_SignalHeader],
    picks: list[int],
    records: _Records | None,
    device: DeviceArguments,
) -> Recording:
    group = [entries[index] for index in picks]
    with catch_mne_problems(path) as notes:
        raw = _open_raw(path, entries, picks)
        if records:
            raw.set_annotations(None)
        # MNE knows only some spellings of a unit, and takes any other for volts.
        applied = raw._raw_extras[0]["units"]
        units = [
            Unit(entry.unit, float(factor)) for entry, factor in zip(group, applied, strict=True)
        ]
    if records:
        notes = [note for note in notes if not note.startswith("Markers past the end")]
    recording = from_raw(raw, device, path, units)
    recording = replace(recording, notes=(*notes, *recording.notes))
    if records:
        return _with_records(recording, records, group[0].samples_per_record, raw.info["sfreq"])
    return recording


def _open_raw(path: Path, entries: list[_SignalHeader], picks: list[int]) -> Any:
    """Open the channels at these places. MNE selects by name, and names may repeat."""
    reader = mne.io.read_raw_bdf if path.suffix.lower() == ".bdf" else mne.io.read_raw_edf
    # Annotations should be UTF-8 but often are not. Latin-1 keeps their bytes.
    options = {"encoding": "latin1", "exclude_after_unique": True, "verbose": "warning"}
    raw = reader(path, **options)
    if len(picks) == len(entries) and all(entry.label == entry.written for entry in entries):
        return raw
    names = [raw.ch_names[index] for index in picks]
    labels = [entries[index].label for index in picks]
    triggers = [i for i, label in enumerate(labels) if label.lower() in ("status", "trigger")]
    raw = reader(path, include=names, stim_channel=triggers or False, **options)
    # A label that repeats within this signal is numbered, as MNE does.
    wanted = [
        f"{label}-{labels[:index].count(label)}" if labels.count(label) > 1 else label
        for index, label in enumerate(labels)
    ]
    return raw.rename_channels(dict(zip(raw.ch_names, wanted, strict=True)), verbose="error")


def _read_records(path: Path, entries: list[_SignalHeader]) -> _Records:
    sample_bytes = 3 if path.suffix.lower() == ".bdf" else 2
    sizes = [sample_bytes * entry.samples_per_record for entry in entries]
    places = [
        (sum(sizes[:index]), sizes[index])
        for index, entry in enumerate(entries)
        if entry.label in _ANNOTATIONS
    ]
    return _Records(*read_annotations(path, HEADER_BYTES * (len(entries) + 1), sum(sizes), places))


def _with_records(
    recording: Recording, records: _Records, samples_per_record: int, rate: float
) -> Recording:
    """Add the annotations, and put samples and trigger codes at their records' times."""
    signal, markers, notes = recording.main, list(recording.markers), recording.notes
    stretch = rate / signal.info.rate
    pauses = np.diff(records.onsets) - samples_per_record / rate
    if (
        np.isnan(records.onsets).any()
        or len(records.onsets) * samples_per_record != signal.n_samples
    ):
        notes += ("Its records do not all say when they start, so any pauses (EDF+D) are missed.",)
    elif (pauses < -0.5 / rate).any():
        raise UserError(
            f"Record {np.argmin(pauses) + 2:,} of {recording.path} starts before the one before "
            "it ends. Export the recording again."
        )
    elif (pauses := pauses[pauses > 0.5 / rate]).size:
        stamps = (
            stretch * np.add.outer(records.onsets, np.arange(samples_per_record) / rate).ravel()
        )
        signal = replace(signal, stamps=stamps)
        markers = [
            m._replace(time=float(stamps[round(m.time * signal.info.rate)])) for m in markers
        ]
        notes += (
            f"Pauses count as missing samples: {len(pauses):,}, of {pauses.sum():g} s in all.",
        )
    codes = {(round(marker.time * signal.info.rate), marker.text) for marker in markers}
    markers += [
        Marker(stretch * time, text, stretch * duration)
        for time, text, duration in records.markers
        if (round(time * rate), text) not in codes
    ]
    return replace(recording, signals=(signal,), markers=tuple(markers), notes=notes)


def _header(path: Path) -> tuple[list[_SignalHeader], bool]:
    """Return the header of each channel, and whether the file is discontinuous (EDF+D)."""
    with path.open("rb") as file:
        general = file.read(HEADER_BYTES)
        if general.startswith(b"SR_RESEARCH"):
            raise UserError(
                f"{path} is an EyeLink data file, not EEG in EDF. Convert it with SR Research's "
                "edf2asc, and give the .asc file."
            )
        if general.startswith(b"\xffBIOSEMI") != (path.suffix.lower() == ".bdf"):
            other = "BDF" if general.startswith(b"\xffBIOSEMI") else "not BDF"
            raise UserError(f"{path} is {other} inside. Give it the ending of its format.")
        n_channels = _integer(general[252:256], path)
        table = file.read(HEADER_BYTES * min(n_channels, 2 * MAX_CHANNELS))

    def cells(field: str) -> list[bytes]:
        return [cell.strip() for cell in header_cells(table, n_channels, field)]

    entries = [
        _SignalHeader(_text(label), label.decode("latin1"), _unit(unit), _integer(samples, path))
        for label, unit, samples in zip(
            cells("label"), cells("unit"), cells("samples_per_record"), strict=True
        )
    ]
    return entries, general[195:197] == b"+D"


def _text(cell: bytes) -> str:
    """A recorder written in C ends a cell with NUL, and may leave anything after it."""
    return cell.partition(b"\0")[0].strip().decode("latin1")


def _integer(cell: bytes, path: Path) -> int:
    digits = cell.partition(b"\0")[0].strip()
    if not digits.isdigit() or not int(digits):
        raise UserError(f"The header of {path} is damaged, or it is not EDF or BDF. Copy it again.")
    return int(digits)


def _unit(cell: bytes) -> str:
    return _text(cell.replace(b"\x83\xca", b"u").replace(b"\xce\xbc", b"u"))


def _as_utf8(marker: Marker) -> Marker:
    try:
        return marker._replace(text=marker.text.encode("latin1").decode())
    except UnicodeError:
        return marker
