import numpy as np
import pytest
from scipy.signal import lfilter

import rtcalibrate
from rtdecode.decoder.offline import decode_recording
from rtdecode.io import read_recording
from rtdecode.signal.checks.channels import ChannelReference, log_distances
from rtdecode.signal.checks.noise import white_autocorrelation
from rtdecode.signal.design import FeatureGroup, band_sections, design_front_end
from rtdecode.signal.extractor import FeatureExtractor

RATE = 256.0


def noise(seconds, n_channels, correlation=0.0, pole=0.0, seed=0):
    """Noise with this correlation between any two channels. A pole near 1 makes it red."""
    white = np.random.default_rng(seed).normal(size=(round(seconds * RATE), n_channels + 1))
    mixed = np.sqrt(1 - correlation) * white[:, 1:] + np.sqrt(correlation) * white[:, :1]
    return 20 * lfilter([np.sqrt(1 - pole**2)], [1, -pole], mixed, axis=0)


def valid(samples, typical):
    """For a calibration whose channels had the correlation `typical`."""
    names = [f"E{index}" for index in range(samples.shape[1])]
    correlations = typical + (1 - typical) * np.eye(len(names))
    # Neighbours are a little more alike, so that the channels form several pairs.
    correlations += 0.01 * (np.eye(len(names), k=1) + np.eye(len(names), k=-1))
    reference = ChannelReference(
        band=band_sections(5, 25, RATE, 2),
        distances=log_distances(correlations),
        pattern_tolerance=1.0,
        gain_tolerance=1.0,
        correlations=correlations,
    )
    front_end = design_front_end(names, RATE, [FeatureGroup("", 8, 30, "log_power")], step_rate=32)
    return FeatureExtractor(front_end, reference=reference).push(samples).valid


@pytest.mark.parametrize(("rate", "work_rate"), [(256, 256), (512, 128), (250, 128)])
def test_the_autocorrelation_of_cleaned_white_noise_is_foreseen(rate, work_rate):
    front_end = design_front_end(["Cz"], rate, [FeatureGroup("all")], work_rate=work_rate)
    white = np.random.default_rng(0).normal(0, 10, (200 * rate, 1))
    (cleaned,) = FeatureExtractor(front_end).push(white).values.T
    measured = np.corrcoef(cleaned[1:], cleaned[:-1])[0, 1]
    assert white_autocorrelation(front_end) == pytest.approx(measured, abs=0.03)


@pytest.mark.parametrize(("pole", "seconds"), [(0.0, 1), (0.95, 4)])
def test_noise_of_any_colour_is_soon_not_valid(pole, seconds):
    assert not valid(noise(30, 16, pole=pole), typical=0.9)[32 * seconds :].any()


def test_a_far_noisier_recording_stays_valid():
    samples = noise(60, 16, correlation=0.9, pole=0.9) + 1.5 * noise(60, 16, pole=0.9, seed=1)
    assert valid(samples, typical=0.9)[32:].all()


def test_a_few_dry_electrodes_that_are_little_alike_stay_valid():
    assert valid(noise(300, 4, correlation=0.25, pole=0.35), typical=0.4)[32:].all()


def test_later_runs_of_a_real_headband_stay_valid(data):
    first, *_, last = sorted((data / "muse-p300").glob("*.csv"))
    model = rtcalibrate.calibrate(first, "erp", overrides={"validation.folds": 2})
    assert decode_recording(model, read_recording(last)).valid.mean() > 0.9
