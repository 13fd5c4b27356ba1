"""Recordings in the formats that MNE reads. Samples stay on disk until they are asked for."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtdecode.errors import UserError
from rtdecode.recordings.devices import Channel, DeviceArguments, overrides_for
from rtdecode.recordings.devices.biosemi import INPUT_BITS
from rtdecode.recordings.devices.channels import lay_out, microvolts_in
from rtdecode.recordings.recording import Recording, Signal
from rtdecode.signal.info import Marker
from rtdecode.signal.triggers import TriggerDecoder

_ENDINGS = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".set", ".cnt", ".mff", ".eeg", ".ahdr")
_ENDINGS += (".cdt", ".dat", ".dap", ".rs3", ".cef", ".nxe", ".nedf", ".lay", ".data", ".mat")
_ENDINGS += (".bin", ".raw", ".ds", ".sqd", ".con", ".snirf", ".hdr", ".mefd", ".ns3", ".ns5")
_VALUES_A_PIECE = 2**21
_TYPE_PREFIX = re.compile(r"^EEG[ _](?=[A-Za-z]{1,3}(\d{1,2}|z)(-(?i:ref|le))?$)")
# MNE's warnings that tell of lost data; the others concern metadata that is not used here.
_LOSSES = {
    r"Omitted (\d+) annotation": "Markers past the end of the data were left out: {0}.",
    r"Number of records from the header does not match": (
        "The file's length differs from what its header says, as after a crash. "
        "Everything that is there was read."
    ),
}


def is_mne_format(path: Path) -> bool:
    return path.name.lower().endswith(_ENDINGS)


def read_with_mne(path: Path, device: DeviceArguments = None) -> Recording:
    with caught_by_mne(path) as notes:
        raw = mne.io.read_raw(path, preload=False, verbose="warning", **_options(path))
    recording = from_raw(raw, device, path)
    return replace(recording, notes=(*notes, *recording.notes))


def from_raw(raw: Any, device: DeviceArguments = None, path: Path | None = None) -> Recording:
    """An MNE `Raw` as a recording. Annotations and trigger channels give the markers."""
    source = path or Path(raw.filenames[0] or "raw")
    overrides = overrides_for(device, source.stem, "EEG")
    is_bdf = source.suffix.lower() == ".bdf"
    name = overrides.device or ("biosemi" if is_bdf else "generic")
    layout = lay_out(source.stem, raw.info["sfreq"], _channels(raw), overrides, device=name)
    scales = layout.scales
    if overrides.unit or overrides.scale:
        # The user speaks of the numbers in the file, which MNE has already scaled by its header.
        stated = getattr(raw, "_orig_units", None) or {}
        applied = np.array([microvolts_in(stated.get(own, "")) or 1e6 for own in raw.ch_names])
        voltages = np.isin(layout.info.kinds, ("eeg", "emg", "eog"))
        scales = np.where(voltages, scales * 1e6 / applied, scales)
    info = layout.info
    if bad := [info.channels[raw.ch_names.index(own)] for own in raw.info["bads"]]:
        info = replace(info, meta={**info.meta, "bad_channels": tuple(bad)})

    def read(start: int, stop: int, columns: list[int] | None = None) -> np.ndarray:
        if stop <= start:
            return np.empty((0, len(scales)))
        with caught_by_mne(source):
            values = raw.get_data(columns, start, stop, verbose="error")
            return np.multiply(values.T, scales[columns or slice(None)], order="C")

    signal = Signal(info, int(raw.n_times), read)
    stretch = raw.info["sfreq"] / info.rate
    markers = [
        Marker(float(onset - raw.first_time) * stretch, _spelling(text), float(length) * stretch)
        for onset, length, text in zip(
            raw.annotations.onset,
            raw.annotations.duration,
            raw.annotations.description,
            strict=True,
        )
    ]
    noted = {(round(marker.time * info.rate), marker.text) for marker in markers}
    mask = overrides.mask or (INPUT_BITS if name == "biosemi" else None)
    piece = max(1, _VALUES_A_PIECE // len(scales))
    for column in _trigger_columns(layout.triggers, raw.ch_names):
        decoder = TriggerDecoder(mask, from_first_sample=name != "biosemi")
        for start in range(0, signal.n_samples, piece):
            values = read(start, min(start + piece, signal.n_samples), [column])[:, 0]
            markers += [
                Marker((start + index) / info.rate, str(code))
                for index, code in decoder.push(values)
                if (start + index, str(code)) not in noted
            ]
    markers = [marker._replace(time=marker.time + overrides.delay) for marker in markers]
    return Recording((signal,), tuple(sorted(markers, key=lambda marker: marker.time)), path)


@contextmanager
def caught_by_mne(path: Path) -> Iterator[list[str]]:
    """Turn MNE's failures into a user's error, and its warnings of lost data into notes."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
            warnings.simplefilter("always")
            yield notes
    except UserError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in a reader, in any way.
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise UserError(
            f"Cannot read {path}: {cause}. Check that the file is whole and that its ending "
            "names its format, or export it again."
        ) from error
    for warning in caught:
        for pattern, note in _LOSSES.items():
            if found := re.search(pattern, str(warning.message)):
                notes.append(note.format(*found.groups()))


def _options(path: Path) -> dict[str, Any]:
    if path.suffix.lower() not in (".edf", ".bdf"):
        return {}
    with path.open("rb") as file:
        head = file.read(12)
    if head.startswith(b"SR_RESEARCH"):
        raise UserError(
            f"{path} is an EyeLink data file, not EEG in EDF. Convert it with SR Research's "
            "edf2asc, and give the .asc file."
        )
    # Annotations should be UTF-8 but often are not. Latin-1 keeps their bytes for `_spelling`.
    return {"encoding": "latin1"}


def _spelling(text: str) -> str:
    try:
        return str(text).encode("latin1").decode()
    except UnicodeError:
        return str(text)


def _channels(raw: Any) -> list[Channel]:
    volts = mne.io.constants.FIFF.FIFF_UNIT_V
    return [
        Channel(_TYPE_PREFIX.sub("", own["ch_name"]), kind, "V" if own["unit"] == volts else "")
        for own, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
    ]


def _trigger_columns(columns: tuple[int, ...], names: list[str]) -> list[int]:
    """Neuromag files have a channel for each trigger line, and one that sums them."""
    summed = [column for column in columns if names[column] in ("STI 014", "STI101")]
    return summed[:1] or list(columns)
