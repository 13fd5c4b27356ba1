import math

from rtdecode.inference.learners import Learners, Surprise


def sequence_surprise(symbols, n_symbols=2, tau=math.inf, over="symbols"):
    """One new learner's surprise at each stimulus, shape (stimuli,)."""
    shannon, bayesian = Learners(n_symbols, [tau], over).run(symbols)
    return Surprise(shannon[:, 0], bayesian[:, 0])
