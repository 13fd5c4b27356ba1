"""A fitted model: everything a decoder needs, and where it came from."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.limits import MAX_CLASSES, check_limit
from rtdecode._utils.parameters import Parameters
from rtdecode.gaze.settings import GazeSettings
from rtdecode.inference.fit import SurpriseReference
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.inference.speller import Speller
from rtdecode.model.trials import Trials, fits_any
from rtdecode.signal.checks.armband import ArmbandReference
from rtdecode.signal.checks.channels import ChannelReference
from rtdecode.signal.frontend import FrontEnd

_MAX_INPUTS = 16
_NOT_IN_IDENTITY = ("markers", "marker_patterns", "recipe", "training", "scores")


class Input(Parameters, frozen=True, kw_only=True):
    """One modality of a model. The first input sets the decoder's steps.

    Attributes
    ----------
    name : str
        Such as `eeg`, `emg` or `gaze`.
    front_end : FrontEnd
        How its samples become features.
    """

    name: str
    front_end: FrontEnd


class Model(Parameters, frozen=True, kw_only=True):
    """A fitted model, which is immutable. Get one from `rtcalibrate.calibrate` or `load_model`.

    Attributes
    ----------
    classes : tuple of str
        The class names, in the order of the posterior's columns.
    inputs : tuple of Input
        Each modality's front end.
    network : HiddenMarkovModel | None
        The states, transitions and emissions. None for templates, and for a speller.
    trials : Trials | None
        How markers open trials. None for a continuous model.
    gaze : GazeSettings | None
        How eye events are found, if the model uses them.
    markers : dict of str to tuple of str
        The markers of each class. Scoring, adaptation and the live stimulus learner read them. They
        are not part of `identity`.
    recipe : dict
        The settings that it was fitted with. Like the next two, it does not affect decoding.
    training : tuple of dict
        The name and SHA-256 of each training file, and a sketch by which to recognise its samples.
    scores : dict
        The held-out scores of its calibration.
    marker_patterns : dict of str to tuple of str
        The `*` patterns that gave a class its `markers`, and may match others in later recordings.
    channel_reference : ChannelReference | None
        The first input's channels in calibration, for `fit`. If None, `fit` is rougher. With it, a
        trial's posterior moves towards the prior as `fit` falls.
    armband_reference : ArmbandReference | None
        The same for a first input of EMG.
    surprise_reference : SurpriseReference | None
        The filter's surprise in calibration, for `fit`. With it, the posterior moves towards the
        prior as `fit` falls.

    Examples
    --------
    >>> model = load_model("me.rtm")
    >>> print(model.classes, model.rate, model.scores["balanced_accuracy"])
    """

    ADDED_IN = {  # noqa: RUF012
        "channel_reference": 2,
        "armband_reference": 2,
        "surprise_reference": 2,
        "marker_patterns": 2,
    }

    classes: tuple[str, ...]
    inputs: tuple[Input, ...]
    network: HiddenMarkovModel | None = None
    trials: Trials | None = None
    gaze: GazeSettings | None = None
    markers: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)
    recipe: dict[str, Any] = msgspec.field(default_factory=dict)
    training: tuple[dict[str, Any], ...] = ()
    scores: dict[str, Any] = msgspec.field(default_factory=dict)
    channel_reference: ChannelReference | None = None
    armband_reference: ArmbandReference | None = None
    surprise_reference: SurpriseReference | None = None
    marker_patterns: dict[str, tuple[str, ...]] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_limit("classes", len(self.classes), MAX_CLASSES)
        check_limit("inputs", len(self.inputs), _MAX_INPUTS)
        self.require(self.classes and self.inputs, "needs a class and an input")
        self.require(len(set(self.classes)) == len(self.classes), "class names must differ")
        n_features = [len(model_input.front_end.names) for model_input in self.inputs]
        templates = self.trials.templates if self.trials else None
        n_kinds = sum(part is not None for part in (self.network, templates, self.speller))
        self.require(n_kinds == 1, "needs a network or templates, or else a speller")
        if self.speller:
            fits = [self.speller.whitener.shape[2]] == n_features and len(self.classes) == 2
            self.require(fits and not self.gaze, "the speller does not fit the classes and inputs")
        if self.network:
            self.require(self.network.n_classes == len(self.classes), "classes do not fit")
            self.require(
                [emissions.n_features for emissions in self.network.emissions] == n_features,
                "emissions do not fit the inputs",
            )
        if templates:
            self.require(
                templates.means.shape[::2] == (len(self.classes), sum(n_features)),
                "templates do not fit the classes and inputs",
            )
        for response in self.trials.responses if self.trials else ():
            self.require(response.values.shape[1] == sum(n_features), "a response does not fit")
        if self.channel_reference:
            n_channels = len(self.channel_reference.distances)
            self.require(n_channels == len(self.channels), "channel_reference does not fit")
        if self.armband_reference:
            n_channels = self.armband_reference.patterns.shape[1]
            self.require(n_channels == len(self.channels), "armband_reference does not fit")

    def class_by_pattern(self, key: str) -> str | None:
        """Return the class whose patterns match a marker key, if there is exactly one."""
        names = [name for name, own in self.marker_patterns.items() if fits_any(own, key)]
        return names[0] if len(names) == 1 else None

    @property
    def speller(self) -> Speller | None:
        """The responses to flashes, if the model is a speller."""
        return self.trials.speller if self.trials else None

    @property
    def rate(self) -> float:
        """The sampling rate that the first input was fitted at, in Hz."""
        return self.inputs[0].front_end.rate

    @property
    def step_rate(self) -> float:
        """The number of steps per second; for a trial-locked model, within each trial."""
        return self.inputs[0].front_end.step_rate / (self.trials.stride if self.trials else 1)

    @property
    def channels(self) -> tuple[str, ...]:
        """The first input's channels."""
        return self.inputs[0].front_end.channels

    @property
    def identity(self) -> str:
        """A short hash of all that decides the output. It survives saving and loading."""
        digest = hashlib.sha256()
        _update_digest(digest, self)
        return digest.hexdigest()[:12]

    @property
    def prior(self) -> np.ndarray:
        """The probability of each class before any evidence, shape (n_classes,)."""
        if self.speller:
            return np.array([1 - self.speller.share, self.speller.share])
        if self.network is None:
            assert self.trials and self.trials.templates
            return self.trials.templates.prior
        return (
            self.network.class_probs(self.network.initial) if self.trials else self.network.shares
        )

    def prior_factors(self, prior: Mapping[str, float] | Sequence[float] | None) -> np.ndarray:
        """Return the factors that turn the fitted class prior into another.

        Parameters
        ----------
        prior : mapping of str to float | sequence of float | None
            Each class's frequency, by name or in order, on any scale. If None, the fitted prior.

        Returns
        -------
        factors : ndarray, shape (n_classes,)
            Multiply the posterior by these, and normalise it.
        """
        if prior is None:
            return np.ones(len(self.classes))
        if isinstance(prior, Mapping):
            fits = set(prior) == set(self.classes)
            prior = [prior[name] for name in self.classes] if fits else []
        wanted = np.array(prior, dtype=float)
        if wanted.shape != (len(self.classes),) or not (
            np.isfinite(wanted.sum()) and wanted.min() >= 0 and wanted.max() > 0
        ):
            raise UserError(
                f"A prior needs a number for each class ({listing(self.classes)}), none negative "
                "and not all zero."
            )
        return wanted / wanted.max() / np.maximum(self.prior, 1e-12)

    def __repr__(self) -> str:
        return f"<Model {', '.join(self.classes)}: {len(self.channels)} channels, {self.rate:g} Hz>"


def _update_digest(digest: Any, value: object) -> None:
    if isinstance(value, Parameters):
        for name, field in value.stored_fields().items():
            if isinstance(value, Model) and name in _NOT_IN_IDENTITY:
                continue
            if name in value.ADDED_IN:
                _update_digest(digest, name)  # Its position no longer says which field it is.
            _update_digest(digest, field)
    elif isinstance(value, tuple | list):
        for part in value:
            _update_digest(digest, part)
    elif isinstance(value, dict) and any(isinstance(part, np.ndarray) for part in value.values()):
        _update_digest(digest, list(value.items()))  # The text of an array is rounded and abridged.
    elif isinstance(value, np.ndarray):
        digest.update(value.tobytes())
    else:
        is_number = isinstance(value, int | float | np.number)
        digest.update(repr(float(value) if is_number else str(value)).encode())  # type: ignore[arg-type]
