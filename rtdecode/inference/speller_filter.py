"""The likelihood of each item of a speller, given flashes whose responses overlap.

If the item i is wanted, the features are the sum of all responses and autoregressive noise. After
the filter that whitens this noise, the innovations at the time t are

    e(t) = sum_f [g0(t - onset[f]) + lit[f, i] g1(t - onset[f])] + white noise

Each step therefore adds evidence at once, from every flash whose response is under way, and no
sample is counted twice.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit import BLOCK
from rtdecode._jit.binding import Box, bind, variables
from rtdecode._jit.decorators import jit_fastmath, jit_inline
from rtdecode._utils.limits import MAX_ITEMS
from rtdecode.inference.speller import Speller

MAX_FLASHES = 1024  # that are held at once
MAX_SELECTIONS = 32  # that are open at once
LOG_ZERO = -1e30

# Added to spans of time, so that none is a whole number of samples and rounding decides nothing.
OFF_GRID = 1.37e-4  # s

_MAX_FEATURE = 1e30
_LEVEL_TIME = 1.0  # s over which the noise level is averaged
_LOWEST_LEVEL = 0.7  # A signal that fades is no better evidence than the calibration's.
_LEVEL_JUMP = 5.0  # the most that one step counts for, as a multiple of the level


class _State(NamedTuple):
    vars: np.ndarray
    whitener: np.ndarray
    responses: np.ndarray
    block_t: np.ndarray
    block_values: np.ndarray
    block_valid: np.ndarray
    block_fit: np.ndarray
    past: np.ndarray  # (n_taps, n_features), newest first
    # A ring of recent steps.
    t: np.ndarray
    fit: np.ndarray
    innovations: np.ndarray
    weights: np.ndarray  # 0 if the step is not valid
    # A ring of flashes, by their numbers from 1.
    onsets: np.ndarray
    owners: np.ndarray  # the row of its selection, or -1
    lit: np.ndarray
    # Log likelihood ratio, -log likelihood if no target, valid steps; its last step's time and fit.
    totals: np.ndarray
    # One row per selection.
    n_items: np.ndarray  # 0 if the row is free
    log_priors: np.ndarray
    log_likelihoods: np.ndarray
    p: np.ndarray
    may_stop: np.ndarray
    is_sure: np.ndarray
    n_valid: np.ndarray  # valid steps within its responses; the same, counted once per flash
    # Scratch.
    active: np.ndarray
    expected: np.ndarray
    residual: np.ndarray
    own_residual: np.ndarray


class SpellerFilter:
    """Weigh steps against every item of every open selection.

    The caller writes flashes and selections into the rows of `state`.

    Parameters
    ----------
    speller : Speller
        The fitted parameters.
    step_rate : float
        Steps per second.
    block : tuple of ndarray
        The times, features, validity and fit of up to `BLOCK` steps, which `append` reads.
    look_back : float
        Seconds of steps to keep for markers that come late.
    update_every : int
        While a selection is open, `advance` returns after every so many steps.

    Attributes
    ----------
    append : callable
        `append(n_steps)` whitens the block's first steps, and returns whether time went back.
    advance : callable
        `advance(horizon, until)` weighs the steps up to the time `horizon`. It returns early, with
        the step's time, for an update, when a selection is sure, or on reaching `until`; else NaN.
    reweigh : callable
        `reweigh(since, sign)` adds (1.0) or takes away (-1.0) the evidence of the steps after the
        time `since` that were weighed already. With 0.0, they are left for `advance` to weigh anew.
    """

    def __init__(
        self,
        speller: Speller,
        step_rate: float,
        block: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        look_back: float,
        update_every: int,
    ) -> None:
        n_taps, n_innovations, n_features = speller.whitener.shape
        n_kept = 2 * BLOCK + int((look_back + speller.length) * step_rate)
        gram = speller.whitener[0] @ speller.whitener[0].T
        per_item = (MAX_SELECTIONS, MAX_ITEMS)
        self.state = _State(
            variables(
                n_steps=0,
                n_weighed=0,
                n_past=0,
                first_flash=1,
                n_flashes=0,
                level=1.0,
                newest=-np.inf,
                weighed_to=-np.inf,
                period=1 / step_rate,
                response_rate=float(speller.response_rate),
                latency=speller.latency + OFF_GRID,
                length=speller.length + OFF_GRID,
                share=float(speller.share),
                tails=float(speller.tails),
                sharpness=float(speller.sharpness),
                stop_at=float(speller.stop_at or np.inf),
                fewest_steps=int(speller.length * step_rate / 2),
                update_every=update_every,
                log_scale=float(np.linalg.slogdet(gram / (2 * np.pi))[1] / 2),
            ),
            speller.whitener,
            speller.responses,
            *block,
            past=np.zeros((n_taps, n_features)),
            t=np.full(n_kept, -np.inf),
            fit=np.ones(n_kept),
            innovations=np.zeros((n_kept, n_innovations)),
            weights=np.zeros(n_kept),
            onsets=np.full(MAX_FLASHES, np.inf),
            owners=np.full(MAX_FLASHES, -1),
            lit=np.zeros((MAX_FLASHES, MAX_ITEMS), dtype=bool),
            totals=np.zeros((MAX_FLASHES, 5)),
            n_items=np.zeros(MAX_SELECTIONS, dtype=np.int64),
            log_priors=np.zeros(per_item),
            log_likelihoods=np.zeros(per_item),
            p=np.zeros(per_item),
            may_stop=np.zeros(MAX_SELECTIONS, dtype=bool),
            is_sure=np.zeros(MAX_SELECTIONS, dtype=bool),
            n_valid=np.zeros((MAX_SELECTIONS, 2)),
            active=np.zeros(MAX_FLASHES, dtype=np.int64),
            expected=np.zeros((MAX_FLASHES, n_innovations)),
            residual=np.zeros(n_innovations),
            own_residual=np.zeros(n_innovations),
        )
        self.append = bind(_append, self.state, 0)
        self.advance = bind(_advance, self.state, 0.0, 0.0)
        self.reweigh = bind(_reweigh, self.state, 0.0, 0.0)


@jit_fastmath
def _append(box: Box, n_steps: int) -> bool:
    state, went_back = box.state, False
    scalars = state.vars[0]
    for step in range(n_steps):
        t = state.block_t[step]
        if t <= scalars.newest:
            went_back, scalars.n_weighed, scalars.weighed_to = True, scalars.n_steps, -np.inf
            state.t[:] = -np.inf
        if not scalars.newest < t < scalars.newest + 2.5 * scalars.period:
            scalars.n_past = 0
        row = scalars.n_steps % len(state.t)
        state.t[row] = scalars.newest = t
        state.fit[row] = state.block_fit[step]
        state.weights[row] = _whiten(state, step, row)
        scalars.n_steps += 1
    return went_back


@jit_inline
def _whiten(state: _State, step: int, row: int) -> float:
    """Compute a step's d innovations e, and return its weight, which is 0 if it is not valid.

    The weight is the expected precision of a Student t whose scale s follows the recent |e|² / d:

        weight = (tails + d) / (tails s + |e|²)
    """
    scalars, past = state.vars[0], state.past
    n_taps, n_innovations, n_features = state.whitener.shape
    is_valid = state.block_valid[step, 0]
    for feature in range(n_features):
        for tap in range(n_taps - 1, 0, -1):
            past[tap, feature] = past[tap - 1, feature]
        past[0, feature] = state.block_values[step, feature]
        is_valid = is_valid and abs(past[0, feature]) < _MAX_FEATURE
    scalars.n_past = scalars.n_past + 1 if is_valid else 0
    if scalars.n_past < n_taps:
        return 0.0
    energy = 0.0
    for index in range(n_innovations):
        innovation = 0.0
        for tap in range(n_taps):
            for feature in range(n_features):
                innovation += state.whitener[tap, index, feature] * past[tap, feature]
        state.innovations[row, index] = innovation
        energy += innovation * innovation
    if scalars.tails == 0:
        return 1.0
    power = min(energy / n_innovations, _LEVEL_JUMP * scalars.level)
    rate = min(scalars.period / _LEVEL_TIME, 1.0)
    scalars.level = max(scalars.level + rate * (power - scalars.level), _LOWEST_LEVEL)
    return (scalars.tails + n_innovations) / (scalars.tails * scalars.level + energy)


@jit_fastmath
def _advance(box: Box, horizon: float, until: float) -> float:
    state = box.state
    scalars = state.vars[0]
    scalars.n_weighed = max(scalars.n_weighed, scalars.n_steps - len(state.t))
    while scalars.n_weighed < scalars.n_steps:
        row = scalars.n_weighed % len(state.t)
        if state.t[row] > horizon:
            break
        _weigh(state, row, 1.0)
        scalars.n_weighed += 1
        t = scalars.weighed_to = state.t[row]
        while scalars.first_flash <= scalars.n_flashes:
            if -np.inf < t - state.onsets[scalars.first_flash % MAX_FLASHES] < scalars.length:
                break
            scalars.first_flash += 1
        is_due = t >= until
        for selection in range(len(state.n_items)):
            if state.n_items[selection]:
                is_sure = _posterior(state, selection) and state.weights[row] > 0
                state.is_sure[selection] = is_sure
                is_due |= is_sure or scalars.n_weighed % scalars.update_every == 0
        if is_due:
            return t
    return np.nan


@jit_fastmath
def _reweigh(box: Box, since: float, sign: float) -> None:
    state = box.state
    scalars, n_kept = state.vars[0], len(state.t)
    first, scalars.first_flash = scalars.n_weighed, max(1, scalars.n_flashes - MAX_FLASHES + 1)
    while first > max(0, scalars.n_steps - n_kept) and state.t[(first - 1) % n_kept] > since:
        first -= 1
    if sign == 0:
        scalars.n_weighed, scalars.weighed_to = first, min(since, scalars.weighed_to)
    for step in range(first, scalars.n_weighed):
        _weigh(state, step % n_kept, sign)


@jit_inline
def _weigh(state: _State, row: int, sign: float) -> None:
    """Add one step's evidence to each flash and each item.

    With the step's weight w, a residual r and the mean m that a hypothesis adds to it:

        log likelihood += w (r · m - |m|² / 2)

    For an item, m sums g1 over the flashes of its selection that lit it. For a flash, m is its own
    g1. All other flashes are taken out of r as g0 + share × g1.
    """
    scalars, residual, expected = state.vars[0], state.residual, state.expected
    t, weight, n_active = state.t[row], state.weights[row], 0
    for index in range(len(residual)):
        residual[index] = state.innovations[row, index]
    for number in range(scalars.first_flash, scalars.n_flashes + 1):
        flash = number % MAX_FLASHES
        lag = t - state.onsets[flash]
        if lag >= scalars.length:
            if np.isnan(state.totals[flash, 3]):
                state.totals[flash, 3], state.totals[flash, 4] = t, state.fit[row]
        elif lag > scalars.latency and weight > 0:
            position = min(lag * scalars.response_rate, state.responses.shape[1] - 1.000001)
            left = int(position)
            for index in range(len(residual)):
                shared = _interpolate(state.responses, 0, left, position - left, index)
                expected[n_active, index] = _interpolate(
                    state.responses, 1, left, position - left, index
                )
                residual[index] -= shared + scalars.share * expected[n_active, index]
            state.active[n_active] = flash
            n_active += 1
    for place in range(n_active):
        totals, ratio, energy = state.totals[state.active[place]], 0.0, 0.0
        for index in range(len(residual)):
            mean = expected[place, index]
            without = residual[index] + scalars.share * mean
            ratio += mean * (without - mean / 2)
            energy += without * without
        totals[0] += sign * weight * ratio
        log_scale = scalars.log_scale + len(residual) * np.log(weight) / 2
        totals[1] += sign * (weight * energy / 2 - log_scale)
        totals[2] += sign
    for selection in range(len(state.n_items)):
        if state.n_items[selection] and n_active:
            _weigh_items(state, selection, n_active, weight, sign)


@jit_inline
def _interpolate(responses: np.ndarray, kind: int, left: int, part: float, index: int) -> float:
    return (1 - part) * responses[kind, left, index] + part * responses[kind, left + 1, index]


@jit_inline
def _weigh_items(state: _State, selection: int, n_active: int, weight: float, sign: float) -> None:
    residual, expected = state.own_residual, state.expected
    for index in range(len(residual)):
        residual[index] = state.residual[index]
    n_own = 0
    for place in range(n_active):
        if state.owners[state.active[place]] == selection:
            n_own += 1
            for index in range(len(residual)):
                residual[index] += state.vars[0].share * expected[place, index]
    if n_own == 0:
        return
    state.n_valid[selection, 0] += sign
    state.n_valid[selection, 1] += sign * n_own
    # |m|² is a sum over pairs of flashes, each of which counts for the items that both lit.
    for place in range(n_active):
        for other in range(place + 1):
            flash, other_flash = state.active[place], state.active[other]
            if state.owners[flash] != selection or state.owners[other_flash] != selection:
                continue
            term = 0.0
            for index in range(len(residual)):
                value = expected[other, index]
                term += expected[place, index] * (
                    residual[index] - value / 2 if other == place else -value
                )
            term *= sign * weight
            for item in range(state.n_items[selection]):
                is_lit = state.lit[flash, item] & state.lit[other_flash, item]
                state.log_likelihoods[selection, item] += term if is_lit else 0.0


@jit_inline
def _posterior(state: _State, selection: int) -> bool:
    """Set p = softmax(log prior + sharpness × log likelihood), and return whether it is sure.

    A prior alone never decides: the best item's flashes must also look like targets.
    """
    scalars, p, n_items = state.vars[0], state.p[selection], state.n_items[selection]
    best = 0
    for item in range(n_items):
        evidence = scalars.sharpness * state.log_likelihoods[selection, item]
        p[item] = state.log_priors[selection, item] + evidence
        best = item if p[item] > p[best] else best
    peak, total = p[best], 0.0
    for item in range(n_items):
        p[item] = np.exp(p[item] - peak)
        total += p[item]
    for item in range(n_items):
        p[item] /= total
    return (
        state.may_stop[selection]
        and p[best] >= scalars.stop_at
        and state.log_likelihoods[selection, best] > 1e-9
        and state.n_valid[selection, 0] >= scalars.fewest_steps
    )
