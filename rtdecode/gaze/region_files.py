"""Reading regions: a TOML file of shapes, or a table of rectangles."""

import logging
import re
from pathlib import Path

import msgspec
import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode._utils.settings import load_settings
from rtdecode._utils.tables import read_table
from rtdecode.gaze.regions import EVERY_STIMULUS, Region

_EDGES = ("left", "top", "right", "bottom")
_SUMMARY = re.compile(r"(grand )?totals?:?|sums?:?|mean:?|average:?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9][.,]\d{3}")

log = logging.getLogger(__name__)


class RegionEntry(msgspec.Struct, forbid_unknown_fields=True):
    """A region, in pixels from the screen's top left. Give one of the three shapes.

    Parameters
    ----------
    name : str
        Its name in events, and in the marker `region:NAME`.
    stimulus : list of str
        The markers of the stimuli that have it; `*` stands for anything.
    rectangle : (float, float, float, float)
        Left, top, right and bottom.
    polygon : list of (float, float)
        The x and y of at least three corners.
    mask : str
        An image, relative to this file.
    colour : str | int
        The mask's pixels to take: a colour such as `"#ff0000"`, a grey level or a palette index.
        By default the opaque pixels of an image with transparency, and else the bright ones.
    origin : (float, float)
        The x and y of the mask's top left corner.
    """

    name: str
    stimulus: tuple[str, ...] = (EVERY_STIMULUS,)
    rectangle: tuple[float, float, float, float] | None = None
    polygon: tuple[tuple[float, float], ...] | None = None
    mask: str | None = None
    colour: str | int | None = None
    origin: tuple[float, float] = (0.0, 0.0)


class RegionFile(msgspec.Struct, forbid_unknown_fields=True):
    """A TOML file of regions.

    Parameters
    ----------
    region : list of RegionEntry
        The regions. Where they overlap, the first counts.
    """

    region: tuple[RegionEntry, ...] = ()


def read_regions(path: Path) -> tuple[Region, ...]:
    """Read regions of interest.

    Parameters
    ----------
    path : Path
        A `.toml` file, or a table with the columns `region`, `left`, `top`, `right`, `bottom`
        and optionally `stimulus`.

    Returns
    -------
    regions : tuple of Region
        One per entry and stimulus, in the file's order.
    """
    regions = _from_toml(path) if path.suffix.casefold() == ".toml" else _from_table(path)
    if not regions:
        raise UserError(f"{path} holds no regions. Add a [[region]] table, or a row, for each.")
    return tuple(regions)


def _from_toml(path: Path) -> list[Region]:
    regions = []
    for entry in load_settings(path, RegionFile).region:
        mask, origin = None, entry.origin
        if entry.mask is not None:
            image = _read_mask(path.parent / entry.mask.replace("\\", "/"), entry.colour)
            rows, columns = np.flatnonzero(image.any(axis=1)), np.flatnonzero(image.any(axis=0))
            mask = image[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            origin = (origin[0] + int(columns[0]), origin[1] + int(rows[0]))
        elif entry.colour is not None or any(origin):
            raise UserError(f"{path}: `colour` and `origin` of '{entry.name}' need a `mask`.")
        shape = {"rectangle": entry.rectangle, "polygon": entry.polygon, "mask": mask}
        regions += [
            _region(str(path), name=entry.name.strip(), stimulus=stimulus, origin=origin, **shape)
            for stimulus in entry.stimulus
        ]
    return regions


def _from_table(path: Path) -> list[Region]:
    table = read_table(path)
    name, stimulus = table.require("region", "name"), table.find("stimulus")
    edges = [table.require(edge) for edge in _EDGES]
    rows = list(table.rows())
    corners = [tuple(table.number(cells[at], line, at) for at in edges) for line, cells in rows]
    _warn_of_thousands(path, [(line, cells[at]) for line, cells in rows for at in edges])
    if len(rows) > 1 and _is_summary(path, *rows[-1], np.array(corners)):
        del rows[-1], corners[-1]
    return [
        _region(
            f"{path}, line {line}",
            name=cells[name],
            stimulus=(stimulus is not None and cells[stimulus]) or EVERY_STIMULUS,
            rectangle=rectangle,
        )
        for (line, cells), rectangle in zip(rows, corners, strict=True)
    ]


def _warn_of_thousands(path: Path, cells: list[tuple[int, str]]) -> None:
    """Among whole pixels, 1.080 is more likely 1080."""
    broken = [(line, cell.strip()) for line, cell in cells if "." in cell or "," in cell]
    if broken and all(_THOUSANDS.fullmatch(cell) for _, cell in broken):
        log.warning(
            "%s, line %d: %s was read as a decimal. If it is thousands, remove the separator.",
            path,
            *broken[0],
        )


def _is_summary(path: Path, line: int, cells: list[str], corners: np.ndarray) -> bool:
    """Return whether the last row only sums up the others. A region may be named Total too."""
    is_sum, is_mean = (
        np.allclose(corners[-1], summary(corners[:-1], axis=0), rtol=0, atol=0.51)
        for summary in (np.sum, np.mean)
    )
    if (is_sum or is_mean) and any(map(_SUMMARY.fullmatch, cells)):
        log.warning("%s, line %d, sums up the rows above it, and was left out.", path, line)
        return True
    if is_sum and len(corners) > 2:
        log.warning(
            "%s, line %d, holds the sums of the rows above it. Delete it if it is no region.",
            path,
            line,
        )
    return False


def _region(where: str, **fields: object) -> Region:
    try:
        return Region(**fields)  # type: ignore[arg-type]
    except UserError as error:
        raise UserError(f"{where}: {error}.") from None


def _read_mask(path: Path, colour: str | int | None) -> np.ndarray:
    """The pixels of `colour` (a name, #rrggbb, or a grey level or palette index).

    Without one: those that are opaque in an image with transparency, and else the bright ones.
    """
    from PIL import Image, ImageColor

    try:
        with Image.open(path) as image:
            pixels = np.asarray(image.convert("RGBA"))
            levels = np.asarray(image if len(image.getbands()) == 1 else image.convert("L"))
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise UserError(f"Cannot read the mask {path} ({error}). Give a PNG image.") from None
    opaque, brightness = pixels[..., 3] >= 128, pixels[..., :3].max(axis=-1)
    if isinstance(colour, int):
        mask = levels == colour
    elif colour is not None:
        try:
            mask = (pixels[..., :3] == ImageColor.getrgb(colour)[:3]).all(axis=-1) & opaque
        except ValueError:
            raise UserError(f"'{colour}' is not a colour. Write it as \"#ff0000\".") from None
    else:
        mask = brightness > brightness.max() / 2 if opaque.all() else opaque
    if not mask.any():
        wanted = "bright pixel" if colour is None else f"pixel of colour {colour}"
        raise UserError(f"The mask {path} has no {wanted}. Check the image and `colour`.")
    return mask
