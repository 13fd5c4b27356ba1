"""A visual oddball: frequent non-targets, and rare targets that evoke an N2 and a P3."""

import numpy as np

from rtdecode.data import Marker, Recording
from rtdecode.simulation.session import Session, bump

_BLOCK_LENGTH = 5  # One stimulus of each block is the target.


def simulate(session: Session) -> Recording:
    """Simulate a run with the markers `nontarget` and `target`."""
    rng = session.rng
    n_blocks = int(session.seconds / 0.6 / _BLOCK_LENGTH) + 1
    onsets = 0.4 + np.cumsum(rng.uniform(0.6, 0.8, n_blocks * _BLOCK_LENGTH))
    targets = (np.arange(_BLOCK_LENGTH) == rng.integers(_BLOCK_LENGTH, size=(n_blocks, 1))).ravel()
    within = onsets < session.seconds - 1
    onsets, targets = np.round(onsets[within] * session.rate) / session.rate, targets[within]

    eeg = session.background()
    traits = session.traits("erp")
    # Site, latency and sigma in seconds, and the height in µV for non-targets and for targets.
    for site, latency, sigma, nontarget_height, target_height in (
        ("Oz", 0.10, 0.020, 5.0, 5.0),
        ("PO7", 0.17, 0.025, -5.0, -6.0),
        ("PO8", 0.17, 0.025, -5.0, -6.0),
        ("FCz", 0.24, 0.035, -1.0, -9.0),
        ("Pz", 0.38, 0.090, 1.5, 21.0),
    ):
        wave = bump(latency * traits.uniform(0.92, 1.08), sigma)
        gains = np.where(targets, target_height, nontarget_height) * traits.uniform(0.8, 1.2)
        gains = gains * rng.gamma(16, 1 / 16, len(onsets))
        jittered = onsets + rng.normal(0, 0.05 * latency, len(onsets))
        session.evoke(eeg, session.pattern(site, depth=0.5), jittered, wave, gains)
    names = np.where(targets, "target", "nontarget").tolist()
    return session.recording(eeg, map(Marker, onsets.tolist(), names))
