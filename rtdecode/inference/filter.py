"""The Bayes filter of a hidden Markov model: features in, class posteriors and surprise out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtdecode._jit import BLOCK
from rtdecode._jit.binding import Box, bind, variables
from rtdecode._jit.block_sparse import BlockSparseMatrix, multiply, to_block_sparse
from rtdecode._jit.decorators import jit, jit_compact, jit_inline
from rtdecode._jit.simd import LANES, aligned_zeros, broadcast, load, padded, reduce_sum, store
from rtdecode.inference.adaptation import reset_drift
from rtdecode.inference.emissions.gaussian import GaussianEmissions, state_means, whitened_means
from rtdecode.inference.forward import (
    FilterState,
    condition,
    make_filter_state,
    predict,
    set_predicted,
)
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.inference.likelihoods import (
    InputState,
    adapt_inputs,
    add_inputs,
    batch_length,
    evaluate_batch,
    make_input_states,
)


class FilterResult(NamedTuple):
    """The filter's output, with one row per step.

    Attributes
    ----------
    p : ndarray, shape (n_steps, n_classes)
        The class probabilities, as published.
    shannon : ndarray, shape (n_steps,)
        -log p(features | earlier features) in nats, or 0 without evidence.
    bayesian : ndarray, shape (n_steps,)
        KL(predicted || filtered) in nats, or 0 without evidence.
    valid : ndarray of bool, shape (n_steps,)
        Whether the step had evidence.
    filtered_probs : ndarray, shape (n_steps, n_states)
        P(state | features up to this step).
    log_likelihoods : ndarray, shape (n_steps, n_states)
        The tempered log p(features | state).
    """

    p: np.ndarray
    shannon: np.ndarray
    bayesian: np.ndarray
    valid: np.ndarray
    filtered_probs: np.ndarray
    log_likelihoods: np.ndarray

    @classmethod
    def zeros(cls, n_steps: int, n_classes: int, n_states: int) -> "FilterResult":
        return cls(
            np.zeros((n_steps, n_classes)),
            np.zeros(n_steps),
            np.zeros(n_steps),
            np.zeros(n_steps, dtype=bool),
            aligned_zeros(n_steps, n_states),
            aligned_zeros(n_steps, n_states),
        )


class _Readout(NamedTuple):
    vars: np.ndarray
    weights: BlockSparseMatrix
    gains: np.ndarray
    masses: np.ndarray


class _KernelState(NamedTuple):
    batch: int
    features: np.ndarray
    present: np.ndarray
    inputs: tuple[InputState, ...]
    forward: FilterState
    readout: _Readout
    out: FilterResult


class BayesFilter:
    """Filter a hidden Markov model as steps arrive.

    The hot path writes up to `BLOCK` rows of `features` and `present`, calls `process(n_steps)`
    and reads `out`. `run` does that for any number of steps.

    Parameters
    ----------
    network : HiddenMarkovModel
        The fitted parameters.
    step_rate : float
        Steps per second. Only drift tracking uses it.

    Attributes
    ----------
    features : ndarray, shape (BLOCK, n_features)
        The features of all inputs, side by side. `process` subtracts their drift in place.
    present : ndarray of bool, shape (BLOCK, n_inputs)
        Whether each input gives evidence.
    out : FilterResult
        `BLOCK` rows, which the next call overwrites.
    """

    def __init__(self, network: HiddenMarkovModel, step_rate: float = 1.0) -> None:
        self.network = network
        self._inputs = make_input_states(network.emissions, step_rate)
        self._forward = make_filter_state(network.transitions)
        n_features = sum(emissions.n_features for emissions in network.emissions)
        self.features = aligned_zeros(BLOCK, n_features)
        self.present = np.zeros((BLOCK, len(network.emissions)), dtype=bool)
        self.out = FilterResult.zeros(BLOCK, network.n_classes, len(network.states))
        self._readout = _Readout(
            variables(sharpness=float(network.sharpness)),
            to_block_sparse([(network.class_weights.T, 0)]),
            aligned_zeros(padded(network.n_classes)),
            aligned_zeros(padded(network.n_classes)),
        )
        self.set_prior(np.ones(network.n_classes))
        state = _KernelState(
            batch_length(self._inputs),
            self.features,
            self.present,
            self._inputs,
            self._forward,
            self._readout,
            self.out,
        )
        self.process = bind(_process, state, 0)
        self.reset()

    def reset(self) -> None:
        """Forget the past: the next step starts from the initial probabilities, with no drift."""
        set_predicted(self._forward, self.network.initial)
        for source in self._inputs:
            reset_drift(source.drift)

    def set_prior(self, factors: np.ndarray) -> None:
        """Multiply the published odds of the classes by `factors`, shape (n_classes,)."""
        gains = factors / factors.max() * self.network.class_gains
        self._readout.gains[: len(gains)] = np.maximum(gains, 1e-300)

    def set_means(self, index: int, means: np.ndarray) -> None:
        """Give the Gaussian emissions of one input other means, from the next step on.

        `means` has shape (n_components, n_features). `network` keeps the fitted ones.
        """
        emissions, source = self.network.emissions[index], self._inputs[index]
        assert isinstance(emissions, GaussianEmissions)
        source.emissions.centres[:, : emissions.n_features] = whitened_means(emissions, means)
        source.drift.state_means[:, : emissions.n_features] = state_means(emissions, means)

    def class_probs(self, state_probs: np.ndarray) -> np.ndarray:
        """Turn state probabilities (..., n_states) into class ones, under the present prior."""
        return self.network.class_probs(state_probs, self._readout.gains[: self.network.n_classes])

    def run(self, features: np.ndarray, present: np.ndarray) -> FilterResult:
        """Filter the next steps.

        Parameters
        ----------
        features : ndarray, shape (n_steps, n_features)
            The features of all inputs, side by side.
        present : ndarray of bool, shape (n_steps, n_inputs)
            Whether each input gives evidence.

        Returns
        -------
        result : FilterResult
            In new arrays.
        """
        result = FilterResult.zeros(len(features), self.network.n_classes, len(self.network.states))
        for start in range(0, len(features), BLOCK):
            rows = slice(start, start + BLOCK)
            n_steps = min(BLOCK, len(features) - start)
            self.features[:n_steps] = features[rows]
            self.present[:n_steps] = present[rows].reshape(n_steps, -1)
            self.process(n_steps)
            for column, block in zip(result, self.out, strict=True):
                column[rows] = block[:n_steps]
        return result


def run_filter(
    network: HiddenMarkovModel,
    features: Sequence[np.ndarray],
    valid: Sequence[np.ndarray] | None = None,
    step_rate: float = 1.0,
) -> FilterResult:
    """Filter a whole sequence.

    Parameters
    ----------
    network : HiddenMarkovModel
        The fitted parameters.
    features : sequence of ndarray, shape (n_steps, n_features)
        The features of each input.
    valid : sequence of ndarray of bool, shape (n_steps,) | None
        For each input, the steps that give evidence. If None, all do.
    step_rate : float
        Steps per second. Only drift tracking uses it.

    Returns
    -------
    result : FilterResult
    """
    if valid is None:
        valid = [np.ones(len(values), dtype=bool) for values in features]
    return BayesFilter(network, step_rate).run(np.hstack(features), np.column_stack(valid))


@jit
def _process(box: Box, n_steps: int) -> None:
    _filter_steps(box.state, n_steps)


@jit_compact
def _filter_steps(state: _KernelState, n_steps: int) -> None:
    """Run the forward algorithm (Rabiner, 1989) on the first `n_steps` rows of features."""
    inputs, forward, out = state.inputs, state.forward, state.out
    log_likelihoods, n_states = forward.log_likelihoods, out.filtered_probs.shape[1]
    batch_start: Any = np.int64(0)  # A literal 0 would have the parts compiled twice.
    batch_stop = batch_start
    for row in range(n_steps):
        if row == batch_stop:
            batch_start = row
            batch_stop = row + (state.batch if n_steps - row >= state.batch else 1)
            evaluate_batch(inputs, state.features[batch_start:batch_stop])
        for lane in range(0, n_states, LANES):
            store(log_likelihoods, lane, load(forward.no_evidence, lane))
        present = state.present[row]
        has_evidence = add_inputs(inputs, row - batch_start, present, log_likelihoods)
        shannon, bayesian = condition(forward)
        out.valid[row] = has_evidence
        out.shannon[row] = shannon if has_evidence else 0.0
        out.bayesian[row] = bayesian if has_evidence else 0.0
        # The padding spills into the next rows, which are written later or not read.
        for lane in range(0, n_states, LANES):
            store(out.log_likelihoods, row * n_states + lane, load(log_likelihoods, lane))
            store(out.filtered_probs, row * n_states + lane, load(forward.filtered_probs, lane))
        _read_out(state.readout, forward.filtered_probs, out.p[row])
        if state.batch == 1:
            adapt_inputs(inputs, present, forward.filtered_probs)
        predict(forward)


@jit_inline
def _read_out(readout: _Readout, filtered_probs: np.ndarray, p: np.ndarray) -> None:
    """Write `p`, proportional to `gains * (filtered_probs @ weights) ** sharpness`."""
    masses, sharpness = readout.masses, readout.vars[0].sharpness
    multiply(readout.weights, filtered_probs, masses)
    if sharpness != 1:
        largest = 0.0
        for label in range(len(p)):
            largest = max(largest, masses[label])
        for label in range(len(p)):
            masses[label] = (masses[label] / largest) ** sharpness
    sums = broadcast(0.0)
    for lane in range(0, len(p), LANES):
        sums = sums + load(masses, lane) * load(readout.gains, lane)
    inverse = 1 / reduce_sum(sums)
    for label in range(len(p)):
        p[label] = min(masses[label] * readout.gains[label] * inverse, 1.0)
