"""From the features of all inputs to one log likelihood per hidden state, for any families.

A kernel receives a tuple with one `InputState` per input. Numba picks each family's kernel from the
type of its state while compiling, so the choice costs nothing per step.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll
from numba.extending import overload

from rtdecode._jit.binding import variables
from rtdecode._jit.decorators import INLINE_OPTIONS, jit_inline
from rtdecode._jit.simd import LANES, aligned_zeros, broadcast, load, padded, reduce_sum, store
from rtdecode.inference.adaptation import DriftState, make_drift_state, track_drift
from rtdecode.inference.emissions.families import EMISSION_FAMILIES, EmissionModel

_BATCH = 4  # steps evaluated together, so that a family reads its matrices once for all of them
_HEADROOM = 1e18  # Log likelihoods must stay finite times this, or tempering could overflow them.


class InputState(NamedTuple):
    """One input's emissions and drift, and its latest batch of steps."""

    vars: np.ndarray
    emissions: Any  # the family's own state
    drift: DriftState
    features: np.ndarray  # (_BATCH, n_features), less the drift
    log_likelihoods: np.ndarray  # (_BATCH, n_states_padded), not tempered


def make_input_states(
    all_emissions: Sequence[EmissionModel], step_rate: float
) -> tuple[InputState, ...]:
    """Lay out the emissions of inputs whose features lie side by side, in this order."""
    inputs: list[InputState] = []
    first_feature = 0
    for index, emissions in enumerate(all_emissions):
        tempering = float(emissions.tempering)
        inputs.append(
            InputState(
                variables(index=index, first_feature=first_feature, tempering=tempering),
                EMISSION_FAMILIES[emissions.family].make_state(emissions),
                _drift_state(emissions, step_rate),
                aligned_zeros(_BATCH, emissions.n_features),
                aligned_zeros(_BATCH, padded(emissions.n_states)),
            )
        )
        first_feature += emissions.n_features
    return tuple(inputs)


def batch_length(inputs: Sequence[InputState]) -> int:
    """With drift tracking, each step depends on the one before, so there are no batches."""
    return 1 if any(source.drift.vars["gain"].item() > 0 for source in inputs) else _BATCH


def _drift_state(emissions: Any, step_rate: float) -> DriftState:
    state_means = EMISSION_FAMILIES[emissions.family].state_means
    if state_means is None:
        return make_drift_state(np.zeros((0, emissions.n_features)), None, None, step_rate)
    return make_drift_state(
        state_means(emissions), emissions.drift_time, emissions.drifting, step_rate
    )


def _evaluate(state: Any, features: np.ndarray, log_likelihoods: np.ndarray) -> None:
    """Run the kernel of the family that `state` belongs to."""
    _kernel_for(type(state))(state, features, log_likelihoods)


@overload(_evaluate, strict=False, jit_options=INLINE_OPTIONS)
def _compile_evaluate(state: Any, features: Any, log_likelihoods: Any) -> Callable[..., None]:
    kernel = _kernel_for(state.instance_class)
    return lambda state, features, log_likelihoods: kernel(state, features, log_likelihoods)


def _kernel_for(state_class: type) -> Callable[..., None]:
    return {family.state: family.evaluate for family in EMISSION_FAMILIES.values()}[state_class]


@jit_inline
def evaluate_batch(inputs: Any, features: np.ndarray) -> None:
    """Evaluate every input's emissions on one step or a batch, shape (n_steps, n_features).

    The drift is subtracted from `features` in place.
    """
    for source in literal_unroll(inputs):
        _evaluate_input(source, features)


@jit_inline
def _evaluate_input(source: InputState, features: np.ndarray) -> None:
    offset, first = source.drift.offset, source.vars[0].first_feature
    if source.drift.vars[0].gain > 0:
        for feature in range(len(offset)):
            features[0, first + feature] -= offset[feature]
    for step in range(len(features)):
        for lane in range(0, len(offset), LANES):  # What spills over is overwritten, or not read.
            values = load(features, step * features.shape[1] + first + lane)
            store(source.features, step * len(offset) + lane, values)
    _evaluate(source.emissions, source.features[: len(features)], source.log_likelihoods)


@jit_inline
def add_inputs(inputs: Any, step: int, present: np.ndarray, out: np.ndarray) -> bool:
    """Add the joint log likelihood of one step of the batch. Return False without evidence.

    The inputs i are independent given the state j, so an absent one is marginalised by omission:

        out[j] += sum over present i of tempering[i] log p(x[i] | state j)

    `present` has shape (n_inputs,). It is cleared for inputs whose values are not finite.
    """
    has_evidence = False
    for source in literal_unroll(inputs):
        has_evidence |= _add_input(source, step, present, out)
    return has_evidence


@jit_inline
def _add_input(source: InputState, step: int, present: np.ndarray, out: np.ndarray) -> bool:
    index, tempering = source.vars[0].index, broadcast(source.vars[0].tempering)
    log_likelihoods, start, sums = source.log_likelihoods, step * len(out), broadcast(0.0)
    for lane in range(0, len(out), LANES):
        sums = sums + load(log_likelihoods, start + lane) * broadcast(_HEADROOM)
    if not (present[index] and abs(reduce_sum(sums)) < np.inf):
        present[index] = False
        return False
    for lane in range(0, len(out), LANES):
        store(out, lane, load(out, lane) + tempering * load(log_likelihoods, start + lane))
    return True


@jit_inline
def adapt_inputs(inputs: Any, present: np.ndarray, filtered_probs: np.ndarray) -> None:
    """Let each input that gave evidence learn from a step that was evaluated alone."""
    for source in literal_unroll(inputs):
        if present[source.vars[0].index]:
            track_drift(source.drift, source.features[0], filtered_probs)
