"""The life of a selection: from `start`, through its flashes, to its end."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from rtdecode._utils.errors import listing
from rtdecode._utils.limits import MAX_ITEMS
from rtdecode.decoder.selection import Selection
from rtdecode.decoder.speller.layout import Candidates, ItemLayout
from rtdecode.inference.speller import Speller
from rtdecode.inference.speller_filter import LOG_ZERO, MAX_SELECTIONS, OFF_GRID, SpellerFilter


class _Progress:
    """One selection. Its flashes wait in `waiting` until the steps have passed their latency."""

    def __init__(self, number: int, onset: float, layout: ItemLayout) -> None:
        self.number, self.onset, self.layout = number, onset, layout
        self.candidates = layout.candidates
        self.waiting: deque[tuple[float, Candidates]] = deque()
        self.row = -1  # in the filter, from the first flash to the end
        self.n_flashes = self.n_updates = 0
        self.fit = 1.0  # the mean over its updates
        self.last_flash = self.next_start = math.inf
        self.has_ended = self.has_paused = False

    @property
    def is_unflashed(self) -> bool:
        return self.row < 0 and not self.has_ended


class Selections:
    """Give each flash to its selection, and end each selection.

    Attributes
    ----------
    updates : list of Selection
        What has happened since the caller last emptied it.
    open : list
        The selections that have had a flash and have not ended, oldest first.
    until : float
        The time at which the first of them ends, unless a flash comes.
    """

    def __init__(
        self, speller: Speller, step_rate: float, evidence: SpellerFilter, problems: dict[str, str]
    ) -> None:
        self._n_weighed = evidence.state.vars["n_weighed"]
        self._speller, self._state, self._problems = speller, evidence.state, problems
        self._latency, self._length = speller.latency + OFF_GRID, speller.length + OFF_GRID
        self._steps_per_flash = (speller.length - speller.latency) * step_rate
        self._prior: Mapping[str, float] = {}
        self._previous = speller.items, speller.group_size
        self._started: deque[_Progress] = deque(maxlen=MAX_SELECTIONS)
        self._n_started = 0
        self.updates: list[Selection] = []
        self.open: list[_Progress] = []
        self.until = math.inf

    def start(self, time: float) -> None:
        """Begin a selection. The one before takes no more flashes."""
        if self._started:
            last = self._started[-1]
            last.next_start = time
            self._previous = last.layout.candidates.items, last.layout.candidates.group_size
            if last.is_unflashed:
                self._end(last, time, is_valid=False)
        self._n_started += 1
        self._started.append(
            _Progress(self._n_started, time, ItemLayout(*self._previous, self._prior))
        )
        self.updates.append(self._snapshot(self._started[-1], time))
        self.until = min(map(self._end_time, self.open), default=math.inf)

    def set_prior(self, time: float, prior: Mapping[str, float]) -> None:
        """Set the prior of every selection that has had no flash yet."""
        self._prior = prior
        if self._started and (last := self._started[-1]).is_unflashed:
            last.layout = ItemLayout(*self._previous, prior)
            last.candidates = last.layout.candidates
            self.updates.append(self._snapshot(last, max(time, last.onset)))

    def flash(self, time: float, group: tuple[str, ...], row: int) -> None:
        """Give the flash in the filter's `row` to the selection in which it was shown."""
        state = self._state
        state.owners[row] = -1
        for owner in reversed(self._started):
            if owner.onset <= time:
                break
        else:
            self._problems["unstarted"] = (
                "Flashes came before any marker 'start', and select nothing. Send 'start' before "
                "each selection."
            )
            return
        if (mask := owner.layout.light(group)) is None:
            self._problems["items"] = (
                f"A selection has over {MAX_ITEMS} items, and flashes of further ones are left "
                "out. Use fewer."
            )
            return
        if owner.layout.unnamed and "unnamed" not in self._problems:
            self._problems["unnamed"] = (
                f"The prior lacks items that are flashed ({listing(owner.layout.unnamed)}), so "
                "they get its lowest probability. Name every item in it."
            )
        if owner.has_paused:
            self._problems["paused"] = (
                f"Flashes went on after a pause of over {self._speller.pause:.2g} s had ended "
                "their selection. Send 'start' again, or calibrate with a longer speller.pause."
            )
        if owner.has_ended:
            return
        if owner.row < 0:
            self._open(owner, time)
        state.owners[row], state.lit[row] = owner.row, mask
        state.n_items[owner.row] = owner.layout.n_columns
        owner.waiting.append((time, owner.layout.candidates))

    def update(self, t: float) -> None:
        """Report on the open selections after the step at `t`, and end those that are due."""
        until, fits = math.inf, self._state.fit
        fit = fits.item((self._n_weighed.item() - 1) % len(fits))
        for progress in self.open[:]:
            candidates = self._count_flashes(progress, t)
            if progress.n_flashes:
                progress.n_updates += 1
                progress.fit += (fit - progress.fit) / progress.n_updates
            end = self._end_time(progress)
            if self._state.is_sure[progress.row]:
                self._end(progress, t, is_valid=True)
            elif t >= end:
                progress.has_paused = t < progress.next_start
                self._end(progress, t, self._has_evidence(progress))
            elif progress.n_flashes:
                self.updates.append(self._snapshot(progress, t))
                if candidates is not progress.candidates:
                    self._use(progress, candidates)
                until = min(until, end)
        self.until = until

    def end_all(self, t: float, may_choose: bool) -> None:
        """End every selection now. Without `may_choose`, none of them gives an item."""
        for progress in self.open[:]:
            self._count_flashes(progress, t)
            self._end(progress, t, may_choose and self._has_evidence(progress))
        if self._started and (last := self._started[-1]).is_unflashed:
            self._end(last, max(t, last.onset), is_valid=False)
        self.until = math.inf

    def current(
        self, is_new: bool, prior: Mapping[str, float] | None
    ) -> tuple[Candidates, np.ndarray]:
        """Return the items that the next flash can light, and their probabilities.

        `is_new` and `prior` tell of a `start` and a prior that the signal has not reached yet.
        """
        last = self._started[-1] if self._started else None
        if last and last.row >= 0 and not (is_new or last.has_ended):
            return last.candidates, self._state.p[last.row].take(last.candidates.columns)
        shown = last.layout.candidates if last and last.row >= 0 else None
        previous = (shown.items, shown.group_size) if shown else self._previous
        candidates = ItemLayout(*previous, self._prior if prior is None else prior).candidates
        return candidates, _prior_of(candidates)

    def _open(self, progress: _Progress, time: float) -> None:
        if len(self.open) == MAX_SELECTIONS:
            self._problems["crowded"] = (
                "Selections begin faster than they can end, and some give no item. Send 'start' "
                "once per selection, not once per flash."
            )
            self._end(self.open[0], time, is_valid=False)
        state = self._state
        progress.row = row = int(state.n_items.argmin())
        state.log_likelihoods[row] = state.n_valid[row] = state.p[row] = state.is_sure[row] = 0
        state.p[row, progress.candidates.columns] = _prior_of(progress.candidates)
        self._use(progress, progress.candidates)
        self.open.append(progress)

    def _use(self, progress: _Progress, candidates: Candidates) -> None:
        progress.candidates = candidates
        self._state.log_priors[progress.row] = LOG_ZERO
        self._state.log_priors[progress.row, candidates.columns] = candidates.log_prior
        self._state.may_stop[progress.row] = candidates.may_stop

    def _count_flashes(self, progress: _Progress, t: float) -> Candidates:
        """Count the flashes that have given evidence by `t`, and return the items they show."""
        waiting, candidates = progress.waiting, progress.candidates
        while waiting and waiting[0][0] + self._latency < t:
            progress.last_flash, candidates = waiting.popleft()
            progress.n_flashes += 1
        return candidates

    def _end_time(self, progress: _Progress) -> float:
        weighed = max(progress.last_flash + self._length, progress.next_start + self._latency)
        return min(weighed, progress.last_flash + self._speller.pause + OFF_GRID)

    def _has_evidence(self, progress: _Progress) -> bool:
        n_valid = self._state.n_valid[progress.row, 1]
        is_enough = 2 * n_valid >= max(progress.n_flashes, 1) * self._steps_per_flash
        return bool(is_enough) and len(progress.candidates.items) > 1

    def _end(self, progress: _Progress, t: float, is_valid: bool) -> None:
        progress.has_ended = True
        self.updates.append(self._snapshot(progress, t, is_valid))
        if progress.row >= 0:
            self._state.owners[self._state.owners == progress.row] = -1
            self._state.n_items[progress.row] = 0
            self.open.remove(progress)
            progress.waiting.clear()

    def _snapshot(self, progress: _Progress, t: float, is_valid: bool = True) -> Selection:
        candidates = progress.candidates
        if progress.row < 0:
            p = _prior_of(candidates)
        else:
            p = self._state.p[progress.row].take(candidates.columns)
        counts = progress.n_flashes, progress.has_ended, is_valid, progress.fit
        return Selection(t, progress.number, progress.onset, candidates.items, p, *counts)


def _prior_of(candidates: Candidates) -> np.ndarray:
    weights = np.exp(candidates.log_prior)
    return weights / (weights.sum() or 1.0)
