"""Scores on later recordings, without the cue response, and on data that a model has seen."""

from dataclasses import replace

import numpy as np
import pytest

from rtcalibrate import calibrate, evaluate
from rtcalibrate.scoring.wording import summary_lines
from rtdecode import load_model, save_model
from rtdecode.data import Marker, Recording, Signal, SignalInfo
from rtdecode.simulation import simulate

RATE = 64
QUICK = {"validation.permutations": 199, "signal.step_rate": 16, "phases.states": 1}


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "level.toml"
    path.write_text("[signal]\nhighpass = 0\nnotch = []\n[features.level]\nhigh = 10\n")
    return path


def cued(seed, lasts):
    """Each class shifts a channel of its own for `lasts` seconds after its cue."""
    rng = np.random.default_rng(seed)
    samples, markers, time = rng.normal(0, 10, (100 * RATE, 2)), [], 1.0
    while time < 94:
        label, length = int(rng.integers(2)), rng.uniform(3, 5)
        samples[round(time * RATE) : round((time + min(lasts, length)) * RATE), label] += 12
        markers.append(Marker(time, "ab"[label]))
        time += length
    info = SignalInfo(f"run{seed}", RATE, ("C3", "C4"))
    signal = Signal.from_array(info, samples[: round(time * RATE)])
    return Recording((signal,), tuple(markers))


@pytest.fixture(scope="module")
def sustained(recipe):
    runs = [cued(seed, np.inf) for seed in range(2)]
    return runs, calibrate(runs, recipe, overrides=QUICK)


def test_a_score_that_lives_on_the_cue_response_is_told_from_one_that_does_not(recipe, sustained):
    evoked = calibrate([cued(seed, 0.6) for seed in range(2)], recipe, overrides=QUICK).scores
    held = sustained[1].scores
    assert min(evoked["balanced_accuracy"], held["balanced_accuracy"]) > 0.8
    assert held["without_cue_response"]["share"] < 0.25
    assert evoked["without_cue_response"]["share"] > 0.7
    assert "relies on the response to the cue" in " ".join(summary_lines(evoked))
    assert "relies on" not in " ".join(summary_lines(held))


def test_the_cut_is_compared_with_the_same_steps_and_not_with_the_reaction_time(recipe):
    runs = [cued(seed, np.inf) for seed in range(2)]
    early = [
        replace(run, markers=tuple(m._replace(time=m.time - 0.7) for m in run.markers))
        for run in runs
    ]
    scores = calibrate(early, recipe, overrides=QUICK).scores
    without = scores["without_cue_response"]
    uncut, chance = without["uncut"]["balanced_accuracy"], 0.5
    assert uncut > scores["balanced_accuracy"] + 0.03
    lost = max(uncut - without["balanced_accuracy"], 0)
    assert without["share"] == pytest.approx(lost / (uncut - chance))


def test_later_scores_equal_calibrating_on_the_first_and_evaluating_on_the_next(recipe, sustained):
    (first, second), model = sustained
    (split,) = model.scores["later"]["splits"]
    assert (split["fitted_on"], split["tested"]) == (["run0"], ["run1"])
    alone = calibrate(first, recipe, overrides=QUICK)
    assert "later" not in alone.scores
    scores = evaluate(alone, second)
    assert scores["held_out"]
    for key in ("balanced_accuracy", "log_loss"):
        assert split[key] == pytest.approx(scores[key], abs=0.01)


def test_later_trials_are_scored_by_the_earlier_recordings_alone():
    runs = [simulate("erp", seconds=40, rate=128, channels=4, seed=seed) for seed in range(3)]
    splits = calibrate(runs, "erp").scores["later"]["splits"]
    assert [len(split["fitted_on"]) for split in splits] == [1, 2]
    assert splits[0]["auc"] == pytest.approx(
        evaluate(calibrate(runs[0], "erp"), runs[1])["auc"], abs=0.01
    )


def test_a_cropped_training_recording_is_not_held_out(sustained, tmp_path, caplog):
    (_, seen), model = sustained
    save_model(model, tmp_path / "me.rtm")
    shorter = Signal.from_array(seen.main.info, seen.main.read()[:-RATE])
    cropped = replace(seen, signals=(shorter,))
    scores = evaluate(load_model(tmp_path / "me.rtm"), cropped)
    assert not scores["held_out"]
    assert [found["training"] for found in scores["shared"]] == ["run1"]
    assert "flatter" in caplog.text
    assert summary_lines(scores)[0].startswith("Not held out")

    released = tuple({key: e[key] for key in ("name", "sha256", "signal")} for e in model.training)
    scores = evaluate(model.replace(training=released), cropped)
    assert "may pass for new data" in " ".join(summary_lines(scores))


def test_evaluate_leaves_bad_spans_out(sustained):
    run = cued(5, np.inf)
    samples = run.main.read().copy()
    samples[20 * RATE : 60 * RATE] = samples[20 * RATE : 60 * RATE, ::-1]
    spoilt = replace(run, signals=(Signal.from_array(run.main.info, samples),))
    marked = replace(spoilt, markers=tuple(sorted([*run.markers, Marker(20, "BAD_cap", 40)])))
    whole, clean = (evaluate(sustained[1], each) for each in (spoilt, marked))
    assert whole["balanced_accuracy"] < 0.75 < 0.85 < clean["balanced_accuracy"]
    assert 40 <= 60 * (whole["minutes"] - clean["minutes"]) < 50
