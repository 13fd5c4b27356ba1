"""`calibrate` and `evaluate` as users call them: formats, groups, Python and mistakes."""

import csv
import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from rtcalibrate import calibrate, evaluate
from rtdecode import UserError, load_model, save_model
from rtdecode.io import write_recording
from rtdecode.simulation import simulate
from tools import file_makers

CODES = {"rest": 1, "left": 2, "right": 3}
CLASSES = [word for name, code in CODES.items() for word in ("--class", f"{name}={code}")]
QUICK = ["--no-report", "--set", "validation.folds=2"]
MAKERS = {"edf": "edf", "bdf": "bdf", "vhdr": "brainvision", "fif": "fif", "set": "eeglab"}
MAKERS |= {"gdf": "gdf", "csv": "csv", "xdf": "xdf"}


@pytest.fixture(scope="module")
def coded():
    """Samples and trigger codes as `file_makers` takes them, and the model of their `Raw`."""
    run = simulate("motor", seconds=80, rate=file_makers.RATE)
    samples = np.round(run.main.read()[:, run.main.info.find(file_makers.CHANNELS)], 1)
    events = [(round(m.time * file_makers.RATE) + 5, CODES[m.text]) for m in run.markers]
    raw = file_makers.make_raw(samples, events)
    return samples, events, calibrate(raw, classes=CODES, overrides={"validation.folds": 2})


@pytest.fixture(scope="module")
def model_file(motor_files, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "me.rtm"
    save_model(calibrate(motor_files[:2]), path)
    return path


@pytest.mark.parametrize("ending", MAKERS)
def test_every_format_gives_the_model_of_the_same_signal_as_a_raw(ending, coded, cli, tmp_path):
    samples, events, from_raw = coded
    path, output = tmp_path / f"run_raw.{ending}", tmp_path / "me.rtm"
    getattr(file_makers, f"make_{MAKERS[ending]}")(path, samples, events)
    result = cli("calibrate", path, *CLASSES, *QUICK, "-o", output, "--json")
    assert result.status == 0, result.err
    scores = json.loads(result.out)
    assert scores == load_model(output).scores and scores["usable"]
    assert scores["log_loss"] == pytest.approx(from_raw.scores["log_loss"], abs=0.02)


def test_a_model_records_what_it_was_fitted_on(model_file, motor_files):
    model = load_model(model_file)
    expected = [(f.name, hashlib.sha256(f.read_bytes()).hexdigest()) for f in motor_files[:2]]
    assert [(entry["name"], entry["sha256"]) for entry in model.training] == expected
    assert model.recipe["name"] == "motor" and model.classes == ("rest", "left", "right")


def test_evaluate_prints_scores_and_owns_up_to_training_data(
    cli, model_file, motor_files, tmp_path
):
    scores = json.loads(cli("evaluate", model_file, motor_files[2], "--json").out)
    assert scores == evaluate(model_file, motor_files[2]) and scores["held_out"]
    plain = cli("evaluate", model_file, motor_files[2])
    assert plain.out.startswith("Usable") and f"{scores['log_loss']:.3f}" in plain.out
    seen = cli("evaluate", model_file, shutil.copy(motor_files[0], tmp_path / "new.xdf"), "--json")
    assert "flatter" in seen.err and not json.loads(seen.out)["held_out"]


def test_evaluate_takes_other_markers(model_file, motor_runs):
    run = motor_runs[2]
    coded = replace(run, markers=tuple(m._replace(text=f"S {CODES[m.text]}") for m in run.markers))
    assert evaluate(model_file, coded, classes=CODES) == evaluate(model_file, run)
    with pytest.raises(UserError, match=r"None of the model's markers.*These do: 1"):
        evaluate(model_file, coded)
    with pytest.raises(UserError, match="Did you mean 'left'"):
        evaluate(model_file, coded, classes={"lefd": 2})


def test_a_trial_model_is_evaluated_with_other_markers():
    train, test = (simulate("erp", seconds=60, rate=128, channels=8, seed=n) for n in range(2))
    model = calibrate(train, "erp", overrides=["validation.folds=2", "inputs=eeg,emg"])
    assert model.recipe["inputs"] == ["eeg"]  # There is no EMG.
    renamed = replace(test, markers=tuple(m._replace(text=f"x{m.text}") for m in test.markers))
    scores = evaluate(model, renamed, classes={name: f"x{name}" for name in model.classes})
    assert scores == evaluate(model, test) and scores["auc"] > 0.8
    assert scores["auc_by_latency"][0] < 0.7 and scores["auc_by_latency"][-1] == scores["auc"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--channels", "C3,C9"], "lacks the channel C9"),
        (["--channels", "C3,c3"], "twice"),
        (["--class", "rest", "--class", "left=T1"], "never occurs in run0.xdf. These do: 'rest' ("),
        (["--class", "left"], "needs two"),
        (["--set", "emissions.shrinkge=0.1"], "Did you mean 'shrinkage'"),
        (["--set", "features.beta.high=90"], "raise the rate"),
        (["--recipe", "motr"], "Did you mean 'motor'"),
        (["--recipe", "absent.toml"], "absent.toml"),
        (["absent.edf"], "does not exist"),
    ],
)
def test_a_mistake_gets_its_cause_and_writes_nothing(arguments, cause, cli, motor_files, tmp_path):
    result = cli("calibrate", motor_files[0], *arguments, "-o", tmp_path / "me.rtm")
    assert (result.status, result.out) == (2, "") and cause in result.err
    assert list(tmp_path.iterdir()) == []


def test_too_little_data_and_repeated_recordings_are_refused(motor_runs):
    with pytest.raises(UserError, match=r"'left' has too little data: \d marker"):
        calibrate(replace(motor_runs[0], markers=motor_runs[0].markers[:7]))
    with pytest.raises(UserError, match="the same signal"):
        calibrate([motor_runs[0], replace(motor_runs[0])])


def test_no_recording_is_overwritten(cli, motor_files, tmp_path):
    other, page = shutil.copy(motor_files[1], tmp_path / "other.xdf"), tmp_path / "notes.html"
    page.write_text("my notes")
    assert "exists already" in cli("calibrate", motor_files[0], "-o", other).err
    assert "also an input" in cli("calibrate", other, "-o", other, "--overwrite").err
    assert "exists already" in cli("calibrate", other, "-o", page.with_suffix(".rtm")).err
    with pytest.raises(UserError, match="exists already"):
        calibrate(motor_files[0], report=other)
    assert other.read_bytes() == motor_files[1].read_bytes() and page.read_text() == "my notes"


def test_a_group_survives_one_bad_participant(cli, motor_files, motor_runs, model_file, tmp_path):
    write_recording(replace(motor_runs[0], markers=()), tmp_path / "unmarked.xdf")
    first, second, third = motor_files
    listed, models = tmp_path / "group.csv", tmp_path / "models"
    listed.write_text(f"participant,recording\np1,{first}\np1,{second}\np2,unmarked.xdf\n")
    result = cli("calibrate", "--participants", listed, "-o", models, "--no-report")
    assert result.status == 1 and "p1: Usable" in result.out and "p2: Failed" in result.out
    assert load_model(models / "p1.rtm").scores == load_model(model_file).scores
    with (models / "participants.csv").open(encoding="utf-8-sig") as file:
        done, failed = csv.DictReader(file)
    assert float(done["log_loss"]) == pytest.approx(load_model(model_file).scores["log_loss"])
    assert failed["status"] == "failed" and "no markers" in failed["problem"]

    listed.write_text(f"participant,recording\np1,{third}\n")
    for model in (models, model_file):
        result = cli("evaluate", model, "--participants", listed, "--json")
        assert json.loads(result.out)["participants"] == {"p1": evaluate(model_file, third)}


def test_other_class_markers_still_evoke_the_response_that_is_subtracted():
    first, later = (simulate("erp", seconds=60, rate=128, channels=8, seed=n) for n in (0, 1))
    overrides = {"trial.neighbours.stimulus": ["nontarget", "target"], "validation.folds": 2}
    model = calibrate(first, "erp", overrides=overrides)
    renamed = replace(later, markers=tuple(m._replace(text=f"x{m.text}") for m in later.markers))
    classes = {name: f"x{name}" for name in model.classes}
    assert evaluate(model, renamed, classes=classes) == evaluate(model, later)
