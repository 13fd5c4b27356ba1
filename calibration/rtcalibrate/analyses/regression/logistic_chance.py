"""How large a logistic R² gets by chance, at the best of many fits."""

import numpy as np

from rtcalibrate.analyses.regression.logistic import fit_logistic, score_directions

_REFITTED_VALUES = 12_000  # trials × free parameters², a permutation
_MOST_REFITS = 16
_PERMUTATIONS_AT_ONCE = 128


def shuffles_within_runs(
    labels: np.ndarray, runs: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, trials). Differences between runs stay, and so cannot pass for an effect."""
    shuffled = np.tile(labels.astype(np.int16), (count, 1))
    for run in np.unique(runs):
        shuffled[:, runs == run] = rng.permuted(shuffled[:, runs == run], axis=1)
    return shuffled


def largest_r2(predictors: np.ndarray, shuffles: np.ndarray, penalty: float) -> np.ndarray:
    """For each row of `shuffles`, the highest R² among the fits (fits, predictors, trials).

    The score statistic, one matrix product, ranks the fits, and only the leaders are fitted. It
    converges on the likelihood ratio, so the more trials there are, the fewer need to be.
    """
    fits, width, trials = predictors.shape
    sizes = np.bincount(shuffles[0])
    refits = _REFITTED_VALUES // (trials * (len(sizes) - 1) ** 2)
    refits = int(np.clip(refits, 1, min(_MOST_REFITS, fits)))
    directions = score_directions(predictors, shuffles[0], penalty).astype(np.float32)
    directions = directions.reshape(-1, trials)
    maxima = []
    for start in range(0, len(shuffles), _PERMUTATIONS_AT_ONCE):
        some = shuffles[start : start + _PERMUTATIONS_AT_ONCE]
        scores = sum(
            ((some == label).astype(np.float32) @ directions.T) ** 2 / size
            for label, size in enumerate(sizes)
        )
        ranking = np.argsort(-np.reshape(scores, (len(some), fits, width)).sum(axis=-1))
        for labels, leaders in zip(some, ranking[:, :refits], strict=True):
            maxima.append(fit_logistic(predictors[leaders], labels, penalty).r2.max())
    return np.array(maxima)
