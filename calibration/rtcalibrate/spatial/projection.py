"""A named linear map from channels to sources."""

from dataclasses import dataclass

import numpy as np

_RANK_TOLERANCE = 1e-10  # of the largest variance; float32 rounding lies below it


@dataclass(frozen=True, eq=False)
class Projection:
    """`matrix` (sources, channels) gives the sources; `maps` (channels, sources) shows them.

    `headroom` is how far, in µV, the artefacts that it removes reach in each channel.
    """

    names: tuple[str, ...]
    matrix: np.ndarray
    maps: np.ndarray
    unit: str = "µV"
    notes: tuple[str, ...] = ()
    headroom: np.ndarray | float = 0.0


def principal_axes(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances that are not zero, largest first, and their axes (channels, rank)."""
    variances, axes = np.linalg.eigh(covariance)
    present = np.flatnonzero(variances > _RANK_TOLERANCE * max(variances[-1], 1e-12))[::-1]
    return variances[present], axes[:, present]


def with_unit_maps(filters: np.ndarray, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Settle each source's scale and sign: its map has length 1 and a positive largest entry."""
    largest = maps[np.abs(maps).argmax(axis=0), np.arange(maps.shape[1])]
    scale = np.linalg.norm(maps, axis=0) * np.sign(largest)
    return filters * scale[:, None], maps / scale
