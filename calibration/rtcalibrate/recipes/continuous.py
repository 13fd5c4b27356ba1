"""The recipe sections of continuous decoders: `[phases]`, `[movement]` and `[emg]`."""

from itertools import pairwise
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from rtcalibrate.recipes.sections import Auto, Count, Duration, Hertz, Seconds, Section, Share
from rtdecode._utils.errors import UserError

AroundMarker = Annotated[float, Meta(ge=-30, le=30)]


class PhaseSettings(Section, frozen=True, kw_only=True):
    """Cued classes. Each is a chain of timed phases, then a sustained phase that can last.

    Parameters
    ----------
    edges : list of float
        Where phases end, in seconds after the cue. Those beyond 75% of the median cue are dropped.
    states : int
        Hidden states per phase. More make its length more regular.
    early_exit : float
        The least rate, per second, at which a class ends in any phase.
    held : float
        The share of cues that go on for long.
    held_for : float
        The mean length of those cues, in seconds.
    cue_length : float
        How long every cue holds, in seconds. At 0, a cue holds for its marker's duration, or else
        until the next class marker or one of `until`.
    until : list of str | "auto"
        Other markers that end a cue. `auto` takes those that usually stand 1.5 s clear of the rest.
    unmarked : str
        The class of time without a cue. If empty, that time has no class.
    """

    edges: tuple[Duration, ...] = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
    states: Count = 3
    early_exit: Annotated[float, Meta(ge=0, le=100)] = 0.06
    held: Share = 0.12
    held_for: Duration = 20.0
    cue_length: Seconds = 0.0
    until: Auto | tuple[str, ...] = "auto"
    unmarked: str = ""

    def __post_init__(self) -> None:
        if len(self.edges) > 32 or any(a >= b for a, b in pairwise(self.edges)):
            raise UserError("phases.edges must be at most 32 times, in rising order")

    def is_idle(self, name: str) -> bool:
        """Whether a class means doing nothing: it is `rest`, or that of time without a cue."""
        return name.casefold() in ("rest", self.unmarked.casefold())


class MovementStage(Section, frozen=True, kw_only=True):
    """One stage of a movement, written ``intent = { start = -0.2, states = 3 }``.

    Parameters
    ----------
    start : float
        Its start, in seconds from the key press. It lasts until the next stage.
    states : int
        Sub-states in its EEG chain. 0 leaves the stage out.
    muscle : bool
        Whether the class's EMG chain runs during it.
    """

    start: AroundMarker
    states: Annotated[int, Meta(ge=0, le=64)] = 3
    muscle: bool = False


def _published_stages() -> dict[str, MovementStage]:
    return {
        "intent": MovementStage(start=-0.2),
        "movement": MovementStage(start=-0.05, states=2, muscle=True),
        "post": MovementStage(start=0.05, muscle=True),
    }


class MovementSettings(Section, frozen=True, kw_only=True):
    """Self-paced movements. Rest leads through one class's stages and back to rest.

    Parameters
    ----------
    stages : table of MovementStage
        The stages by name. By default `intent` starts at -0.2 s, `movement` at -0.05 s and `post`
        at 0.05 s.
    stop : float
        The end of the last stage, in seconds from the key press.
    rest : str
        The name of the idle class.
    rest_states : int
        Sub-states of the idle class.
    labels : str
        Where movements are taken from: `markers` or `emg`. `auto` takes the EMG if there are no key
        presses.
    slack : float
        How far expectation-maximisation (EM) may move a labelled boundary, in seconds.
    iterations : int
        The most rounds of EM.
    window : [float, float]
        A detection of the right class within this span, in seconds from the key press, is a hit.
    false_alarms : float
        The false alarms per minute that the proposed rules may raise together.
    noise_window : float
        Weigh the EEG features by their noise over this time, in seconds, which is what adds up
        during a movement. 0 takes that of single steps. It needs one shared Gaussian per state.
    """

    stages: dict[str, MovementStage] = msgspec.field(default_factory=_published_stages)
    stop: AroundMarker = 0.2
    rest: Annotated[str, Meta(min_length=1)] = "rest"
    rest_states: Count = 1
    labels: Literal["auto", "markers", "emg"] = "auto"
    slack: Annotated[float, Meta(ge=0, le=10)] = 0.0
    iterations: Annotated[int, Meta(ge=0, le=1000)] = 5
    window: tuple[AroundMarker, AroundMarker] = (-0.75, 0.3)
    false_alarms: Annotated[float, Meta(ge=0, le=600)] = 2.0
    noise_window: Annotated[float, Meta(ge=0, le=60)] = 0.0

    def __post_init__(self) -> None:
        times = [*(stage.start for stage in self.active_stages.values()), self.stop]
        if len(times) < 2 or any(a >= b for a, b in pairwise(times)):
            raise UserError("movement needs stages with different starts, all before movement.stop")
        muscles = "".join(str(int(stage.muscle)) for stage in self.active_stages.values())
        if "1" not in muscles or "0" in muscles.strip("0"):
            raise UserError("movement needs one stage with muscle = true, or several in a row")
        if self.window[0] >= self.window[1]:
            raise UserError("movement.window must be [earliest, latest]")

    @property
    def active_stages(self) -> dict[str, MovementStage]:
        """In order of time."""
        ordered = sorted(self.stages.items(), key=lambda item: item[1].start)
        return {name: stage for name, stage in ordered if stage.states}

    @property
    def muscle_start(self) -> float:
        return next(stage.start for stage in self.active_stages.values() if stage.muscle)


class EmgSettings(Section, frozen=True, kw_only=True):
    """The EMG input: each channel's running power, and its chains of sub-states.

    A `[features.NAME]` table with `input = "emg"` replaces the band and the measure given here.

    Parameters
    ----------
    channels : list of str
        The muscles. If empty, the channels of type EMG.
    low : float
        Lower edge of the band, in Hz.
    high : float
        Upper edge, in Hz. It is dropped if it reaches 0.4 times the sampling rate.
    measure : str
        `log_power` or `rms`.
    smoothing : float
        The time over which power is averaged, in seconds.
    states : int
        Sub-states of a burst.
    rest_states : int
        Sub-states of rest.
    components : int
        Gaussians per sub-state.
    """

    channels: tuple[str, ...] = ()
    low: Hertz = 20.0
    high: Hertz = 450.0
    measure: Literal["log_power", "rms"] = "log_power"
    smoothing: Annotated[float, Meta(gt=0, le=60)] = 0.02
    states: Count = 4
    rest_states: Count = 2
    components: Annotated[int, Meta(ge=1, le=16)] = 2
