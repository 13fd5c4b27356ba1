"""Taking each kind of feature as separate evidence, and weighing them on held-out data.

The kinds are independent given the state, so the log likelihood is a sum with one term per kind.
A term's weight divides that kind's block of the shared covariance.
"""

from collections.abc import Callable, Mapping

import numpy as np

from rtcalibrate.fitting.emissions.gaussian import shrunk
from rtdecode.inference.emissions.gaussian import GaussianEmissions
from rtdecode.signal.frontend import FrontEnd

_FEW_FEATURES = 20  # beyond this many, the odds of the shrinkage grow in proportion
_STEP, _MOST_STEPS = 2.0, 3  # of a weight, away from its usual value
# A penalty in nats per step and squared log factor, since one day's best weights may not last.
_PENALTY = 0.04

Weights = dict[str, float]


def separate_kinds(covariance: np.ndarray, front_end: FrontEnd, shrinkage: float) -> np.ndarray:
    """The covariance with zeros between kinds, and each kind's block shrunk for its size."""
    kinds, separated = np.array(front_end.kind_names), np.zeros_like(covariance)
    for kind in set(front_end.kind_names):
        block = np.ix_(kinds == kind, kinds == kind)
        pull = shrinkage * max(len(block[0]) / _FEW_FEATURES, 1)
        separated[block] = shrunk(covariance[block], pull / (pull + 1 - shrinkage))
    return separated


def usual_weights(front_end: FrontEnd) -> Weights:
    """The kinds that average power describe the same rhythms, so they share a weight of 1.

    A covariance leaves half its share to the others, since its many means are fitted on few cues.
    """
    kinds = dict(zip(front_end.kind_names, front_end.kinds, strict=True))
    n_powers = sum(kind.delay > 0 for kind in kinds.values())
    weights = {name: 1 / n_powers if kind.delay else 1.0 for name, kind in kinds.items()}
    if "covariance" in weights and len(weights) > 1:
        weights["covariance"] /= 2
        for name in [name for name, kind in kinds.items() if kind.delay and name != "covariance"]:
            weights[name] += weights["covariance"] / (n_powers - 1)
    return weights


def with_weights(
    emissions: GaussianEmissions, front_end: FrontEnd, weights: Mapping[str, float]
) -> GaussianEmissions:
    """Multiply each kind's term of the log likelihood by its weight."""
    scales = np.sqrt([weights[kind] for kind in front_end.kind_names])
    return emissions.replace(whiteners=emissions.whiteners * scales)


def best_weights(usual: Weights, held_out_loss: Callable[[Weights], float]) -> Weights:
    """Halve or double one weight after another, while the penalised loss falls."""

    def cost(weights: Weights) -> float:
        away = sum(np.log(weights[kind] / usual[kind]) ** 2 for kind in usual)
        return held_out_loss(weights) + _PENALTY * float(away)

    best, least = usual, cost(usual)
    for kind in usual:
        for step in (1 / _STEP, _STEP):
            for _ in range(_MOST_STEPS):
                weights = best | {kind: best[kind] * step}
                if (tried := cost(weights)) >= least:
                    break
                best, least = weights, tried
            if best[kind] != usual[kind]:
                break
    return best
