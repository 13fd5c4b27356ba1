"""What a fitter gets. A fitter is a function from a `TrainingSet` to a `Fit`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from rtcalibrate.dataset.runs import Run, split_forward, split_runs
from rtcalibrate.fitting.inputs import FittedInput
from rtcalibrate.preprocessing.cleaning import CleanedInput
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.predictions import Fit
from rtdecode._utils.errors import UserError
from rtdecode.model import Model

Folds = list[tuple["TrainingSet", tuple[Run, ...]]]


class OuterFold(NamedTuple):
    """One split of the data, for which the whole fit is repeated.

    Attributes
    ----------
    training : TrainingSet
        What is fitted on.
    tests : tuple of Run
        What is then predicted.
    is_scored : bool
        Whether it counts for the held-out scores. If not, it may be too small to fit on.
    is_later : bool
        Whether it counts for the scores on later recordings: `tests` follow all of `training`.
    """

    training: "TrainingSet"
    tests: tuple[Run, ...]
    is_scored: bool
    is_later: bool


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The labelled runs to fit on.

    Whatever is reached through `input` is fitted on these runs alone, so a fold's `TrainingSet`
    knows nothing of its test runs.

    Attributes
    ----------
    recipe : Recipe
        What to fit.
    markers : mapping
        Each class's marker keys.
    classes : tuple of str
        The class names, whose indices are the labels.
    runs : tuple of Run
        The data.
    cleaned : mapping of CleanedInput
        The filtered signals of each input, by name. All folds share them.
    progress : callable
        Called with the share of the work done, from 0 to 1.
    """

    recipe: Recipe
    markers: Mapping[str, tuple[str, ...]]
    classes: tuple[str, ...]
    runs: tuple[Run, ...]
    cleaned: Mapping[str, CleanedInput]
    progress: Callable[[float], None] = field(default=lambda share: None)

    def input(self, name: str = "eeg") -> FittedInput:
        """An input's channels, reference and artefact limits, fitted on first use."""
        if name not in self._inputs:
            self._inputs[name] = FittedInput(self.cleaned[name], self.runs)
        return self._inputs[name]

    @property
    def inputs(self) -> list[FittedInput]:
        """Every input, in the recipe's order."""
        return [self.input(name) for name in self.cleaned]

    def folds(self, max_folds: int | None = None) -> Folds:
        """(training, test runs) for each fold. Each fold trains on every class."""
        splits = split_runs(self.runs, max_folds or self.recipe.validation.folds)
        if not splits:
            raise UserError(
                "No part of the data can be held out without losing a class. Record more markers "
                "of each class."
            )
        return [(replace(self, runs=train), test) for train, test in splits]

    def outer_folds(self) -> list[OuterFold]:
        """Those of `folds`, then those that test recordings on a model of the ones before them.

        Both group the recordings alike, so the last of `folds` is usually of both kinds, and is
        listed once. Folds that lack a class are left out.
        """
        later = dict(split_forward(self.runs, self.recipe.validation.folds))
        scored = [
            OuterFold(fold, tests, True, later.pop(fold.runs, None) is not None)
            for fold, tests in self.folds()
        ]
        return scored + [
            OuterFold(replace(self, runs=runs), tests, False, True) for runs, tests in later.items()
        ]

    def with_progress(self, folds: Sequence[OuterFold]) -> Iterator[OuterFold]:
        """Yield each fold and report the progress, taking the fit on all the data as done."""
        for done, fold in enumerate(folds, 1):
            self.progress(done / (1 + len(folds)))
            yield fold

    @cached_property
    def _inputs(self) -> dict[str, FittedInput]:
        return {}


class Calibration(NamedTuple):
    """The finished model, the fit with its held-out predictions, and the data behind both."""

    model: Model
    fit: Fit
    training: TrainingSet
