"""The roving paradigm of Ostwald et al. (2012): trains of two stimuli take turns.

A train's first stimulus is marked `deviant` and the others `standard`, so the stimulus changes
at each `deviant`. Two sources respond in proportion to Bayesian surprise, and one to the change.
"""

import numpy as np
from scipy.special import betaln, digamma

from rtdecode.recordings.recording import Recording
from rtdecode.recordings.simulate.session import Session, bump
from rtdecode.signal.info import Marker

TAU = 4.0
INTERVAL = 0.65
TRAIN_LENGTHS = (2, 4, 8, 16)


def simulate(session: Session) -> Recording:
    onsets = np.arange(1.0, session.seconds - 0.7, INTERVAL)
    onsets = np.round(onsets * session.rate) / session.rate
    lengths = [session.rng.permutation(TRAIN_LENGTHS) for _ in range(len(onsets) // 30 + 1)]
    trains = np.concatenate(lengths)
    symbols = np.repeat(np.arange(len(trains)) % 2, trains)[: len(onsets)]
    changes = np.diff(symbols, prepend=0) != 0
    surprise = bayesian_surprise(symbols, TAU)

    eeg = session.background()
    traits = session.traits("roving")
    for under, depth, latency, width, gains in (
        ("CP4", 0.4, 0.05, 0.012, 4.0 + symbols),  # S1
        ("C6", 0.4, 0.14, 0.025, -3.0 - 16 * surprise),  # right S2
        ("C5", 0.4, 0.15, 0.025, np.full(len(onsets), -2.5)),  # left S2
        ("F6", 0.4, 0.25, 0.035, 7.0 * changes),  # right inferior frontal gyrus
        ("Cz", 0.65, 0.36, 0.055, 1.0 + 14 * surprise),  # cingulate
    ):
        wave = bump(latency + traits.normal(0, 0.004), width)
        pattern = traits.uniform(0.85, 1.15) * session.pattern(under, depth)
        session.evoke(eeg, pattern, onsets, wave, gains)
    names = np.where(changes, "deviant", "standard").tolist()
    return session.recording(eeg, map(Marker, onsets.tolist(), names))


def bayesian_surprise(symbols: np.ndarray, tau: float) -> np.ndarray:
    """KL(before ‖ after) of a Beta belief whose counts fade, for each of the symbols 0 and 1.

    Kept apart from the product's learners, so that it is an independent truth to test them on.
    """
    counts = np.zeros((len(symbols) + 1, 2))
    for index, symbol in enumerate(symbols):
        counts[index + 1] = np.exp(-1 / tau) * counts[index]
        counts[index + 1, symbol] += 1
    before, after = 1 + counts[:-1], 1 + counts[1:]
    expected_logs = digamma(before) - digamma(before.sum(axis=1, keepdims=True))
    return betaln(*after.T) - betaln(*before.T) + np.sum((before - after) * expected_logs, axis=1)
