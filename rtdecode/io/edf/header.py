"""The layout of the header: a general part, then each field for all channels in turn."""

HEADER_BYTES = 256  # of the general part, and of each channel

# The bytes that earlier fields take per channel, and the field's own.
_FIELDS = {
    "label": (0, 16),
    "unit": (96, 8),
    "physical_min": (104, 8),
    "physical_max": (112, 8),
    "digital_min": (120, 8),
    "digital_max": (128, 8),
    "samples_per_record": (216, 8),
}


def header_cells(table: bytes, n_channels: int, field: str) -> list[bytes]:
    """Return one field of each channel, with its padding, from what follows the general part."""
    offset, n_bytes = _FIELDS[field]
    starts = range(offset * n_channels, (offset + n_bytes) * n_channels, n_bytes)
    return [table[start : start + n_bytes] for start in starts]
