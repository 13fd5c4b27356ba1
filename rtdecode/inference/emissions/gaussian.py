"""The Gaussian-mixture emission family: its parameters and its kernel."""

from typing import ClassVar, Literal, NamedTuple

import numpy as np

from rtdecode._jit.block_sparse import BlockSparseMatrix, multiply, multiply_four, to_block_sparse
from rtdecode._jit.decorators import jit_inline
from rtdecode._jit.simd import (
    LANES,
    aligned_zeros,
    broadcast,
    load,
    pad_rows,
    padded,
    reduce_sum,
    store,
    sum_rows,
)
from rtdecode._utils.parameters import Parameters

Covariance = Literal["shared", "full", "diagonal"]

_MAX_DISTANCE = 1e280  # Squared distances that sum to more, or to NaN, are no evidence.


class GaussianEmissions(Parameters, frozen=True, kw_only=True):
    """Gaussian mixtures over the features of one input. Several states may share a mixture.

    Parameters
    ----------
    covariance : "shared" | "full" | "diagonal"
        One covariance for all components, a full one for each, or variances for each.
    means : ndarray, shape (n_components, n_features)
        The mean of each component.
    whiteners : ndarray
        Inverse Cholesky factors of the covariances, lower triangular, of shape
        (1, n_features, n_features) if shared and (n_components, n_features, n_features) if full.
        If diagonal, inverse standard deviations of shape (n_components, n_features).
    weights : ndarray, shape (n_components,)
        Each component's weight in its mixture.
    mixture_of : ndarray of int, shape (n_components,)
        Each component's mixture, counting up from 0.
    mixture_of_state : ndarray of int, shape (n_states,)
        The mixture that each state emits from.
    tempering : float
        A factor on the log likelihood, which allows for the dependence of successive steps.
    drift_time : float | None
        The time constant in seconds with which a slow offset of the features is tracked.
    drifting : ndarray, shape (n_features,) | None
        1 for the features that are tracked, and 0 for the others. If None, all are.
    """

    # Not a field: stored emissions that name no family are Gaussian.
    family: ClassVar[str] = "gaussian"

    covariance: Covariance
    means: np.ndarray
    whiteners: np.ndarray
    weights: np.ndarray
    mixture_of: np.ndarray
    mixture_of_state: np.ndarray
    tempering: float = 1.0
    drift_time: float | None = None
    drifting: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.freeze("means", (None, None))
        n_components, n_features = self.means.shape
        self.require(n_components and n_features, "needs a component and a feature")
        if self.covariance == "diagonal":
            self.freeze("whiteners", (n_components, n_features))
        else:
            n_whiteners = 1 if self.covariance == "shared" else n_components
            self.freeze("whiteners", (n_whiteners, n_features, n_features))
            self.require(not np.triu(self.whiteners, 1).any(), "whiteners must be lower triangular")
        self.require((self.scales > 0).all(), "whiteners need a positive diagonal")
        self.freeze("weights", (n_components,))
        self.freeze("mixture_of", (n_components,), np.int64)
        self.freeze("mixture_of_state", (None,), np.int64)
        self.require(
            self.mixture_of[0] == 0 and np.isin(np.diff(self.mixture_of), (0, 1)).all(),
            "mixture_of must count up from 0",
        )
        self.require(
            (self.weights > 0).all() and np.allclose(np.bincount(self.mixture_of, self.weights), 1),
            "the weights of each mixture must be positive and sum to 1",
        )
        self.require(
            np.isin(self.mixture_of_state, self.mixture_of).all(), "a state names no mixture"
        )
        self.require(0 <= self.tempering <= 1000, "tempering must be 0 to 1000")
        self.require(self.drift_time is None or self.drift_time > 0, "drift_time must be positive")
        if self.drifting is not None:
            self.freeze("drifting", (n_features,))
            self.require(np.isin(self.drifting, (0, 1)).all(), "drifting must hold 0 or 1")

    @classmethod
    def from_covariances(
        cls,
        means: np.ndarray,
        covariances: np.ndarray,
        covariance: Covariance,
        *,
        weights: np.ndarray | None = None,
        mixture_of: np.ndarray | None = None,
        mixture_of_state: np.ndarray | None = None,
        tempering: float = 1.0,
        drift_time: float | None = None,
        drifting: np.ndarray | None = None,
    ) -> "GaussianEmissions":
        """Build the emissions from covariances instead of whiteners.

        Parameters
        ----------
        means : ndarray, shape (n_components, n_features)
            The mean of each component.
        covariances : ndarray
            Shape (n_features, n_features) if shared, (n_components, n_features, n_features) if
            full, and (n_components, n_features) if diagonal.
        covariance, tempering, drift_time, drifting
            As for the class.
        weights, mixture_of, mixture_of_state : ndarray | None
            As for the class. By default each state has one component of its own.

        Returns
        -------
        emissions : GaussianEmissions
        """
        if covariance == "diagonal":
            whiteners = 1 / np.sqrt(covariances)
        else:
            whiteners = whitener(np.reshape(covariances, (-1, *np.shape(covariances)[-2:])))
        mixture_of = np.arange(len(means)) if mixture_of is None else mixture_of
        return cls(
            covariance=covariance,
            means=means,
            whiteners=whiteners,
            weights=np.ones(len(means)) if weights is None else weights,
            mixture_of=mixture_of,
            mixture_of_state=np.unique(mixture_of)
            if mixture_of_state is None
            else mixture_of_state,
            tempering=float(tempering),
            drift_time=drift_time,
            drifting=drifting,
        )

    @property
    def n_states(self) -> int:
        return len(self.mixture_of_state)

    @property
    def n_features(self) -> int:
        return self.means.shape[1]

    @property
    def scales(self) -> np.ndarray:
        """The whiteners' diagonals."""
        if self.covariance == "diagonal":
            return self.whiteners
        return np.diagonal(self.whiteners, axis1=1, axis2=2)


def whitener(covariance: np.ndarray) -> np.ndarray:
    """Compute the inverse Cholesky factor of a covariance matrix, or of a stack of them.

    Parameters
    ----------
    covariance : ndarray, shape (..., n_features, n_features)
        Positive definite matrices.

    Returns
    -------
    whitener : ndarray, shape (..., n_features, n_features)
        The lower triangular W for which `W @ covariance @ W.T` is the identity.
    """
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))


def state_means(emissions: GaussianEmissions, means: np.ndarray | None = None) -> np.ndarray:
    """Return the expected features in each state, shape (n_states, n_features).

    `means`, if given, stand in for those of the components.
    """
    weighted = emissions.weights[:, None] * (emissions.means if means is None else means)
    firsts = np.flatnonzero(np.diff(emissions.mixture_of, prepend=-1))
    return np.add.reduceat(weighted, firsts)[emissions.mixture_of_state]


def state_peaks(emissions: GaussianEmissions) -> np.ndarray:
    """Return the log of the sum of each state's component peaks, shape (n_states,)."""
    firsts = np.flatnonzero(np.diff(emissions.mixture_of, prepend=-1))
    return np.logaddexp.reduceat(_log_scales(emissions), firsts)[emissions.mixture_of_state]


def _log_scales(emissions: GaussianEmissions) -> np.ndarray:
    log_scales = np.log(emissions.weights) + np.log(emissions.scales).sum(axis=1)
    return log_scales - emissions.n_features / 2 * np.log(2 * np.pi)


def whitened_means(emissions: GaussianEmissions, means: np.ndarray) -> np.ndarray:
    """Whiten `means`, shape (n_components, n_features), each by its component's whitener."""
    if emissions.covariance == "diagonal":
        return emissions.whiteners * means
    return (emissions.whiteners @ means[:, :, None])[:, :, 0]


class GaussianState(NamedTuple):
    """The arrays that `evaluate` works on."""

    starts: np.ndarray  # (n_components,): where each begins in a row of `whitened`
    log_scales: np.ndarray  # (n_components_padded,): log of weight times normalising constant
    mixture_of: np.ndarray  # empty if each component is a mixture of its own
    whitening: BlockSparseMatrix  # the whiteners, stacked; the identity if they are diagonal
    centres: np.ndarray  # (n_components, n_features_padded): the whitened means
    scales: np.ndarray  # like `centres`: inverse standard deviations; no rows unless diagonal
    mixture_of_state: np.ndarray
    whitened: np.ndarray  # (4, n_whiteners * n_features_padded)
    squares: np.ndarray  # (n_components_padded, LANES): the parts of each squared distance
    log_densities: np.ndarray  # (n_components_padded,): of the components, then of the mixtures


def make_state(emissions: GaussianEmissions) -> GaussianState:
    """Lay the parameters out for `evaluate`."""
    n_components, n_features = emissions.means.shape
    if emissions.covariance == "diagonal":
        whiteners, scales = np.eye(n_features)[None], emissions.whiteners
    else:
        whiteners, scales = emissions.whiteners, np.zeros((0, n_features))
    has_mixtures = emissions.mixture_of[-1] + 1 < n_components
    return GaussianState(
        np.arange(n_components) % len(whiteners) * padded(n_features),
        pad_rows(_log_scales(emissions)),
        emissions.mixture_of[: n_components * has_mixtures].astype(np.uint32),
        to_block_sparse((matrix, 0) for matrix in whiteners),
        pad_rows(whitened_means(emissions, emissions.means)),
        pad_rows(scales),
        emissions.mixture_of_state.astype(np.uint32),
        whitened=aligned_zeros(4, len(whiteners) * padded(n_features)),
        squares=aligned_zeros(padded(n_components), LANES),
        log_densities=aligned_zeros(padded(n_components)),
    )


@jit_inline
def evaluate(state: GaussianState, features: np.ndarray, log_likelihoods: np.ndarray) -> None:
    """Write log p(x | state) for one step or four, as `EmissionFamily.evaluate` describes.

    This is the mixture density of Rabiner (1989). With the weights w, means m and whiteners W of
    the components k in a state's mixture, and D features:

        p(x | state) = sum_k w[k] det(W[k]) (2 pi)^(-D/2) exp(-|W[k] x - W[k] m[k]|^2 / 2)
    """
    if len(features) == 4:
        multiply_four(state.whitening, features, state.whitened)
    else:
        multiply(state.whitening, features[0], state.whitened[0])
    for step in range(len(features)):
        if _evaluate_mixtures(state, state.whitened[step]):
            for hidden in range(len(state.mixture_of_state)):
                log_likelihoods[step, hidden] = state.log_densities[state.mixture_of_state[hidden]]
        else:
            log_likelihoods[step, 0] = np.nan


@jit_inline
def _evaluate_mixtures(state: GaussianState, whitened: np.ndarray) -> bool:
    """Write each mixture's log density. Return False if a distance overflows or is NaN."""
    n_padded, is_diagonal = state.centres.shape[1], len(state.scales) > 0
    for index in range(len(state.starts)):
        squares, lane = broadcast(0.0), np.int64(0)
        while lane < n_padded:
            value = load(whitened, state.starts[index] + lane)
            if is_diagonal:
                value = value * load(state.scales, index * n_padded + lane)
            residual = value - load(state.centres, index * n_padded + lane)
            squares, lane = squares + residual * residual, lane + LANES
        store(state.squares, index * LANES, squares)
    total, log_densities = broadcast(0.0), state.log_densities
    for first in range(0, len(log_densities), LANES):
        distances = sum_rows(state.squares, first * LANES)
        store(log_densities, first, load(state.log_scales, first) - distances * broadcast(0.5))
        total = total + distances
    for index in range(1, len(state.mixture_of)):
        mixture, log_density = state.mixture_of[index], log_densities[index]
        if mixture == state.mixture_of[index - 1]:
            log_density = np.logaddexp(log_density, log_densities[mixture])
        log_densities[mixture] = log_density
    is_finite: bool = reduce_sum(total) < _MAX_DISTANCE
    return is_finite
