"""A rotated or reversed armband. All signals are simulated."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import rtcalibrate
from rtdecode.data import Signal
from rtdecode.decoder.decoder import Decoder
from rtdecode.decoder.offline import decode_chunks, decode_recording, decoder_for
from rtdecode.decoder.steps import Steps
from rtdecode.model import load_model, save_model
from rtdecode.signal.checks.armband import ArmbandReference
from rtdecode.signal.design import FeatureGroup, design_front_end
from rtdecode.signal.extractor import FeatureExtractor
from rtdecode.simulation import simulate
from tests.support.fitted import true_classes

ROTATED, REVERSED = np.roll(np.arange(8), 2), np.arange(8)[::-1]


@functools.cache
def model():
    first = simulate("gestures", seconds=100)
    return rtcalibrate.calibrate(first, "gestures", overrides={"validation.folds": 2})


def later(seed, order=slice(None), **options):
    recording = simulate("gestures", seconds=100, seed=seed, **options)
    signal = Signal.from_array(recording.main.info, recording.main.read()[:, order])
    return replace(recording, signals=(signal,))


def accuracy(recording, steps):
    labels = true_classes(model(), recording, steps.t)
    is_right = steps.p.argmax(axis=1) == labels
    return np.mean([is_right[labels == label].mean() for label in np.unique(labels)])


def test_the_kernel_averages_each_orders_distance_from_the_nearest_pattern():
    rng = np.random.default_rng(0)
    reference = ArmbandReference(patterns=rng.normal(size=(4, 6)), error=0.2)
    front_end = design_front_end(list("ABCDEF"), 200, [FeatureGroup("all")])
    extractor = FeatureExtractor(front_end.replace(cleaning=np.zeros((0, 6))), reference=reference)
    samples = rng.normal(size=(30, 50, 6)) * rng.uniform(1, 9, (30, 1, 6))
    extractor.push(samples.reshape(-1, 6))

    logs, state = np.log(samples.var(axis=1)), extractor._pipeline.channels.armband
    logs -= logs.mean(axis=1, keepdims=True)
    assert len({tuple(order) for order in state.orders}) == 12
    for order, found in zip(state.orders, state.errors, strict=True):
        nearest = cdist(logs[:, order], reference.patterns, "sqeuclidean").min(axis=1) / 6
        assert found == pytest.approx((20 * 0.2 + nearest.sum()) / 50)


@pytest.mark.parametrize("day", [0, 1, 2])
def test_an_armband_in_its_place_is_not_called_rotated(day, caplog):
    steps = decode_recording(model(), later(1, day=day))
    assert "armband looks" not in caplog.text and steps.valid.mean() > 0.9


@pytest.mark.parametrize(
    ("order", "words"),
    [(ROTATED, "rotated: EMG3 sits where EMG1 did"), (REVERSED, "reversed: EMG8 sits where EMG1")],
)
def test_a_moved_armband_is_named_and_leaves_the_posterior_unsure(order, words, caplog):
    steps = decode_recording(model(), later(1, order))
    assert words in caplog.text
    assert steps.fit[steps.t > 10].max() < 0.7 and steps.p[steps.t > 10].max() < 0.9


def test_adaptation_recovers_and_its_saved_model_expects_the_new_place(tmp_path):
    recording, following = later(1, ROTATED), later(2, ROTATED)
    decoder = decoder_for(model(), recording, adapt=True)
    steps = Steps.join(list(decode_chunks(decoder, recording)))
    assert accuracy(recording, decode_recording(model(), recording)) < 0.4
    assert accuracy(recording, steps) > 0.6 and steps.fit[-1] > 0.9

    save_model(decoder.adapted_model(), tmp_path / "rotated.rtm")
    saved = Decoder(load_model(tmp_path / "rotated.rtm"), [following.main.info])
    assert accuracy(following, saved.push(following.main.read())) > 0.8
    assert saved.fit_report().cause is None
