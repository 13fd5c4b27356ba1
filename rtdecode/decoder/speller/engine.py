"""Decoding a speller: markers and steps in, selections and one trial per flash out."""

import math
from bisect import insort
from collections import deque
from collections.abc import Collection, Mapping
from heapq import heappop, heappush

import numpy as np

from rtdecode._jit import BLOCK
from rtdecode.decoder.selection import Selection
from rtdecode.decoder.speller.markers import KINDS, SpellerMarker, parse_marker
from rtdecode.decoder.speller.selections import Selections
from rtdecode.decoder.steps import Decision, Steps
from rtdecode.inference.fit import FitTracker
from rtdecode.inference.information import information_gain, most_informative_group
from rtdecode.inference.speller_filter import MAX_FLASHES, OFF_GRID, SpellerFilter
from rtdecode.model import Model
from rtdecode.signal.extractor import Features
from rtdecode.signal.history import LOOK_BACK

_UPDATE_RATE = 14.0  # per second, roughly: once per flash of a fast speller
_REST = 0.3 + OFF_GRID  # s. An item that is lit again sooner evokes little.
_MAX_WAITING = 2**16  # markers that are ahead of the signal
_RANKS = {kind: rank for rank, kind in enumerate(KINDS)}


class SpellerEngine:
    """Runs a speller model. Write features to `block`, then call `process`.

    Markers take effect in order of time, once the signal has reached them. If they come later than
    their samples, steps are held back by as much, so that the result is that of a recording.

    Attributes
    ----------
    problems : dict of str to str
        One sentence per kind of marker that could not be used as it was.
    """

    def __init__(self, model: Model) -> None:
        assert model.speller is not None
        self._speller = speller = model.speller
        self._classes = model.classes
        self.block = Features.zeros(BLOCK, speller.whitener.shape[2])._replace(
            valid=np.zeros((BLOCK, 1), dtype=bool)
        )
        self.fit = FitTracker(self.block.valid, model.step_rate)
        every = max(1, round(model.step_rate / _UPDATE_RATE))
        block = (*self.block, self.fit.fit)
        self._filter = SpellerFilter(speller, model.step_rate, block, LOOK_BACK, every)
        self._weighed_to = self._filter.state.vars["weighed_to"]
        self._n_in_filter = self._filter.state.vars["n_flashes"]
        self.problems: dict[str, str] = {}
        self._selections = Selections(speller, model.step_rate, self._filter, self.problems)
        self._latency, self._length = speller.latency + OFF_GRID, speller.length + OFF_GRID
        self._fewest_valid = (speller.length - speller.latency) * model.step_rate / 2
        self._reach = LOOK_BACK + BLOCK / model.step_rate  # seconds of steps that are at hand
        self._log_priors = math.log(1 - speller.share), math.log(speller.share)
        self._waiting: list[tuple[float, int, str, SpellerMarker]] = []
        self._taken: deque[tuple[float, str]] = deque(maxlen=16)
        self._flashes: list[tuple[float, int, str]] = []  # onset, number and text, until weighed
        self._n_flashes = 0
        self._shown: deque[tuple[float, tuple[str, ...]]] = deque(maxlen=64)
        self._separation = speller.separation(model.step_rate)
        self._oldest, self._newest, self._last_marker = math.inf, -math.inf, -math.inf
        self._own_hold = self._hold = 0.0  # seconds: for this selection, and with the one before
        self._no_steps = Steps.empty(len(model.classes), is_trial_locked=True)
        none = self._no_steps
        self._no_rows = (
            none.t,
            none.p,
            none.shannon,
            none.bayesian,
            none.valid,
            none.trial,
            none.onset,
        )
        self.missed_trials = 0

    def mark(self, time: float, text: str) -> None:
        """Note a marker. Of `start X`, the X is never read."""
        marker = parse_marker(text)
        if marker.fault:
            self.problems.setdefault(marker.fault, marker.problem)
        if not marker.kind:
            return
        if len(self._waiting) == _MAX_WAITING:
            self._waiting.remove(max(self._waiting))
            self._waiting.sort()
            self.missed_trials += 1
        if marker.kind == "start":
            marker, text = SpellerMarker("start"), "start"
            self._own_hold, self._hold = 0.0, self._own_hold
        if marker.kind == "flash":
            self._shown.append((time, marker.items))
        if marker.kind != "prior" and self._latency < (late := self._newest - time) < LOOK_BACK:
            self._own_hold = max(self._own_hold, min(2 * late, LOOK_BACK))
            self._hold = max(self._hold, self._own_hold)
        heappush(self._waiting, (time, _RANKS[marker.kind], text, marker))

    def reject(self, start: float, stop: float) -> None:
        """Do nothing: past steps have been weighed, and the decoder flags those to come."""

    def process(self, n_steps: int) -> Steps:
        """Add the first `n_steps` of `block`. Return the flashes that ended, and the selections."""
        t = self.block.t
        self.fit.process(n_steps)
        if self._filter.append(n_steps):
            self._drop(max(self._newest, t.item(0)))
            self._oldest, self._last_marker = math.inf, -math.inf
        self._newest = t.item(n_steps - 1)
        if self._oldest == math.inf:
            self._oldest = float(t[:n_steps].min())
        return self._advance(self._hold)

    def interrupt(self) -> Steps:
        """Note a gap. A selection outlasts it, and its steps give no evidence."""
        self.fit.reset()
        return self._no_steps

    def finish(self) -> Steps:
        """Weigh the steps that were held back, and end every selection."""
        steps = self._advance(0.0)
        self._selections.end_all(self._newest, may_choose=True)
        return Steps.join([steps, self._results()])

    def reset(self) -> None:
        """End the open selections without an item, and forget the prior and the problems."""
        self._drop(self._newest)
        self._selections.set_prior(self._newest, {})
        self.problems.clear()

    def set_prior(self, prior: Mapping[str, float]) -> None:
        """Set each item's probability, for every selection that has had no flash yet."""
        self._selections.set_prior(self._newest, prior)

    def next_group(self, without: Collection[str] = ()) -> tuple[tuple[str, ...], float]:
        """Return the most informative group to flash next, and its expected gain in bits."""
        waiting = [marker for *_, marker in sorted(self._waiting)]
        priors = [marker.prior for marker in waiting if marker.kind == "prior"]
        is_new = any(marker.kind == "start" for marker in waiting)
        candidates, p = self._selections.current(is_new, priors[-1] if priors else None)
        now = max(self._newest, self._shown[-1][0] if self._shown else -math.inf)
        resting = [group for time, group in self._shown if time > now - _REST] + [tuple(without)]
        # If every item has been lit just now, those that have rested longest are taken.
        for first in range(len(resting) + 1):
            left_out = set().union(*resting[first:])
            if ready := [i for i, item in enumerate(candidates.items) if item not in left_out]:
                chosen = np.array(ready)[most_informative_group(p[ready], candidates.group_size)]
                group = tuple(candidates.items[index] for index in chosen)
                return group, information_gain(float(p[chosen].sum()), self._separation)
        return (), 0.0

    def _drop(self, t: float) -> None:
        self._selections.end_all(t, may_choose=False)
        self._flashes.clear()
        self._filter.state.onsets[:] = np.inf

    def _advance(self, hold: float) -> Steps:
        waiting, selections = self._waiting, self._selections
        while waiting and waiting[0][0] <= self._newest:
            time, _, text, marker = heappop(waiting)
            if (time, text) not in self._taken:  # One marker may come through two streams.
                self._taken.append((time, text))
                self._take(time, text, marker)
        horizon = max(self._newest - hold, self._last_marker + self._latency)
        while not math.isnan(t := self._filter.advance(horizon, selections.until)):
            selections.update(t)
        is_due = self._flashes and self._flashes[0][0] + self._length <= horizon + OFF_GRID
        return self._results() if is_due or selections.updates else self._no_steps

    def _take(self, time: float, text: str, marker: SpellerMarker) -> None:
        if marker.kind == "prior":
            self._selections.set_prior(time, marker.prior)
            return
        self._last_marker = max(self._last_marker, time)
        if marker.kind == "start":
            self._selections.start(time)
            return
        state, row = self._filter.state, (self._n_flashes + 1) % MAX_FLASHES
        is_outside = time + self._length < self._oldest or time < self._newest - self._reach
        if is_outside or len(self._flashes) >= MAX_FLASHES - 1:
            self.missed_trials += 1
            return
        # Steps that were weighed without this flash are taken back, and weighed with it.
        since = time + self._latency
        if is_late := since < self._weighed_to.item():
            self._filter.reweigh(since, -1.0)
        sign = 1.0 if self._selections.open else 0.0
        self._n_flashes = self._n_in_filter[0] = self._n_flashes + 1
        state.onsets[row], state.totals[row] = time, (0.0, 0.0, 0.0, math.nan, 0.0)
        self._selections.flash(time, marker.items, row)
        insort(self._flashes, (time, self._n_flashes, text))
        if is_late:
            self._filter.reweigh(since, sign)

    def _results(self) -> Steps:
        rows, decisions = [], []
        while self._flashes:
            onset, number, text = self._flashes[0]
            ratio, energy, n_valid, t, fit = self._filter.state.totals[
                number % MAX_FLASHES
            ].tolist()
            if math.isnan(t):
                break
            del self._flashes[0]
            is_valid = n_valid >= self._fewest_valid
            p, *surprise = self._judge(ratio, energy) if is_valid else (self._speller.share, 0, 0)
            rows.append((t, 1 - p, p, *surprise, is_valid, number, onset, fit))
            decision = Decision(t, self._classes[p > 0.5], max(p, 1 - p), number, onset, is_valid)
            decisions.append(decision.opened_by(text))
        selections: tuple[Selection, ...] = tuple(self._selections.updates)
        self._selections.updates.clear()
        if not rows:
            return Steps(*self._no_rows, fit=self._no_steps.fit, selections=selections)
        table = np.array(rows).reshape(-1, 9)
        return Steps(
            table[:, 0],
            table[:, 1:3],
            table[:, 3],
            table[:, 4],
            table[:, 5].astype(bool),
            table[:, 6].astype(np.int64),
            table[:, 7],
            tuple(decisions),
            fit=table[:, 8],
            selections=selections,
        )

    def _judge(self, ratio: float, energy: float) -> tuple[float, float, float]:
        """Return a flash's probability of being a target, and its Shannon and Bayesian surprise."""
        other, target = self._log_priors
        evidence, share = self._speller.sharpness * ratio, self._speller.share
        log_total = _log_add(other, target + evidence)
        p = math.exp(target + evidence - log_total)
        return p, energy - _log_add(other, target + ratio), max(log_total - share * evidence, 0.0)


def _log_add(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))
