"""A selection from signal that does not fit the model. All signals are simulated."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtdecode.closed_loop.keyboard import Keyboard
from rtdecode.decoder.speller.engine import SpellerEngine
from rtdecode.service.messages import selection_fields
from rtdecode.service.stages.speller import SpellerStage
from rtdecode.signal.checks.channels import ChannelReference
from tests.support.speller import (
    ITEMS,
    RATE,
    draw,
    finals,
    flashes,
    mean_innovations,
    run_engine,
    small_model,
)

PLAIN = small_model(3, stop_at=0.99)
CHECKED = PLAIN.replace(
    channel_reference=ChannelReference(
        band=np.zeros((0, 6)), distances=np.zeros((2, 2)), pattern_tolerance=1.0, gain_tolerance=1.0
    )
)


def select(model, mismatch, prior=None, **options):
    rng, t = np.random.default_rng(0), np.arange(int(8 * RATE)) / RATE
    shown, engine = flashes(rng, 2.0, 6), SpellerEngine(model)
    engine.fit.mismatch[:] = mismatch
    engine.set_prior(prior or {})
    values = draw(rng, mean_innovations(model.speller, t, shown, "F"))
    (final,) = finals(run_engine(model, t, values, shown, engine=engine, **options))
    return final


@pytest.mark.parametrize("chunk", [1, 7, 64])
def test_a_poor_fit_is_reported_and_changes_no_stored_models_values(chunk):
    prior = np.arange(1, 10) / 45
    weights = dict(zip(ITEMS, prior, strict=True))
    sure, poor = (select(CHECKED, mismatch, weights, chunk=chunk) for mismatch in (0, 20))
    assert sure.p.max() >= 0.99 and (sure.fit, poor.fit) == pytest.approx((1, 0.6))
    np.testing.assert_array_equal(poor.p, sure.p)
    assert (poor.item, poor.t, poor.flashes) == ("F", sure.t, sure.flashes)


@pytest.mark.parametrize(("model", "mismatch"), [(CHECKED, 1.5), (PLAIN, 20)])
def test_a_fair_fit_and_a_model_without_a_reference_keep_their_values(model, mismatch):
    final = select(model, mismatch)
    assert selection_fields(final)["fit"] == pytest.approx(
        0.6 + 0.4 * np.exp(-((mismatch - 1) ** 2))
    )
    np.testing.assert_array_equal(final.p, select(PLAIN, 0).p)


@pytest.mark.parametrize(("mismatch", "n_warnings"), [(0, 0), (20, 1)])
def test_the_keyboard_still_types_and_says_so(caplog, mismatch, n_warnings):
    stage, final = SpellerStage(Keyboard(ITEMS), 6), select(CHECKED, mismatch)
    stage.service = SimpleNamespace(model=CHECKED, now=lambda: 0.0)
    stage.marker(SimpleNamespace(time=final.onset, text="start"), None)
    stage.message("selection", selection_fields(final))
    assert stage.text == "F" and caplog.text.count("fits the model poorly") == n_warnings
