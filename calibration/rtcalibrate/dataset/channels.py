"""What each input of a recipe reads: its channels, and the settings that apply to it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.recipes.sections import FeatureSettings, GuardSettings, InputName, SignalSettings
from rtcalibrate.recipes.spatial import SpatialSettings
from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import channel_key, electrode_key
from rtdecode.data import Recording, Signal
from rtdecode.io.marked_bad import marked_bad_channels

_KINDS = {"eeg": ("eeg",), "emg": ("emg",), "gaze": ("gaze", "pupil")}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InputPlan:
    """The channels of one input, and the recipe's settings as they apply to it."""

    name: InputName
    channels: tuple[str, ...]
    signal: SignalSettings
    guard: GuardSettings
    features: Mapping[str, FeatureSettings]
    spatial: SpatialSettings = field(default_factory=SpatialSettings)


def plan_inputs(recipe: Recipe, recordings: Sequence[Recording]) -> list[InputPlan]:
    """Choose the channels and settings of each of a recipe's inputs.

    Parameters
    ----------
    recipe : Recipe
        Names the inputs.
    recordings : sequence of Recording
        Only channels that all of them have are chosen.

    Returns
    -------
    plans : list of InputPlan
        In the recipe's order. An input after the first is left out if a recording lacks it.
    """
    plans = []
    for name in recipe.inputs:
        named = recipe.channels_of(name)
        channels = _spelt(named, recordings) if named else shared_channels(recordings, name)
        if name == "eeg" and not named:
            taken = {*map(channel_key, recipe.emg.channels)}
            channels = _preferred([c for c in channels if channel_key(c) not in taken], recipe)
        is_all_bad = channels and len(marked_bad_channels(recordings, channels)) == len(channels)
        if is_all_bad and recipe.guard.drop_bad_channels:
            problem = f"Every {name.upper()} channel ({listing(channels)}) is marked as bad"
            if name == recipe.inputs[0]:
                raise UserError(f"{problem}. Choose other --channels.")
            log.warning("%s, so the model does without.", problem)
        elif channels:
            plans.append(_plan(name, channels, recipe, recordings))
        elif name == recipe.inputs[0]:
            raise UserError(
                f"There is no {name.upper()} channel that every recording has. "
                f"{recordings[0].name} has {listing(recordings[0].main.info.channels)}. "
                "Name some with --channels."
            )
        else:
            log.info("Not every recording has %s, so the model does without.", name.upper())
    return plans


def shared_channels(recordings: Sequence[Recording], name: str) -> tuple[str, ...]:
    """The channels of an input's kind that every recording has, spelt as in the first."""
    offers = [_of_kind(recording, _KINDS[name]) for recording in recordings]
    shared = set.intersection(*({*map(channel_key, offer)} for offer in offers))
    return tuple(channel for channel in offers[0] if channel_key(channel) in shared)


def signal_with(recording: Recording, channels: Sequence[str]) -> Signal:
    """The first signal of a recording that has these channels."""
    misses = []
    for signal in recording.signals:
        try:
            signal.info.find(channels)
        except UserError as error:
            present = {*map(channel_key, signal.info.channels)} & {*map(channel_key, channels)}
            misses.append((len(present), error, signal.info.name))
            continue
        if not signal.info.rate or signal.n_samples < 2:
            raise UserError(f"{recording.name} holds no regularly sampled {listing(channels)}.")
        return signal
    _, nearest, name = max(misses, key=lambda miss: miss[0])
    raise UserError(str(nearest).replace(name, recording.name, 1))


def _of_kind(recording: Recording, kinds: Sequence[str]) -> tuple[str, ...]:
    for signal in recording.signals:
        if names := tuple(name for kind in kinds for name in signal.info.channels_of(kind)):
            return names
    return ()


def _spelt(named: Sequence[str], recordings: Sequence[Recording]) -> tuple[str, ...]:
    info = signal_with(recordings[0], named).info
    positions = info.find(named)
    if len(set(positions)) < len(positions):
        raise UserError(f"A channel occurs twice in {listing(named, 70)}. Name each once.")
    return tuple(info.channels[position] for position in positions)


def _preferred(channels: Sequence[str], recipe: Recipe) -> tuple[str, ...]:
    if recipe.spatial.stages & {"dipoles", "groups", "sobi"}:
        return tuple(channels)  # These need the whole head.
    wanted = {*map(channel_key, recipe.signal.prefer)}
    preferred = tuple(name for name in channels if electrode_key(name) in wanted)
    # A cap labelled A1 to D32 has a C3 too, but somewhere else.
    is_numbered = {"c31", "c32"} & {*map(electrode_key, channels)}
    enough = len(preferred) >= recipe.signal.prefer_at_least
    return preferred if enough and not is_numbered else tuple(channels)


def _plan(
    name: InputName, channels: tuple[str, ...], recipe: Recipe, recordings: Sequence[Recording]
) -> InputPlan:
    features = recipe.features_of(name)
    if name == "eeg":
        if isinstance(recipe.signal.reference, tuple):
            channels = tuple(dict.fromkeys(channels + _spelt(recipe.signal.reference, recordings)))
        return InputPlan(name, channels, recipe.signal, recipe.guard, features, recipe.spatial)
    # Bursts and saccades are the signal here, so a large amplitude is no artefact.
    guard = replace(recipe.guard, deviations=0.0, amplitude=0.0, floor=0.0, jump=0.0, hold=0.05)
    signal = replace(recipe.signal, reference="none")
    if name == "gaze":
        signal = replace(signal, highpass=0.0, notch=())
        smooth = FeatureSettings(high=10.0, order=2)
        return InputPlan(
            name, channels, signal, replace(guard, flat=0.0), features or {name: smooth}
        )
    emg, rate = (
        recipe.emg,
        min(signal_with(recording, channels).info.rate for recording in recordings),
    )
    power = FeatureSettings(
        low=emg.low,
        high=emg.high if emg.high < 0.4 * rate else 0.0,
        order=2,
        measure=emg.measure,
        smoothing=emg.smoothing,
    )
    return InputPlan(
        name, channels, replace(signal, work_rate=0.0), guard, features or {name: power}
    )
