"""The motor recipe on a changed day, and the weighing of its kinds of evidence."""

import logging

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from rtcalibrate.calibration import prepare_training
from rtcalibrate.fitting.continuous.weighing import best_weights, separate_kinds, with_weights
from rtcalibrate.recipes.loading import load_recipe
from rtdecode import load_model, save_model
from rtdecode.data import Signal
from rtdecode.decoder.offline import decode_recording, extract
from rtdecode.inference.emissions.gaussian import GaussianEmissions
from rtdecode.inference.filter import run_filter
from rtdecode.signal.design import FeatureGroup, design_front_end
from rtdecode.simulation import simulate
from rtdecode.simulation.day import DayChange, change_day
from tests.support.engine import random_network
from tools.studies.later_day import MARKERS, SPLITS, scores
from tools.studies.motor import fit, loaded
from tools.studies.motor_free import cued_run, late_accuracy


@pytest.fixture(scope="module")
def models(motor_runs):
    return [fit(motor_runs, name=name, markers=MARKERS) for name in ("motor", "motor@1")]


@pytest.fixture(scope="module")
def later():
    return simulate("motor", seconds=120, rate=128, channels=8, seed=9)


@pytest.mark.parametrize("change", [DayChange(2, 0.15, 0.2), DayChange(1, 0.15, 0.7)])
def test_a_changed_day_is_decoded_with_honest_probabilities(models, later, change):
    days = [change_day(later, day, change) for day in (1, 2, 3)]
    new, old = (scores(model, days) for model in models)
    assert new.accuracy > max(old.accuracy + 0.1, 0.55)
    assert new.loss < 0.9 < old.loss
    assert new.sure_and_wrong < 0.02
    assert new.valid > 0.9


@pytest.mark.parametrize("name", ["erp", "self-paced"])
def test_other_recipes_keep_a_louder_day_valid(name):
    first, second = (simulate(name, seconds=60, rate=256, channels=8, seed=n) for n in (0, 1))
    louder = Signal.from_array(second.main.info, 10 * second.main.read())
    training = (prepare_training([first], load_recipe(recipe)) for recipe in (name, f"{name}@1"))
    new, old = (extract(each.input().front_end(), louder).valid.mean() for each in training)
    assert old < 0.3 and new > 0.8


def test_a_minute_of_one_class_stays_decoded():
    model = fit([cued_run(4.0, 160.0, 0)], markers=MARKERS)
    assert late_accuracy(model, cued_run(60.0, 360.0, 1)) > 0.9


def test_the_stored_model_gives_the_same_steps(models, later, tmp_path):
    save_model(models[0], tmp_path / "motor.rtm")
    stored = decode_recording(load_model(tmp_path / "motor.rtm"), later)
    np.testing.assert_array_equal(stored.p, decode_recording(models[0], later).p)


def test_a_measure_that_cannot_be_recentred_is_named_once_per_calibration(motor_runs, caplog):
    for n_calibrations in (1, 2):
        with caplog.at_level(logging.WARNING):
            model = fit(motor_runs[:1], ["features.mu.measure=rms"], markers=MARKERS)
        assert caplog.text.count("features.mu is not re-centred") == n_calibrations
    assert "rms" in model.inputs[0].front_end.kind_names


def test_weights_multiply_each_kinds_log_likelihood():
    rng = np.random.default_rng(0)
    groups = [FeatureGroup("power", 8, 12, "log_power"), FeatureGroup("slow", None, 3)]
    front_end = design_front_end(["C3", "C4"], 128, groups)
    covariance = separate_kinds(np.cov(rng.normal(size=(4, 9))), front_end, 0.3)
    means, features = rng.normal(size=(3, 4)), rng.normal(size=(5, 4))
    emissions = GaussianEmissions.from_covariances(means, covariance, "shared")
    emissions = with_weights(emissions, front_end, {"log_power": 0.25, "amplitude": 2.0})
    network = random_network(rng, 3, [4]).replace(emissions=(emissions,))
    found = run_filter(network, [features]).log_likelihoods
    expected = sum(
        weight
        * multivariate_normal(cov=covariance[part, part]).logpdf(
            features[:, None, part] - means[:, part]
        )
        for weight, part in ((0.25, slice(2)), (2.0, slice(2, 4)))
    )
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-9)


def test_a_weight_moves_only_for_a_clear_gain():
    def loss(weights):
        return np.log(weights["useful"] / 4) ** 2 + weights["harmful"] + 1e-3 * weights["idle"]

    best = best_weights({"useful": 1.0, "harmful": 1.0, "idle": 1.0}, loss)
    assert best == {"useful": 4.0, "harmful": 0.125, "idle": 1.0}


@pytest.mark.parametrize(
    ("split", "accuracy", "loss"), [("The same evening", 0.78, 0.58), ("The next day", 0.70, 0.75)]
)
def test_later_real_recordings(data, split, accuracy, loss):
    folder = data / "field" / "motor-openbci" / "P1"
    train, tests = ([loaded(folder / f"{n}_raw.fif") for n in part] for part in SPLITS[split])
    found = scores(fit(train, markers=MARKERS), tests)
    assert found.accuracy >= accuracy and found.loss <= loss and found.valid >= 0.9
