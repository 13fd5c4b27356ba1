import itertools

import numpy as np
import pytest

from rtdecode.signal.checks.channels import (
    MEMORY,
    ChannelReference,
    Fault,
    log_distances,
    window_layout,
)
from rtdecode.signal.design import FeatureGroup, design_front_end
from rtdecode.signal.extractor import FeatureExtractor
from rtdecode.signal.frontend import ArtefactLimits

RATE, CHANNELS = 128.0, tuple("ABCDE")
MIXING = np.random.default_rng(0).normal(10, 8, (5, 5))
COVARIANCE = MIXING.T @ MIXING


def sound(seconds, seed=1):
    return np.random.default_rng(seed).normal(size=(round(seconds * RATE), 5)) @ MIXING


def extractor(reference=None):
    guard = ArtefactLimits(precision=np.linalg.inv(COVARIANCE))
    groups = [FeatureGroup("band", 8, 30, "log_power")]
    front_end = design_front_end(CHANNELS, RATE, groups, step_rate=32, guard=guard)
    return FeatureExtractor(front_end.replace(cleaning=np.zeros((0, 6))), reference=reference)


def test_electrical_distances_are_the_variances_of_differences_under_any_reference():
    samples = sound(2)
    found = log_distances(np.cov(samples.T))
    for first, second in itertools.permutations(range(5), 2):
        difference = samples[:, first] - samples[:, second]
        assert found[first, second] == pytest.approx(np.log(difference.var(ddof=1)))
    np.testing.assert_allclose(log_distances(np.cov((samples - samples[:, [0]]).T)), found)


def test_the_kernel_averages_each_windows_log_distances():
    typical = log_distances(COVARIANCE)
    checked = extractor(
        ChannelReference(
            band=np.zeros((0, 6)), distances=typical, pattern_tolerance=0.3, gain_tolerance=0.4
        )
    )
    samples, expected = sound(6) * [1, 2, 1, 0.5, 1], typical.copy()
    checked.push(samples[:-4])
    checked.push(samples[-4:])
    window, stride = window_layout(RATE)
    for part in samples.reshape(-1, window, 5)[:, ::stride]:
        variances = (part[:, :, None] - part[:, None]).var(axis=0) + np.eye(5)
        expected += (1 - np.exp(-window / RATE / MEMORY)) * (np.log(variances) - expected)
    np.testing.assert_allclose(checked.channel_summary().recent, expected, atol=1e-8)
    changes = (expected - typical)[np.tril_indices(5, -1)]
    wanted = max(changes.std() / 0.3, abs(changes.mean()) / 2 / 0.4)
    assert checked.mismatch[0] == pytest.approx(wanted)


@pytest.mark.parametrize("fault", [Fault.BRIDGED, Fault.NOISE])
def test_what_is_not_eeg_is_not_valid_while_it_lasts(fault):
    white = np.random.default_rng(2).normal(size=sound(5).shape)
    faulty = sound(5)[:, [0]] + white if fault == Fault.BRIDGED else 20 * white
    checked = extractor()
    before, during = checked.push(sound(5)), checked.push(faulty)
    assert checked.channel_summary().fault == fault
    after = checked.push(sound(5))
    assert before.valid[64:].all() and not during.valid[32:].any() and after.valid[64:].all()


@pytest.mark.parametrize("gain", [0.1, 0.3, 3])
def test_another_gain_is_no_fault(gain):
    assert extractor().push(gain * sound(10)).valid[64:].all()
