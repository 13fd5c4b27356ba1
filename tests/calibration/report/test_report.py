import base64
import html
import re
from dataclasses import replace

import numpy as np
import pytest

from rtcalibrate import calibrate
from rtcalibrate.report.decoder import lumped_flows
from rtdecode import load_model
from rtdecode.inference.emissions.gaussian import GaussianEmissions
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.simulation import simulate

SECTIONS = [
    "Held-out scores",
    "Posteriors over time",
    "Detection delay",
    "Scalp patterns",
    "Transition graph",
    "Data",
    "Recipe",
]


def drawn_text(page):
    images = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", page)
    return html.unescape("".join(base64.b64decode(image).decode() for image in images))


def test_calibrate_writes_one_self_contained_page_beside_the_model(cli, motor_files, tmp_path):
    assert cli("calibrate", *motor_files[:2], "-o", tmp_path / "me.rtm").status == 0
    assert {path.name for path in tmp_path.iterdir()} == {"me.rtm", "me.html"}
    page = (tmp_path / "me.html").read_text(encoding="utf-8")
    scores = load_model(tmp_path / "me.rtm").scores
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", page) == [
        *SECTIONS[:3],
        *("Later recordings", "The response to the cue"),
        *SECTIONS[3:],
    ]
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert str(motor_files[0].parent) not in page
    for shown in (scores, scores["baseline"]):
        assert f">{shown['balanced_accuracy']:.3f}<" in page
    assert all(word in drawn_text(page) for word in ("Confusion", "Reliability", "rest after left"))


def test_a_failure_is_plain_and_names_stay_text(motor_runs, tmp_path):
    names = {"rest": "<script>alert(1)</script>", "left": "$5 or $10", "right": "_右"}
    run, path = motor_runs[0], tmp_path / "report.html"
    wrong = replace(run, markers=motor_runs[1].markers)
    classes = {shown: marker for marker, shown in names.items()}
    calibrate(wrong, classes=classes, overrides=["validation.folds=2"], report=path)
    page = path.read_text(encoding="utf-8")
    assert "No better than chance" in page and "To do better" in page and "<script" not in page
    assert all(name in drawn_text(page) for name in names.values())


@pytest.mark.parametrize(
    ("recipe", "paradigm", "said"),
    [
        ("emg", "self-paced", "False alarms per minute"),
        ("erp", "erp", "shrinkage LDA"),
        ("b1", "erp", "Decisions on mean responses"),
    ],
)
def test_each_kind_of_decoder_has_every_section(recipe, paradigm, said, tmp_path):
    run = simulate(paradigm, seconds=50, rate=128, channels=8)
    calibrate(run, recipe, overrides=["validation.folds=2"], report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    sections = [SECTIONS[0], *["ERP waveforms"] * (paradigm == "erp"), *SECTIONS[1:3]]
    sections += [*["Proposed rules"] * (paradigm == "self-paced"), *SECTIONS[3:]]
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", page) == sections and said in page


def test_the_mean_stay_in_a_group_of_states_is_the_sum_of_theirs():
    network = HiddenMarkovModel(
        states=("a: 1", "a: 2", "b"),
        class_of_state=np.array([0, 0, 1]),
        initial=np.eye(3)[0],
        transitions=np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0.5, 0, 0.5]]),
        emissions=(GaussianEmissions.from_covariances(np.zeros((3, 1)), np.eye(1), "shared"),),
    )
    flows, time_in = lumped_flows(network, network.class_of_state)
    np.testing.assert_allclose(time_in / flows.sum(axis=1), [10 + 5, 2])


def test_a_model_without_scalp_patterns_has_no_such_section(tmp_path):
    run, path = simulate("ssvep", seconds=80, rate=128, channels=8), tmp_path / "report.html"
    calibrate(run, "ssvep", overrides=["validation.folds=2"], report=path)
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", path.read_text(encoding="utf-8"))
    assert "Transition graph" in headings and "Scalp patterns" not in headings
