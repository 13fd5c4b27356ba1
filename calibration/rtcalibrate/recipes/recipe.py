"""A recipe: what to fit."""

import msgspec

from rtcalibrate.recipes.continuous import EmgSettings, MovementSettings, PhaseSettings
from rtcalibrate.recipes.gaze import GazeSection
from rtcalibrate.recipes.kinds import KINDS, KindName
from rtcalibrate.recipes.sections import (
    EmissionSettings,
    FeatureSettings,
    GuardSettings,
    InputName,
    OutputSettings,
    Section,
    SignalSettings,
    ValidationSettings,
)
from rtcalibrate.recipes.spatial import SpatialSettings
from rtcalibrate.recipes.speller import SpellerSettings
from rtcalibrate.recipes.ssvep import SsvepSettings
from rtcalibrate.recipes.trials import TrialSettings
from rtdecode._utils.errors import UserError


class Recipe(Section, frozen=True, kw_only=True):
    """What `calibrate` fits.

    A recipe file may also give `base`, a built-in recipe or a file to start from. Paths count from
    the recipe's folder.

    Parameters
    ----------
    name : str
        Stored in the model. A recipe file's name is its default.
    description : str
        Stored in the model.
    kind : str
        `phases` (cued states), `movement` (self-paced), `ssvep` (flickering lights), `speller`
        (flashing items) or `trial` (marker-locked). The section of that name shapes the decoder.
        `gestures` (one state per class) has none, and reads from `phases` how cues end.
    inputs : list of str
        Any of `eeg`, `emg` and `gaze`. The first sets the steps and must be in every recording; a
        later one is left out if a recording lacks it.
    classes : table
        A marker, or a list of markers, per class. If empty, each marker is a class. `--class`
        replaces the table.
    signal : SignalSettings
        Channels, reference, filters and rates.
    guard : GuardSettings
        Artefact limits.
    spatial : SpatialSettings
        A stage between the EEG's reference and its features.
    features : table of FeatureSettings
        One named table per band.
    emissions : EmissionSettings
        The distribution of the features in each hidden state.
    output : OutputSettings
        Calibration of the class probabilities, for every kind but `trial` and `speller`.
    phases : PhaseSettings
        For the kind `phases`.
    movement : MovementSettings
        For the kind `movement`.
    emg : EmgSettings
        The EMG input.
    trial : TrialSettings
        For the kind `trial`.
    ssvep : SsvepSettings
        For the kind `ssvep`, which also reads from `phases` how cues end.
    speller : SpellerSettings
        For the kind `speller`.
    gaze : GazeSection
        With this section, eye events join the markers.
    validation : ValidationSettings
        Cross-validation and the test against chance.
    """

    name: str = "custom"
    description: str = ""
    kind: KindName = "phases"
    inputs: tuple[InputName, ...] = ("eeg",)
    classes: dict[str, tuple[str | int, ...] | str | int] = msgspec.field(default_factory=dict)
    signal: SignalSettings = SignalSettings()
    guard: GuardSettings = GuardSettings()
    spatial: SpatialSettings = msgspec.field(default_factory=SpatialSettings)
    features: dict[str, FeatureSettings] = msgspec.field(default_factory=dict)
    emissions: EmissionSettings = EmissionSettings()
    output: OutputSettings = OutputSettings()
    phases: PhaseSettings = PhaseSettings()
    movement: MovementSettings = msgspec.field(default_factory=MovementSettings)
    emg: EmgSettings = EmgSettings()
    trial: TrialSettings = msgspec.field(default_factory=TrialSettings)
    ssvep: SsvepSettings = msgspec.field(default_factory=SsvepSettings)
    speller: SpellerSettings = SpellerSettings()
    gaze: GazeSection | None = None
    validation: ValidationSettings = ValidationSettings()

    def __post_init__(self) -> None:
        if not self.inputs or len(set(self.inputs)) < len(self.inputs):
            raise UserError("`inputs` must name each of eeg, emg and gaze at most once.")
        if "eeg" in self.inputs and not self.features_of("eeg"):
            raise UserError("The recipe has no features. Add a [features.NAME] table.")
        kind = KINDS[self.kind]
        if refused := [name for name in self.inputs if name not in kind.inputs]:
            raise UserError(
                f"A {self.kind} recipe takes the inputs {' and '.join(kind.inputs)}, but not "
                f"{refused[0]}."
            )
        if not kind.is_continuous and (self.emissions.components > 1 or self.emissions.drift_time):
            raise UserError(
                "emissions.components and emissions.drift_time need a continuous recipe. Leave "
                "them out of this trial-locked one."
            )
        for path in kind.unread:
            name, key = path.split(".")
            section = getattr(self, name)
            if getattr(section, key) != getattr(type(section)(), key):
                raise UserError(f"{path} has no effect on the kind {self.kind}. Leave it out.")
        if self.kind == "speller":
            self.speller.check(self.active_features, self.emissions, self.gaze is not None)
        if self.kind == "ssvep":
            self.ssvep.check(self.active_features)

    @property
    def active_features(self) -> dict[str, FeatureSettings]:
        """The feature groups of every input that are switched on."""
        return {name: group for name, group in self.features.items() if group.count}

    @property
    def is_weighed(self) -> bool:
        """Whether `emissions.weigh` is set, and has the one shared Gaussian that it needs."""
        emissions = self.emissions
        shape = self.kind, emissions.family, emissions.covariance, emissions.components
        return emissions.weigh and shape == ("phases", "gaussian", "shared", 1)

    def channels_of(self, input_name: str) -> tuple[str, ...]:
        """The channels that the recipe names for one input, if any."""
        return {"eeg": self.signal.channels, "emg": self.emg.channels}.get(input_name, ())

    def features_of(self, input_name: str) -> dict[str, FeatureSettings]:
        """The active feature groups of one input."""
        groups = self.active_features.items()
        return {name: group for name, group in groups if group.input == input_name}
