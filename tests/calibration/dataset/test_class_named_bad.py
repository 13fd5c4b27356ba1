"""A lasting marker `bad` annotates bad data, unless the user has made it a class."""

from dataclasses import replace

import numpy as np
import pytest

from rtcalibrate.analyses.common.loading import LoadSettings, load_epochs
from rtcalibrate.analyses.glm.participant import analyse
from rtcalibrate.analyses.glm.settings import GlmSettings
from rtcalibrate.calibration import prepare_training
from rtcalibrate.recipes.loading import load_recipe
from rtdecode.data import Marker
from rtdecode.simulation import simulate

NAMES = ("bad", "poor")


@pytest.fixture(scope="module")
def recordings():
    """One signal, with its second class under each of the names."""
    run = simulate("erp", seconds=40, rate=128, channels=8, seed=0)
    return {
        name: replace(
            run, markers=tuple(Marker(2.0 * n, ("good", name)[n % 2], 1.0) for n in range(1, 19))
        )
        for name in NAMES
    }


@pytest.mark.parametrize("recipe", ["erp", "motor"])
def test_calibration_keeps_its_signal(recordings, recipe):
    bad, poor = (
        prepare_training([recordings[name]], load_recipe(recipe), ["good", name]) for name in NAMES
    )
    valid = bad.input().samples(bad.runs[0]).valid
    assert valid.mean() > 0.95
    np.testing.assert_array_equal(valid, poor.input().samples(poor.runs[0]).valid)


def test_the_glm_keeps_its_trials(recordings):
    def single_trials(name):
        settings = GlmSettings(classes={"a": ("good",), "b": (name,)})
        return analyse([recordings[name]], settings).estimates.single_trials["b"]

    np.testing.assert_array_equal(*map(single_trials, NAMES))


def test_ocular_sources_are_fitted_on_its_signal_too(recordings):
    eog = recordings["bad"].main.info.channels[0]
    bad, poor = (
        load_epochs([recordings[name]], LoadSettings(("good", name), eog=eog)) for name in NAMES
    )
    np.testing.assert_array_equal(bad.ocular.matrix, poor.ocular.matrix)
