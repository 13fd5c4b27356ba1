"""The options that say which rhythm to track, and when to trigger."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rtdecode._utils.errors import UserError
from rtdecode._utils.text import split_names
from rtdecode.cli.options import option

if TYPE_CHECKING:
    from rtdecode.signal.rhythm.settings import RhythmSettings, TriggerSettings


Band = Annotated[str | None, option("--band", "LOW-HIGH", "The band in Hz, such as 8-12.")]
Channels = Annotated[
    str | None, option("--channels", "A,B,...", "The channels whose mean is tracked.")
]
Reference = Annotated[
    str | None,
    option(
        "--reference",
        "A,B,...",
        "Subtract the mean of these channels, as for a Laplacian, or `average` for that of all.",
    ),
]
Ssd = Annotated[
    bool, option("--ssd", None, "Track the mixture of the channels in which the band stands out.")
]
Fit = Annotated[
    float | None,
    option("--fit", "SECONDS", "The baseline to fit on, which is not valid. [default: 30]"),
]
Delay = Annotated[
    float | None,
    option(
        "--delay",
        "SECONDS",
        "Estimate the rhythm as it was this long ago, which is more accurate. [default: 0]",
    ),
]
Trigger = Annotated[
    str | None,
    option(
        "--trigger",
        "DEGREES",
        "Schedule triggers at this phase: 0 is the peak. Several, as in 0,180, take turns at "
        "random, and `random` among them adds a random-phase control.",
    ),
]
Lead = Annotated[
    float | None,
    option("--lead", "SECONDS", "Schedule each trigger at least this far ahead. [default: 0.025]"),
]
Settings = Annotated[
    Path | None,
    option(
        "--settings",
        "FILE.toml",
        "Take [rhythm] and [trigger] from a settings file of `serve`. The flags override it.",
    ),
]
Changes = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Change a setting, as in trigger.interval=2. May be repeated."),
]


def read_options(
    path: Path | None,
    changes: Sequence[str],
    band: str | None,
    channels: str | None,
    reference: str | None,
    ssd: bool,
    fit: float | None,
    delay: float | None,
    trigger: str | None,
    lead: float | None,
) -> tuple[RhythmSettings, TriggerSettings | None]:
    """Lay the flags over the settings file, and `--set` over both."""
    from rtdecode._utils.settings import build_settings, read_toml
    from rtdecode.closed_loop.settings import LoopSettings

    references = split_names(reference)
    is_keyword = len(references) == 1 and references[0].casefold() in ("none", "average")
    flags: dict[str, dict[str, Any]] = {
        "rhythm": {
            "band": None if band is None else _band(band),
            "channels": None if channels is None else list(split_names(channels)),
            "reference": references[0].casefold() if is_keyword else list(references) or None,
            "ssd": ssd or None,
            "fit": fit,
            "delay": delay,
        },
        "trigger": {"lead": lead, **({} if trigger is None else _targets(trigger))},
    }
    tables = dict(read_toml(path)) if path else {}
    # Letter case does not matter in a settings file.
    names = {name.casefold(): name for name in tables}
    if "rhythm" not in names and (band is None or channels is None):
        raise UserError(
            "Say which rhythm to track, as in --band 8-12 --channels Oz, or give --settings a file "
            "with a [rhythm] table."
        )
    if lead is not None and trigger is None and "trigger" not in names:
        raise UserError("--lead belongs to a trigger. Add --trigger DEGREES.")
    for table, values in flags.items():
        given = {key: value for key, value in values.items() if value is not None}
        if given and isinstance(old := tables.get(names.get(table, table), {}), dict):
            kept = {key: value for key, value in old.items() if key.casefold() not in given}
            tables[names.get(table, table)] = kept | given
    settings = build_settings(tables, LoopSettings, changes, str(path or "The options"))
    assert settings.rhythm
    return settings.rhythm, settings.trigger


def _band(text: str) -> list[float]:
    number = r"\s*(\d+\.?\d*|\.\d+)\s*"
    if not (edges := re.fullmatch(f"{number}[-–,:]{number}", text)):
        raise UserError(f"--band is '{text}'. Give its two edges in Hz, as in 8-12.")
    return [float(edge) for edge in edges.groups()]


def _targets(text: str) -> dict[str, Any]:
    words = split_names(text.casefold())
    try:
        phases = [float(word.rstrip("°")) for word in words if word != "random"]
    except ValueError:
        raise UserError(
            f"--trigger is '{text}'. Give phases in degrees, as in 0 or 0,180,random."
        ) from None
    return {"phases": phases, "control": "random" in words}
