"""Estimating overlapping responses by least squares (regression ERPs; Smith and Kutas, 2015).

    y(t) = sum over events e of b_type(e)(t - onset(e)) + noise,    b = (XᵀX + ridge I)⁻¹ XᵀY

The design X has one row per sample, and one column per event type and lag. It is sparse and never
built: an entry of XᵀX counts the pairs of events at one distance, and XᵀY sums epochs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from rtdecode._jit.decorators import jit
from rtdecode._utils.errors import UserError

MAX_UNKNOWNS = 20_000
_SINGULAR = 1e-7  # relative to the largest number of events


@dataclass(frozen=True)
class DeconvolutionResult:
    """The fitted responses and the design's diagnostics, by event type.

    Attributes
    ----------
    responses, averages : dict of str to ndarray, shape (n_lags, n_channels)
        The regression estimate and the plain average, in the samples' unit; zero without events.
    counts : dict of str to int
        The number of events that reach a usable sample.
    inflation : dict of str to float
        The variance inflation factor, against as many events without overlap. It is the median over
        means of a tenth of the longest window, since slow waves are the hardest to separate.
    confounded : list of (str, str)
        Pairs of types that the design cannot separate; a type is paired with itself if its own lags
        are collinear. Their responses are the minimum-norm solution.
    probed : dict of str to ndarray, shape (n_lags, n_probes)
        (XᵀX)⁻¹c for each probe c. Multiplied by X, it is each sample's weight in c'b.
    """

    responses: dict[str, np.ndarray]
    averages: dict[str, np.ndarray]
    counts: dict[str, int]
    inflation: dict[str, float]
    confounded: list[tuple[str, str]]
    probed: dict[str, np.ndarray]


class Deconvolution:
    """Accumulates the normal equations run by run, and solves them.

    Parameters
    ----------
    windows : mapping of str to (int, int)
        Each event type's first and last lag, in samples.
    n_channels : int
    """

    def __init__(self, windows: Mapping[str, tuple[int, int]], n_channels: int) -> None:
        self._names = list(windows)
        self._firsts = np.array([first for first, _ in windows.values()], dtype=np.int64)
        lengths = [last - first + 1 for first, last in windows.values()]
        self._edges = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        size = int(self._edges[-1])
        if size > MAX_UNKNOWNS:
            raise UserError(
                f"The regression has {size:,} unknowns per channel, where the limit is "
                f"{MAX_UNKNOWNS:,}. Use shorter windows, fewer event types or a lower rate."
            )
        # Differences along the diagonals of XᵀX, so that a pair of events costs two additions.
        self._gram_diffs = np.zeros((size + 1, size + 1), dtype=np.int32)
        self._sums = np.zeros((size, n_channels))
        self._coverage = np.zeros(size)  # how many events reach each column
        self._counts = np.zeros(len(windows), dtype=np.int64)

    def add(
        self,
        samples: np.ndarray,
        onsets: Mapping[str, np.ndarray],
        usable: np.ndarray | None = None,
    ) -> None:
        """Add one run.

        Parameters
        ----------
        samples : ndarray, shape (n_samples, n_channels)
        onsets : mapping of str to ndarray of int
            The sample indices of each type's events.
        usable : ndarray of bool, shape (n_samples,) | None
            The samples to fit. If None, all.
        """
        onsets_by_type = [np.asarray(onsets.get(name, ()), dtype=np.int64) for name in self._names]
        types = np.repeat(
            np.arange(len(onsets_by_type)), [len(events) for events in onsets_by_type]
        )
        starts = np.concatenate(onsets_by_type) + self._firsts[types]
        order = np.argsort(starts, kind="stable")
        usable = np.ones(len(samples), dtype=bool) if usable is None else usable
        segments = np.flatnonzero(np.diff(usable.astype(np.int8), prepend=0, append=0))
        _accumulate(
            np.ascontiguousarray(samples),
            segments.reshape(-1, 2),
            starts[order],
            types[order],
            self._edges,
            self._gram_diffs,
            self._sums,
            self._coverage,
            self._counts,
        )

    def solve(
        self,
        ridge: float = 0.0,
        diagnose: bool = True,
        probes: Sequence[tuple[str, np.ndarray]] = (),
    ) -> DeconvolutionResult:
        """Minimise |Y - X b|² + ridge |b|².

        Parameters
        ----------
        ridge : float
            Weighs as much as that many events with no response.
        diagnose : bool
            If False, `inflation` and `confounded` stay empty, which halves the work.
        probes : sequence of (str, ndarray of shape (n_lags,))
            Linear contrasts of the responses: an event type, and one weight per lag.

        Returns
        -------
        result : DeconvolutionResult
        """
        gram, coverage = self._gram(), self._coverage
        floor = _SINGULAR * max(1.0, coverage.max())
        inflation: dict[str, float] = {}
        confounded: list[tuple[str, str]] = []
        factor = _cholesky(gram, max(ridge, floor))
        weights = linalg.cho_solve((factor, True), self._sums, check_finite=False)
        if ridge < floor:
            # The floor only keeps the factorisation stable. One refinement undoes its shrinkage.
            weights += (floor - ridge) * linalg.cho_solve(
                (factor, True), weights, check_finite=False
            )
        probe_matrix = np.zeros((len(coverage), len(probes)))
        for column, (name, lag_weights) in enumerate(probes):
            probe_matrix[self._block(self._names.index(name)), column] = lag_weights
        probed = (
            linalg.cho_solve((factor, True), probe_matrix, check_finite=False)
            if probes
            else probe_matrix
        )
        if diagnose:
            if ridge > floor:
                del gram, factor
                factor = _cholesky(self._gram(), floor)
            inflation, confounded = self._diagnose(factor, coverage, floor)
        averages = self._sums / np.maximum(coverage, 1)[:, None]
        return DeconvolutionResult(
            {name: weights[self._block(i)] for i, name in enumerate(self._names)},
            {name: averages[self._block(i)] for i, name in enumerate(self._names)},
            dict(zip(self._names, self._counts.tolist(), strict=True)),
            inflation,
            confounded,
            {name: probed[self._block(i)] for i, name in enumerate(self._names)},
        )

    def _block(self, index: int) -> slice:
        return slice(self._edges[index], self._edges[index + 1])

    def _gram(self) -> np.ndarray:
        gram = self._gram_diffs[:-1, :-1].astype(np.float64)
        for row in range(1, len(gram)):
            gram[row, 1:] += gram[row - 1, :-1]
        return gram

    def _diagnose(
        self, factor: np.ndarray, coverage: np.ndarray, floor: float
    ) -> tuple[dict[str, float], list[tuple[str, str]]]:
        covariance, _ = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)
        # floor × covariance is the projection onto the null space of the design.
        variance = np.diag(covariance)
        unidentified = (floor * variance > 0.02) & (coverage > 0)
        inflation, deficient = {}, []
        span = max(1, int(np.diff(self._edges).max()) // 10)
        for index, name in enumerate(self._names):
            block = self._block(index)
            lags = block.start + np.flatnonzero(coverage[block])
            ratios = [
                # Only the lower triangle is filled.
                (2 * covariance[np.ix_(part, part)].sum() - variance[part].sum())
                / (1 / coverage[part]).sum()
                for part in np.array_split(lags, max(1, len(lags) // span))
                if len(part)
            ]
            inflation[name] = float(np.median(ratios)) if ratios else np.nan
            if ratios and unidentified[lags].mean() > 0.5:
                inflation[name] = np.inf
            if unidentified[block].any():
                deficient.append(index)
        pairs = [
            (a, b)
            for a, b in combinations(deficient, 2)
            if floor * np.abs(covariance[self._block(b), self._block(a)]).max() > 0.01
        ]
        pairs += [(a, a) for a in deficient if not any(a in pair for pair in pairs)]
        return inflation, [(self._names[a], self._names[b]) for a, b in pairs]


def superpose(into: np.ndarray, response: np.ndarray, starts: np.ndarray) -> None:
    """Add a response to a signal at each event, in place.

    Parameters
    ----------
    into : ndarray, shape (n_samples, n_channels)
    response : ndarray, shape (n_lags, n_channels)
    starts : ndarray of int, shape (n_events,)
        The sample of each event's first lag. What falls outside the signal is dropped.
    """
    for start in starts.tolist():
        first, stop = max(start, 0), min(start + len(response), len(into))
        if first < stop:
            into[first:stop] += response[first - start : stop - start]


def _cholesky(gram: np.ndarray, ridge: float) -> np.ndarray:
    """Factor in place. The transpose of a symmetric matrix is in LAPACK's order for free."""
    gram[np.diag_indices_from(gram)] += ridge
    return linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)


@jit
def _accumulate(
    samples: np.ndarray,
    segments: np.ndarray,
    starts: np.ndarray,
    types: np.ndarray,
    edges: np.ndarray,
    gram_diffs: np.ndarray,
    sums: np.ndarray,
    coverage: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add one run's XᵀY to `sums`, and the diagonal differences of its XᵀX to `gram_diffs`.

    Two events whose windows share the samples [first, stop) add 1 along one diagonal of XᵀX. That
    is stored as +1 at its start and -1 past its end. `starts` holds the sorted first samples of the
    windows, and `segments` (n_segments, 2) the bounds of the usable samples.
    """
    stops = starts + (edges[1:] - edges[:-1])[types]
    columns = edges[types] - starts  # Add a sample's number to get the event's column there.
    for event in range(len(starts)):
        counted = False
        segment = np.searchsorted(segments[:, 1], starts[event], side="right")
        while segment < len(segments) and segments[segment, 0] < stops[event]:
            begin = max(starts[event], segments[segment, 0])
            end = min(stops[event], segments[segment, 1])
            segment += 1
            counted = True
            for sample in range(begin, end):
                coverage[columns[event] + sample] += 1
                into, values = sums[columns[event] + sample], samples[sample]
                for channel in range(len(values)):
                    into[channel] += values[channel]
            for other in range(event, len(starts)):
                if starts[other] >= end:
                    break
                first, stop = max(begin, starts[other]), min(end, stops[other])
                if first < stop:
                    gram_diffs[columns[event] + first, columns[other] + first] += 1
                    gram_diffs[columns[event] + stop, columns[other] + stop] -= 1
                    if other != event:
                        gram_diffs[columns[other] + first, columns[event] + first] += 1
                        gram_diffs[columns[other] + stop, columns[event] + stop] -= 1
        counts[types[event]] += counted
