"""The sections of a recipe. Times are in seconds, frequencies in Hz; 0 switches a stage off."""

from typing import TYPE_CHECKING, Annotated, Literal

import msgspec
from msgspec import Meta

from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_RATE
from rtdecode.inference.emissions.families import EMISSION_FAMILIES
from rtdecode.inference.emissions.gaussian import Covariance
from rtdecode.signal.features.kinds import FEATURE_KINDS

Hertz = Annotated[float, Meta(ge=0, le=MAX_RATE)]
Seconds = Annotated[float, Meta(ge=0, le=3600)]
Duration = Annotated[float, Meta(gt=0, le=3600)]
Share = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=1, le=64)]
Auto = Literal["auto"]
InputName = Literal["eeg", "emg", "gaze"]

if TYPE_CHECKING:
    EmissionFamily = str
    FeatureKindName = str
else:
    EmissionFamily = Literal[tuple(EMISSION_FAMILIES)]
    _BY_RECENTRE = {kind.recentred for kind in FEATURE_KINDS.values()}
    FeatureKindName = Literal[tuple(name for name in FEATURE_KINDS if name not in _BY_RECENTRE)]


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a recipe: immutable, and refusing unknown keys."""


class SignalSettings(Section, frozen=True, kw_only=True):
    """Which EEG channels to use, and how to filter them.

    Parameters
    ----------
    channels : list of str
        The EEG channels, as `--channels`.
    prefer : list of str
        Without `channels`, use these if at least `prefer_at_least` are present, and else all. The
        spatial stages `sobi`, `dipoles` and `groups` always take all.
    prefer_at_least : int
        How many channels of `prefer` must be present.
    reference : str | list of str
        `average`, `none` (as recorded), or a list of channels. `auto` averages only unreferenced
        signals, such as BioSemi's.
    highpass : float
        Cut-off of the causal high-pass filter before all features, in Hz. 0 is none.
    notch : list of float
        Mains frequencies to remove, in Hz.
    work_rate : float
        Filters run at the lowest whole fraction of the sampling rate that reaches this rate, in Hz,
        and holds every band. 0 is the sampling rate.
    step_rate : float
        Decoder steps per second, roughly. 0 steps at the work rate.
    """

    channels: tuple[str, ...] = ()
    prefer: tuple[str, ...] = ()
    prefer_at_least: Count = 3
    reference: Literal["auto", "average", "none"] | tuple[str, ...] = "auto"
    highpass: Hertz = 0.5
    notch: tuple[Annotated[float, Meta(ge=5, le=MAX_RATE)], ...] = (50.0, 60.0)
    work_rate: Hertz = 128.0
    step_rate: Hertz = 32.0

    def __post_init__(self) -> None:
        if 0 < self.step_rate < 0.1:
            raise UserError("signal.step_rate must be 0, or at least 0.1 steps per second.")


class GuardSettings(Section, frozen=True, kw_only=True):
    """Artefact limits. Steps that break them are not valid. 0 switches a test off.

    Parameters
    ----------
    deviations : float
        A filtered sample beyond this many robust standard deviations, and beyond 50 µV, is an
        artefact.
    amplitude : float
        A fixed limit instead of `deviations`, in µV.
    most_rejected : float
        The limit from `deviations` is raised until at most this share of the calibration data is
        rejected.
    floor : float
        A channel is silent if for 0.4 s it moves by less than this, in µV, and by less than a fifth
        of its range in the quietest stretches of calibration.
    jump : float
        A step between two samples that counts as a fault, in µV.
    flat : float
        A time without change that counts as a fault, in seconds.
    hold : float
        How long steps stay not valid after a fault, in seconds.
    bridge : float
        Gaps up to this long, in seconds and at most 1, are filled and stay valid.
    most_bridged : float
        A link that loses more than this share of its samples is not bridged, since too much would
        be made up.
    drop_bad_channels : bool
        Leave out electrodes that are faulty in calibration.
    fit : bool
        Store what the calibration's signal is like. `fit` is then more exact, and the posterior
        moves towards the prior as it falls.
    follow : float
        The time constant with which the EEG's limits from `deviations` follow its amplitude, in
        seconds. 0 keeps the calibration's limits.
    """

    deviations: Annotated[float, Meta(ge=0, le=1e6)] = 8.0
    amplitude: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    most_rejected: Share = 0.1
    floor: Annotated[float, Meta(ge=0, le=1e9)] = 4.0
    jump: Annotated[float, Meta(ge=0, le=1e9)] = 1000.0
    flat: Seconds = 0.2
    hold: Annotated[float, Meta(ge=0, le=60)] = 0.3
    bridge: Share = 0.0
    most_bridged: Share = 1.0
    drop_bad_channels: bool = True
    fit: bool = False
    follow: Seconds = 0.0


class FeatureSettings(Section, frozen=True, kw_only=True):
    """One group of features: a band of one input, its spatial filters and a measure.

    Parameters
    ----------
    low : float
        Lower edge of the Butterworth filter, in Hz. 0 is none.
    high : float
        Upper edge, in Hz. 0 is none.
    order : int
        Order of the Butterworth filter.
    measure : str
        The kind of feature: `amplitude`, `log_power`, `rms`, `covariance` (in the tangent space,
        of at most 32 channels or filters), or for the kind `ssvep`, `cca`.
    smoothing : float
        The time over which power is averaged, in seconds.
    filters : str
        `channels` keeps each channel; `csp` contrasts the classes' power; `evoked` (xDAWN)
        contrasts their mean responses; `pca` keeps the most variance.
    count : int
        Number of spatial filters. 0 leaves the group out.
    input : str
        The input that the group reads: `eeg`, `emg` or `gaze`. Without a group of its own, EMG
        gives the power that `[emg]` describes, and gaze its channels below 10 Hz.
    recentre : float
        The time constant with which the features follow a changed signal, in seconds. `covariance`
        and `log_power` are re-centred on the running mean covariance, and `amplitude` is turned
        down while it is louder than in calibration. 0 is none.
    """

    low: Hertz = 0.0
    high: Hertz = 0.0
    order: Annotated[int, Meta(ge=1, le=12)] = 4
    measure: FeatureKindName = "amplitude"
    smoothing: Annotated[float, Meta(ge=0, le=60)] = 0.15
    filters: Literal["channels", "csp", "evoked", "pca"] = "channels"
    count: Annotated[int, Meta(ge=0, le=256)] = 4
    input: InputName = "eeg"
    recentre: Seconds = 0.0

    def __post_init__(self) -> None:
        if self.measure == "covariance" and not self.smoothing:
            raise UserError("A covariance needs a `smoothing` time above 0.")


class EmissionSettings(Section, frozen=True, kw_only=True):
    """The Gaussian mixtures that model the features in each hidden state.

    Trial recipes with `method = "templates"` read none of these keys, and warn if they are set.

    Parameters
    ----------
    covariance : str
        `shared` between states, `full` or `diagonal`.
    shrinkage : float
        From 0 to 1, towards a simpler covariance.
    components : int
        Gaussians per state. Not for trial recipes.
    tempering : float | "auto"
        The factor on the log likelihood, since successive steps are not independent. `auto` fits it
        on inner held-out data.
    drift_time : float
        Time constant of drift tracking, in seconds. 0 is none. Not for trial recipes.
    family : str
        The family of distributions.
    weigh : bool
        For the kind `phases`: take each `measure` as separate evidence, and weigh them on held-out
        runs. Without one shared Gaussian per state, the features are modelled together.
    """

    covariance: Covariance = "shared"
    shrinkage: Share = 0.2
    components: Annotated[int, Meta(ge=1, le=16)] = 1
    tempering: Auto | Annotated[float, Meta(ge=0, le=1000)] = "auto"
    drift_time: Seconds = 0.0
    family: EmissionFamily = "gaussian"
    weigh: bool = False


class OutputSettings(Section, frozen=True, kw_only=True):
    """Calibration of a continuous decoder's class probabilities.

    Parameters
    ----------
    sharpness : float | "auto"
        The power to which class probabilities are raised. `auto` fits it on inner held-out data.
    balance : float
        Moves the priors from the classes' shares in calibration (0) to equal (1).
    """

    sharpness: Auto | Annotated[float, Meta(gt=0, le=1000)] = "auto"
    balance: Share = 0.4


class ValidationSettings(Section, frozen=True, kw_only=True):
    """Cross-validation, and the test against chance.

    Parameters
    ----------
    folds : int
        The most folds for the held-out scores. A fold holds out whole recordings, or blocks of time
        if there is only one or a fold would lose a class. If blocks would too, it holds out
        repetitions of each class.
    permutations : int
        Rotations of the labels in the test against chance.
    seed : int
        Seed of those rotations.
    """

    folds: Annotated[int, Meta(ge=2, le=100)] = 4
    permutations: Annotated[int, Meta(ge=199, le=100_000)] = 999
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0
