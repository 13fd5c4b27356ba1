"""Covariance features and their re-centring, against pyRiemann."""

import numpy as np
import pytest
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space, untangent_space
from scipy.signal import lfilter

from rtcalibrate.fitting.covariance import whiten_mean
from rtdecode import SignalInfo, UserError
from rtdecode._jit.decorators import jit
from rtdecode.signal.design import FeatureGroup, design_front_end
from rtdecode.signal.extractor import FeatureExtractor, Features
from rtdecode.signal.features import recentring
from rtdecode.signal.features.covariance import RIDGE
from rtdecode.signal.features.gain_control import TOLERATED
from rtdecode.signal.features.recentring import PRIOR_SECONDS, make_recentring_state
from tests.support.engine import CHANNELS, RATE, noise

SIZE, WIDTH = 4, 10
SPATIAL = np.random.default_rng(0).normal(size=(SIZE, 8))
KINDS = ["covariance", "recentred_power", "agc"]
NO_PATTERNS = np.zeros((0, WIDTH))


def group(kind="covariance", **changes):
    parameters = {
        "whitener": np.eye(SIZE) / 10,
        "shrinkage": 0.0,
        "recentre": 0.0,
        "class_patterns": NO_PATTERNS,
    }
    if kind == "agc":
        return FeatureGroup(
            "cov", 8, 30, kind, SPATIAL, 2.0, 2, {"whitener": (parameters | changes)["whitener"]}
        )
    return FeatureGroup("cov", 8, 30, kind, SPATIAL, 0.5, 2, parameters | changes)


def design(feature_group, **options):
    return design_front_end(CHANNELS, RATE, [feature_group], **{"step_rate": 32} | options)


def random_covariances(n_matrices, seed=0):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(SIZE, SIZE)) @ rng.normal(size=(n_matrices, SIZE, 40))
    return samples @ samples.mT / 40


def features_of(feature_group, samples):
    return FeatureExtractor(design(feature_group)).push(samples).values


def plain(kind, samples):
    return features_of(FeatureGroup("plain", 8, 30, kind, SPATIAL, 0.5, 2), samples)


def whitener_of(samples):
    return np.linalg.inv(np.linalg.cholesky(np.cov(plain("amplitude", samples)[32:].T)))


def mean_of(state):
    return np.linalg.inv(state.whitener @ state.whitener)


def test_the_features_are_pyriemanns_tangent_vectors():
    samples, _ = noise(6)
    waves = FeatureGroup("wave", 8, 30, spatial=SPATIAL / 10, order=2)
    _, x, valid = FeatureExtractor(design(waves, step_rate=None, settle=0)).push(samples)
    features = FeatureExtractor(design(group(), step_rate=8)).push(samples)
    decay = np.exp(-1 / (0.5 * RATE))
    products = lfilter([1], [1, -decay], x[:, :, None] * x[:, None] * valid[:, None, None], axis=0)
    covariances = products / np.maximum(lfilter([1], [1, -decay], valid), 1)[:, None, None]
    expected = tangent_space(covariances[30::32] + RIDGE * np.eye(SIZE), np.eye(SIZE))
    np.testing.assert_allclose(features.values, expected, atol=1e-8)


@jit
def recentre(state, tangent, seconds):
    recentring.recentre(state, tangent, seconds)


def test_the_mean_moves_along_pyriemanns_geodesic():
    state, expected = make_recentring_state(SIZE, 20.0, NO_PATTERNS), np.eye(SIZE)
    for seconds, covariance in enumerate(random_covariances(40), 1):
        recentre(state, tangent_space(covariance[None], expected)[0], 1.0)
        expected = geodesic_riemann(expected, covariance, 1 / min(seconds + PRIOR_SECONDS, 20))
        np.testing.assert_allclose(mean_of(state), expected, atol=1e-9)


def test_calibration_whitens_for_pyriemanns_mean(monkeypatch):
    monkeypatch.setattr("rtcalibrate.fitting.covariance.SHRINKAGE", 0.0)
    covariances = random_covariances(50)
    whitener, _ = whiten_mean(covariances, np.eye(SIZE))
    assert distance_riemann(np.linalg.inv(whitener.T @ whitener), mean_riemann(covariances)) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_recentring_undoes_any_mixing(seed):
    samples, _ = noise(60)
    mixing = 3 * np.eye(8) + np.random.default_rng(seed).normal(size=(8, 8))
    offsets = [
        FeatureExtractor(design(group(recentre=seconds))).push(samples @ mixing).values[-600:]
        for seconds in (0.0, 10.0)
    ]
    fixed, recentred = (np.linalg.norm(values.mean(axis=0)) for values in offsets)
    assert fixed > 3
    assert recentred < 0.2


def test_recentred_power_is_log_power_without_the_noise_that_the_filters_share():
    samples, _ = noise(60)
    expected = plain("log_power", samples)
    fixed = group("recentred_power", whitener=whitener_of(samples))
    np.testing.assert_allclose(features_of(fixed, samples)[8:], expected[8:], atol=1e-6)

    samples_later = 2 * samples
    samples_later[:, 0] += np.random.default_rng(1).normal(0, 100, len(samples))
    following = group("recentred_power", whitener=whitener_of(samples), recentre=10.0)
    errors = features_of(following, samples_later)[-900:] - expected[-900:]
    assert np.abs(errors.mean(axis=0)).max() < 0.2
    assert (plain("log_power", samples_later) - expected)[-900:].mean() > 2


def test_gain_control_passes_usual_signal_and_turns_loud_signal_down():
    samples, _ = noise(30)
    controlled, waves = group("agc", whitener=whitener_of(samples)), plain("amplitude", samples)
    np.testing.assert_allclose(features_of(controlled, samples)[64:], waves[64:], atol=1e-9)
    loud = features_of(controlled, 6 * samples)[200:]
    assert loud.std() / waves[200:].std() == pytest.approx(6 * TOLERATED / 36, rel=0.15)


def along_pattern(held, day, patterns):
    """The feature along the first axis after 2 minutes of turns and 1 of `held`, on a day."""
    state, axis = make_recentring_state(SIZE, 30.0, patterns), np.eye(WIDTH)[1]
    for value in [*np.tile(np.repeat([0.5, -0.5], 5), 12), *[held] * 60]:
        covariance = day @ untangent_space(value * axis[None], np.eye(SIZE)) @ day
        tangent = tangent_space(covariance, mean_of(state))[0]
        recentre(state, tangent, 1.0)
    return tangent @ axis


@pytest.mark.parametrize("held", [-0.5, 0.5])
@pytest.mark.parametrize("day", [np.eye(SIZE), np.diag([3.0, 2.0, 1.0, 4.0])])
def test_a_class_that_is_held_for_a_minute_is_not_erased(held, day):
    assert along_pattern(held, day, 0.5 * np.eye(WIDTH)[1:2]) / held > 0.6
    assert along_pattern(held, day, NO_PATTERNS) / held < 0.25


@pytest.mark.parametrize("rate", [100, 1000])
@pytest.mark.parametrize("kind", KINDS)
def test_features_depend_neither_on_chunks_nor_on_later_samples(kind, rate):
    samples, stamps = noise(12, rate=rate)
    samples[2 * rate : 2 * rate + 5, 1] = np.nan
    stamps += 5 * (stamps >= 6)
    front_end = design(group(kind, recentre=5.0, shrinkage=0.05, class_patterns=np.eye(WIDTH)[:2]))
    info = SignalInfo("amp", rate, CHANNELS)
    whole = FeatureExtractor(front_end, info).push(samples, stamps)
    cuts = np.sort(np.random.default_rng(rate).integers(0, len(stamps), 200))
    chunks = list(zip(np.split(samples, cuts), np.split(stamps, cuts), strict=True))[:-20]
    extractor = FeatureExtractor(front_end, info)
    chunked = Features.join((extractor.push(*chunk) for chunk in chunks), len(front_end.names))
    np.testing.assert_array_equal(chunked.values, whole.values[: len(chunked.t)])


@pytest.mark.parametrize("gain", [0.0, 1e-9, 1e6])
@pytest.mark.parametrize("kind", KINDS)
def test_features_stay_finite_on_silent_bridged_and_huge_signals(kind, gain):
    samples, _ = noise(30)
    front_end = design(group(kind, recentre=1.0, class_patterns=np.eye(WIDTH)[1:2]))
    front_end = front_end.replace(guard=front_end.guard.replace(jump=None, flat=None))
    features = FeatureExtractor(front_end).push(gain * samples[:, [0] * 8])
    assert features.valid.any()
    assert np.isfinite(features.values).all()


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"whitener": np.eye(3)}, "whitener does not fit"),
        ({"whitener": np.ones(4)}, "needs the parameters"),
        ({"shrinkage": 2.0}, "shrinkage must be"),
        ({"recentre": -1.0}, "recentre must be"),
        ({"class_patterns": np.ones((2, WIDTH))}, "orthogonal"),
        ({"class_patterns": np.eye(3)}, "one column per feature"),
    ],
)
def test_parameters_that_do_not_fit_are_refused(change, problem):
    with pytest.raises(UserError, match=problem):
        design(group(**change))
