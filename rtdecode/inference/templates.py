"""Trial-locked classes: a mean for each time point, and noise correlated over space and time.

With the Cholesky factor of the trial's covariance, the whitened innovations come one step at a
time, so the recursion equals the batch Gaussian classifier on every prefix of the trial.
"""

import numpy as np

from rtdecode.compiled import vectorised
from rtdecode.inference.filter import Filtered
from rtdecode.inference.paths import normalise_exp
from rtdecode.limits import MAX_TRIAL_VALUES, check_limit
from rtdecode.parameters import Parameters


class Templates(Parameters, frozen=True, kw_only=True):
    """C classes over T steps of D features.

    `means` is (C, T, D). `whiteners` are lower-triangular inverse Cholesky factors over the trial
    laid out step by step: (1, TD, TD) if the classes share their noise, else (C, TD, TD).
    Features first pass through `clip * tanh(x / clip)`, which tames outliers. After step t the
    posterior is `softmax(log(prior) + sharpness[t] * log likelihood + bias[t])`.
    """

    means: np.ndarray
    whiteners: np.ndarray
    prior: np.ndarray
    sharpness: np.ndarray
    bias: np.ndarray
    clip: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.seal("means", (None, None, None))
        classes, steps, features = self.means.shape
        size = steps * features
        check_limit("values in a trial (steps × features)", size, MAX_TRIAL_VALUES)
        self.require(classes and size, "needs a class, a step and a feature")
        self.seal("whiteners", (None, size, size))
        self.require(len(self.whiteners) in (1, classes), "needs one whitener, or one a class")
        self.require(not np.triu(self.whiteners, 1).any(), "whiteners must be lower triangular")
        diagonals = np.diagonal(self.whiteners, axis1=1, axis2=2)
        self.require((diagonals > 0).all(), "whiteners need a positive diagonal")
        self.seal_distributions("prior", (classes,))
        self.require((self.prior > 0).all(), "prior must be positive")
        self.seal("sharpness", (steps,))
        self.require(((self.sharpness >= 0) & (self.sharpness <= 1000)).all(), "bad sharpness")
        self.seal("bias", (steps, classes))
        if self.clip is not None:
            self.seal("clip", (features,))
            self.require((self.clip > 0).all(), "clip must be positive")


class TemplateFilter:
    """The evidence of one trial. `log_likelihoods` in its results are sums since the start."""

    def __init__(self, templates: Templates) -> None:
        self._templates = templates
        classes, steps, features = templates.means.shape
        self._log_scales = np.log(np.diagonal(templates.whiteners, axis1=1, axis2=2)).copy()
        self._residuals = np.zeros((classes, steps * features))
        self._sums, self._probs = np.zeros(classes), np.zeros(classes)
        self._counts = np.zeros(2, dtype=np.int64)  # steps taken, and how many were valid
        self.reweigh(np.ones(classes))
        self.reset()
        self.run(np.zeros((0, features)), np.zeros((0, 1), dtype=bool))

    def reset(self) -> None:
        self._sums[:], self._counts[:], self._probs[:] = 0, 0, self._prior

    def reweigh(self, factors: np.ndarray) -> None:
        weights = np.maximum(self._templates.prior * factors / factors.max(), 1e-300)
        self._prior = weights / weights.sum()

    def run(self, features: np.ndarray, present: np.ndarray) -> Filtered:
        """Take the next steps: features (n, D), and whether each input was there (n, inputs)."""
        templates, classes = self._templates, len(self._sums)
        if self._counts[0] + len(features) > len(templates.sharpness):
            raise ValueError("more steps than the trial has")
        if templates.clip is not None:
            features = templates.clip * np.tanh(features / templates.clip)
        out = Filtered.zeros(len(features), classes, classes)
        out.valid[:] = present.all(axis=1) & (np.abs(features) < 1e30).all(axis=1)
        _accumulate(
            (templates.means, templates.whiteners, templates.sharpness, templates.bias),
            (self._log_scales, self._prior),
            (self._residuals, self._sums, self._probs, self._counts),
            np.array(features, dtype=np.float64, order="C"),
            tuple(out),
        )
        return out


@vectorised
def _accumulate(
    fitted: tuple, derived: tuple, trial: tuple, features: np.ndarray, out: tuple
) -> None:
    means, whiteners, sharpness, bias = fitted
    log_scales, prior = derived
    residuals, sums, probs, counts = trial
    p, shannon, bayesian, valid, filtered, log_likelihoods = out
    classes, _, size = means.shape
    scores = np.zeros(classes)
    for row in range(len(features)):
        step = counts[0]
        for label in range(classes):
            which, residual = label % len(whiteners), residuals[label]
            scores[label] = 0.0
            for feature in range(size):
                at = step * size + feature
                weights = whiteners[which, at]
                explained = 0.0
                for earlier in range(at):
                    explained += weights[earlier] * residual[earlier]
                if not valid[row]:
                    residual[at] = -explained / weights[at]  # what the past predicts
                    continue
                residual[at] = features[row, feature] - means[label, step, feature]
                innovation = explained + weights[at] * residual[at]
                scores[label] += log_scales[which, at] - (innovation**2 + np.log(2 * np.pi)) / 2
        counts[0] += 1
        if valid[row] and np.isfinite(scores.sum()):
            counts[1] += 1
            after = p[row]
            for label in range(classes):
                sums[label] += scores[label]
                scores[label] += np.log(probs[label])
                after[label] = np.log(prior[label]) + sharpness[step] * sums[label]
                after[label] += bias[step, label] * counts[1] / counts[0]
                filtered[row, label] = after[label]
            shannon[row] = -normalise_exp(scores)
            log_whole, divergence = normalise_exp(after), 0.0
            for label in range(classes):
                if probs[label] > 0:
                    log_after = filtered[row, label] - log_whole
                    divergence += probs[label] * (np.log(probs[label]) - log_after)
                probs[label] = after[label]
            bayesian[row] = max(divergence, 0.0)
        else:
            valid[row] = False
        for label in range(classes):
            p[row, label] = filtered[row, label] = probs[label]
            log_likelihoods[row, label] = sums[label]
