"""BioSemi's flags in a BDF file. MNE keeps only the low 17 bits of `Status`, which loses them."""

from pathlib import Path

import numpy as np

from rtdecode.devices.biosemi import status_flags
from rtdecode.io.edf.header import HEADER_BYTES, header_cells

_SAMPLE_BYTES = 3
_FAULTS = (
    ("cms_in_range", False, "CMS was out of range", "The EEG is kept, but is unreliable there."),
    ("battery_low", True, "The amplifier's battery was low", "Charge it."),
)


def status_notes(path: Path) -> list[str]:
    """Say for how long CMS was out of range or the battery low, in a file that MNE can read."""
    try:
        high_bytes, rate = _status_high_bytes(path)
    except (ValueError, ZeroDivisionError):
        return []  # Other programs than BioSemi's are lax with the header, and write no flags.
    notes = []
    for flag, faulty, finding, remedy in _FAULTS:
        is_fault = np.array([status_flags(byte << 16).get(flag) is faulty for byte in range(256)])
        if len(samples := np.flatnonzero(is_fault[high_bytes])):
            length, first = len(samples) / rate, samples[0] / rate
            notes.append(f"{finding} for {length:.4g} s, first at {first:.1f} s. {remedy}")
    return notes


def _status_high_bytes(path: Path) -> tuple[np.ndarray, float]:
    """Return bits 16 to 23 of each sample of `Status`, and its rate. Raise ValueError without."""
    with path.open("rb") as file:
        general = file.read(HEADER_BYTES)
        n_channels = int(general[252:256].strip(b"\0"))
        table = file.read(HEADER_BYTES * n_channels)

        def cells(field: str) -> list[bytes]:
            return [cell.strip(b" \0") for cell in header_cells(table, n_channels, field)]

        index = cells("label").index(b"Status")
        physical_min, physical_max, digital_min, digital_max = (
            float(cells(field)[index])
            for field in ("physical_min", "physical_max", "digital_min", "digital_max")
        )
        lengths = [int(cell) for cell in cells("samples_per_record")]
        first = file.tell() + _SAMPLE_BYTES * sum(lengths[:index])
        n_bytes, records = _SAMPLE_BYTES * lengths[index], []
        for start in range(first, path.stat().st_size - n_bytes + 1, _SAMPLE_BYTES * sum(lengths)):
            file.seek(start)
            records.append(file.read(n_bytes)[2::_SAMPLE_BYTES])
    if (physical_min, physical_max) != (digital_min, digital_max):
        raise ValueError("The codes are scaled, so their high bits are no flags.")
    return np.frombuffer(b"".join(records), np.uint8), lengths[index] / float(general[244:252])
