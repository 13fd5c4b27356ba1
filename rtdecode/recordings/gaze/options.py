"""Gaze settings as users write them, with the regions in a file of their own."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from rtdecode.recordings.gaze.regions import read_regions
from rtdecode.settings import build_settings, read_toml
from rtdecode.signal.gaze.settings import EyeSettings, GazeSettings


class GazeOptions(EyeSettings, frozen=True, kw_only=True):
    """`regions` is the path of a file of regions."""

    regions: str = ""

    def settings(self, folder: Path = Path()) -> GazeSettings:
        """With the regions read. A relative path counts from `folder`."""
        regions = read_regions(folder / self.regions) if self.regions else ()
        return GazeSettings(**{**msgspec.structs.asdict(self), "regions": regions})


def load_gaze_settings(
    path: Path | None = None, overrides: Iterable[str] = (), regions: Path | None = None
) -> GazeSettings:
    """From a TOML file, bare or with a `[gaze]` table as in a recipe, and `KEY=VALUE` changes."""
    table = read_toml(path) if path else {}
    table = next((its for key, its in table.items() if key.casefold() == "gaze"), table)
    changes = [change.strip().removeprefix("gaze.") for change in overrides]
    options = build_settings(table, GazeOptions, changes, str(path or "The gaze settings"))
    if regions:
        return options.changed(regions=str(regions)).settings()
    named_here = any(change.startswith("regions") for change in changes)
    return options.settings(path.parent if path and not named_here else Path())
