import numpy as np
import pytest

from rtdecode import UserError
from rtdecode.data import SignalInfo
from rtdecode.signal.rhythm.settings import RhythmSettings, TriggerSettings
from rtdecode.signal.rhythm.tracker import RhythmTracker, Rows
from tests.support.rhythm import (
    CHANNELS,
    analytic,
    background,
    difference,
    eeg,
    phase_at,
    track,
    tracker_for,
)

SAMPLES = eeg(90)
TIMES = np.arange(len(SAMPLES)) / 160
TRUTH = analytic(SAMPLES[:, 0])


def scored(rows):
    return rows.valid & (rows.time < rows.time[-1] - 2)


def trigger_errors(rows, truth=TRUTH):
    is_set = np.isfinite(rows.trigger) & scored(rows)
    return difference(phase_at(rows.trigger[is_set], truth), rows.target[is_set])


@pytest.mark.parametrize(
    ("rate", "frequency", "band"),
    [(160, 10, (8, 12)), (1000, 10, (8, 12)), (250, 6, (4, 8)), (256, 20, (16, 24))],
)
def test_phase_and_amplitude_are_unbiased_and_the_interval_covers(rate, frequency, band):
    samples = eeg(70, rate, frequency) + 4000
    rows = track(samples, rate, band=band)
    truth = analytic(samples[:, 0], rate, band)
    kept = scored(rows)
    errors = difference(rows.phase, phase_at(rows.time, truth, rate))[kept]
    amplitude = np.abs(truth)[np.rint(rows.time * rate).astype(int)][kept]
    assert np.diff(rows.time).max() <= 0.01
    np.testing.assert_array_equal(rows.valid, rows.time >= 10 - 1e-9)
    assert abs(np.median(errors)) < 4
    assert np.abs(errors).mean() < 35
    assert 0.86 < np.mean(np.abs(errors) <= rows.phase_error[kept]) < 0.94
    assert rows.amplitude[kept].mean() == pytest.approx(amplitude.mean(), rel=0.07)


def test_a_slow_wave_is_tracked():
    samples = eeg(400, 100, 0.9)
    rows = track(samples, 100, band=(0.5, 1.5), fit=60)
    errors = difference(
        rows.phase, phase_at(rows.time, analytic(samples[:, 0], 100, (0.5, 1.5), 4), 100)
    )
    assert np.abs(errors[scored(rows)]).mean() < 25


def test_a_cosine_has_phase_zero_at_its_peak_and_its_own_amplitude():
    rows = track(np.outer(30 * np.cos(2 * np.pi * 10 * TIMES[:3200]), np.ones(4)))
    assert rows.valid[1600:].all()
    np.testing.assert_allclose(rows.amplitude[1600:], 30, rtol=0.02)
    np.testing.assert_allclose(difference(rows.phase, 3600 * rows.time)[1600:], 0, atol=1)


def test_delay_buys_accuracy_up_to_the_zero_phase_filter():
    errors = []
    for delay in (0, 0.1, 0.3, 1):
        rows = track(SAMPLES[:6000], delay=delay)
        errors.append(
            np.abs(difference(rows.phase, phase_at(rows.time - delay, TRUTH)))[2000:].mean()
        )
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1.5


@pytest.mark.parametrize("rate", [160, 500])
def test_rows_depend_neither_on_chunks_nor_on_later_samples(rate):
    samples = eeg(36, rate)
    samples[15 * rate : 16 * rate] = np.nan
    stamps = np.arange(len(samples)) / rate
    stamps[20 * rate :] += 50 / rate
    trigger = TriggerSettings(phases=(0, 90), control=True, blank=0.02)
    whole = tracker_for(rate, trigger).push(samples, stamps)
    tracker = tracker_for(rate, trigger)
    cuts = np.sort(np.random.default_rng(0).integers(0, 33 * rate, 500))
    parts = Rows.join(map(tracker.push, np.split(samples, cuts)[:-1], np.split(stamps, cuts)[:-1]))
    assert np.isfinite(parts.trigger).sum() > 5
    for part, column in zip(parts, whole, strict=True):
        np.testing.assert_array_equal(part, column[: len(part)])


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e300, 900.0, "flat", "lost"])
def test_gaps_and_artefacts_give_no_evidence(fault):
    samples, times, bad = SAMPLES[:4800].copy(), TIMES[:4800], slice(3200, 3280)
    if fault == "lost":
        samples, times = np.delete(samples, bad, axis=0), np.delete(times, bad)
    elif fault == "flat":
        samples[bad] = samples[3199]
    else:
        samples[bad] = fault * np.where(np.arange(80) % 16 < 8, 1, -1)[:, None]
    rows = tracker_for(trigger=TriggerSettings(max_error=180)).push(samples, times)
    spoilt, after = (rows.time > 20.04) & (rows.time < 20.6), rows.time > 22
    assert not rows.valid[spoilt].any()
    assert np.isnan(rows.trigger[~rows.valid]).all()
    assert np.isfinite(rows[:4]).all()
    assert rows.amplitude.max() < 1.5 * np.abs(TRUTH).max()
    assert rows.phase_error[(rows.time > 20.3) & (rows.time < 20.5)].min(initial=180) > 90
    assert rows.valid[after].all()
    clean = track(SAMPLES[:4800])
    assert np.abs(difference(rows.phase[after], clean.phase[clean.time > 22])).mean() < 2


def test_a_dead_neighbour_is_named_and_costs_no_rows():
    samples = SAMPLES[:9000].copy()
    samples[2500:, 2] = np.nan
    tracker = tracker_for()
    assert tracker.push(samples, TIMES[:9000]).valid[1600:].all()
    assert tracker.notes == ("Left out as flat or missing: O2.",)


def test_a_channel_marked_as_bad_is_no_neighbour_or_reference():
    info = SignalInfo("test", 160, CHANNELS, meta={"bad_channels": ["O2"]})
    settings = RhythmSettings(band=(8, 12), channels=("Oz",), reference="average", fit=10)
    tracker = RhythmTracker(settings, info)
    rows = tracker.push(SAMPLES[:2400], TIMES[:2400])
    without = track(SAMPLES[:2400, [0, 1, 3]], names=("Oz", "O1", "Pz"), reference="average")
    np.testing.assert_array_equal(rows, without)
    assert tracker.notes == ("Left out, since the recording marks them as bad: O2.",)


def test_a_dead_baseline_is_named_and_fitted_later():
    samples = SAMPLES[:8000].copy()
    samples[:2400, 0] = 0.0
    tracker = tracker_for()
    assert not tracker.push(samples[:2400], TIMES[:2400]).valid.any()
    assert "Oz is flat or missing" in tracker.notes[0]
    assert tracker.push(samples[2400:], TIMES[2400:8000]).valid[-1600:].all()
    assert tracker.notes == ()


def test_a_tracked_channel_that_dies_is_named_and_triggers_nothing():
    samples = SAMPLES[:8400].copy()
    samples[2400:, 0] = 0.0
    tracker = tracker_for(trigger=TriggerSettings(max_error=180))
    rows = tracker.push(samples, TIMES[:8400])
    assert not rows.valid[2410:].any()
    assert np.isnan(rows.trigger[2410:]).all()
    assert "keeps its earlier fit. The signal of Oz is flat" in tracker.notes[0]


def test_it_says_when_there_is_no_rhythm_or_one_beside_the_band():
    for samples, words in ((background(31), "no rhythm"), (eeg(31, frequency=13), "outside")):
        tracker = tracker_for(fit=30)
        tracker.push(samples, TIMES[: len(samples)])
        assert words in tracker.notes[0]


@pytest.mark.parametrize("max_error", [None, 180])
@pytest.mark.parametrize("samples", [background(55), eeg(55, frequency=13)])
def test_without_a_peak_triggers_go_on_with_a_warning_or_are_withheld(samples, max_error):
    for needs_peak, words in ((False, "Triggers go on"), (True, "no trigger is sent")):
        trigger = TriggerSettings(max_error=max_error, needs_peak=needs_peak)
        tracker = tracker_for(trigger=trigger, fit=30)
        rows = tracker.push(samples, TIMES[: len(samples)])
        assert rows.valid[-100:].all() and words in tracker.notes[-1]
        assert np.isnan(rows.trigger).all() == needs_peak


def test_a_rhythm_gets_the_same_triggers_if_they_need_its_peak():
    tracker = tracker_for(trigger=TriggerSettings(needs_peak=True), fit=30)
    triggers = tracker.push(SAMPLES, TIMES).trigger
    assert np.isfinite(triggers).sum() > 20 and not tracker.notes
    np.testing.assert_array_equal(triggers, track(SAMPLES, 160, TriggerSettings(), fit=30).trigger)


def test_a_band_can_follow_the_persons_peak():
    tracker = tracker_for(band=(-2, 2), relative_to="peak", fit=30)
    tracker.push(eeg(31, frequency=12.2), TIMES[: 31 * 160])
    assert tracker.fit.edges == pytest.approx((10.2, 14.2), abs=0.5)


def test_refitting_follows_a_rhythm_that_has_moved():
    samples = np.vstack([eeg(15, frequency=8.5), eeg(135, frequency=11.5, seed=4)])
    truth = np.degrees(np.angle(analytic(samples[:, 0])))
    fixed, refitted = (
        np.abs(difference(track(samples, refit=refit).phase, truth))[-8000:-320].mean()
        for refit in (False, True)
    )
    assert refitted < 0.8 * fixed


def test_references_and_ssd_remove_what_the_channels_share():
    shared = 5 * background(40, channels=1, seed=7)
    clean = SAMPLES[:6400]
    truth = np.degrees(np.angle(analytic(clean[:, 0] - clean[:, 3])))
    errors = [
        np.abs(difference(track(clean + shared, **changes).phase, truth))[1600:-320].mean()
        for changes in (
            {"reference": ("Pz",)},
            {"reference": "average"},
            {"channels": ("Oz", "O1", "O2", "Pz"), "ssd": True},
            {},
        )
    ]
    assert max(errors[:3]) < min(26, 0.7 * errors[3])


def test_triggers_meet_their_targets_in_random_order_and_keep_lead_and_interval():
    rows = track(SAMPLES, trigger=TriggerSettings(phases=(0, 120), control=True, lead=0.04))
    is_set = np.isfinite(rows.trigger)
    codes, errors = rows.code[is_set], trigger_errors(rows)
    assert len(codes) > 40
    assert np.abs(errors).mean() < 25
    assert abs(np.median(errors)) < 8
    assert (rows.trigger - rows.time)[is_set].min() >= 0.04
    assert np.diff(rows.trigger[is_set]).min() >= 0.25
    blocks = codes[: len(codes) // 3 * 3].reshape(-1, 3)
    assert (np.sort(blocks) == [1, 2, 3]).all()
    assert len(np.unique(blocks, axis=0)) > 3
    assert set(rows.target[rows.code == 2]) == {120}
    assert abs(np.exp(1j * np.radians(rows.target[rows.code == 3])).mean()) < 0.45


def test_a_required_certainty_gives_fewer_and_better_triggers():
    strict, lax = (track(SAMPLES, trigger=TriggerSettings(max_error=limit)) for limit in (20, 180))
    assert np.nanmax(strict.trigger_error) <= 20
    assert 10 < len(trigger_errors(strict)) < len(trigger_errors(lax)) / 2
    assert np.abs(trigger_errors(strict)).mean() < 0.7 * np.abs(trigger_errors(lax)).mean()


def test_blanked_samples_have_no_effect():
    trigger = TriggerSettings(blank=0.03)
    rows = track(SAMPLES, trigger=trigger)
    stimulated = SAMPLES.copy()
    for time in rows.trigger[np.isfinite(rows.trigger)]:
        stimulated[(time <= TIMES) & (time + 0.03 > TIMES)] += 60
    assert np.abs(trigger_errors(rows)).mean() < 25
    assert (stimulated != SAMPLES).any(axis=1).sum() > 150
    np.testing.assert_array_equal(track(stimulated, trigger=trigger), rows)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"band": (70, 90)}, "too low for a band"),
        ({"band": (12, 8)}, "no band to track"),
        ({"band": (8, float("nan"))}, "no band to track"),
        ({"channels": ("C3",)}, "C3"),
        ({"reference": ("Oz",)}, "leave nothing"),
        ({"ssd": True}, "at least two"),
        ({"delay": 2.0}, "delay is 2 s"),
        ({"band": (0.5, 1.5), "fit": 5.0}, "too few cycles"),
        ({"trigger": TriggerSettings(lead=25)}, "too long for a rhythm"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, words):
    with pytest.raises(UserError, match=words):
        tracker_for(**changes)
