import json
import random
import threading
from contextlib import suppress

import numpy as np
import pytest
import zmq
import zmq.asyncio

from rtdecode._utils.addresses import is_loopback
from rtdecode._utils.errors import UserError
from rtdecode.client import Control
from rtdecode.closed_loop.rules import Rule
from rtdecode.io import read_recording
from rtdecode.model import save_model
from rtdecode.service.control.stage import ControlStage
from rtdecode.service.stages.decisions import DecisionStage
from tests.support.live import ANY_PORT, PATIENCE, SignalOutlet, running, small_model, wait_until


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("control") / "inside"
    folder.mkdir()
    save_model(small_model(), folder / "same.rtm")
    save_model(small_model(), folder.parent / "outside.rtm")
    save_model(small_model(("calm", "loud")), folder / "renamed.rtm")
    save_model(small_model(("a", "b")), folder / "no-loud.rtm")
    save_model(small_model(channels=("T7", "T8")), folder / "other-cap.rtm")
    (folder / "damaged.rtm").write_bytes((folder / "same.rtm").read_bytes()[:500])
    (folder / "kept.xdf").write_bytes(b"precious")
    outlet, rules = SignalOutlet(), DecisionStage([Rule(label="loud", threshold=0.9)])
    stages = [rules, ControlStage(folder=folder, stages=[rules])]
    with running(small_model(), outlet, stages=stages) as listener:
        listener.ask = listener.client.control(PATIENCE)
        listener.outlet, listener.folder = outlet, folder
        yield listener


def feed(live, seconds, scale=1):
    """Push a signal, and give the posteriors that it caused."""
    before = len(live.column("t"))
    newest = live.outlet.push_noise(seconds, scale)[-1]
    wait_until(lambda: live.service.inlet_group.signals[0].last_stamp > newest - 0.002)
    live.service.call(lambda: live.service.publish("done", {})).result()
    live.wait_for("done")
    return live.column("p")[before:]


def state(live):
    status = live.ask.status()
    return [status[key] for key in ("model", "paused", "recording", "thresholds")]


def raw_reply(live, *frames):
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(live.ask.address)
        socket.send_multipart(frames)
        return json.loads(socket.recv())


def test_pause_and_resume(live):
    live.ask.pause()
    assert live.ask.status()["paused"] and len(feed(live, 1)) == 0
    live.ask.resume()
    assert len(feed(live, 1)) == 32


def test_reset_forgets_the_belief(live):
    live.outlet.push_noise(2, 3)
    assert feed(live, 1, 3)[-1, 1] > 0.999
    live.outlet.skip(32)  # The steps of a gap have no evidence, and so show the belief itself.
    live.ask.reset()
    assert feed(live, 0.25)[0, 1] == pytest.approx(0.5, abs=0.01)


def test_a_prior_moves_the_posterior(live):
    assert live.ask.set_prior({"loud": 2, "quiet": 0})["p"] == {"quiet": 0, "loud": 1}
    assert feed(live, 2)[-1, 1] > 0.99
    live.ask.set_prior([0.5, 0.5])
    assert feed(live, 2)[-1, 1] < 0.1


def test_a_threshold_is_set(live):
    live.ask.set_threshold("loud", 0.75)
    live.outlet.push_noise(3)
    feed(live, 2, 3)
    assert live.wait_for("decision", lambda m: m["threshold"] == 0.75, since=0)["p"] >= 0.75


def test_a_recording_holds_the_markers_and_is_whole_at_the_reply(live):
    live.ask.start_recording("take.xdf")
    with pytest.raises(UserError, match="Already recording"):
        live.ask.start_recording("second.xdf")
    live.ask.mark("µ <go>", live.outlet.time + 0.5)
    feed(live, 1)
    recording = read_recording(live.ask.stop_recording()["path"])
    assert recording.main.n_samples == 256
    assert [(m.text, round(m.time, 2)) for m in recording.markers] == [("µ <go>", 0.5)]


def test_a_swap_loses_no_sample(live):
    feed(live, 2)
    first, swapped = len(live.of("posterior")), threading.Event()

    def keep_pushing():
        while not swapped.wait(0.002):
            live.outlet.push_noise(5 / 256)

    pusher = threading.Thread(target=keep_pushing)
    pusher.start()
    try:
        live.wait_for("posterior")
        reply = live.ask.swap_model("renamed.rtm")
        live.wait_for("posterior", lambda message: message["classes"][0] == "calm")
    finally:
        swapped.set()
        pusher.join()
    assert live.ask.status()["model"] == reply["model"] != small_model().identity
    live.ask.swap_model("same.rtm")
    messages = live.of("posterior")[first:]
    assert {message["classes"][0] for message in messages} == {"quiet", "calm"}
    assert np.diff(np.concatenate([m["t"] for m in messages])) == pytest.approx(1 / 32, abs=1e-3)
    assert all(all(message["valid"]) for message in messages)


@pytest.mark.parametrize(
    ("command", "fields", "words"),
    [
        ("puase", {}, "Did you mean 'pause'"),
        ("pause", {"now": True}, "unknown field"),
        ("mark", {}, "text"),
        ("mark", {"text": "x" * 5000}, "length"),
        ("mark", {"text": "x", "t": 1e12}, "LSL clock"),
        ("prior", {"p": [1]}, "each class"),
        ("prior", {"p": [-1, 2]}, "0 or more"),
        ("prior", {"p": {"quiet": 1, "laud": 1}}, "Did you mean 'loud'"),
        ("threshold", {"name": "loud", "threshold": 7}, "probability"),
        ("threshold", {"name": "lout", "threshold": 0.5}, "Did you mean 'loud'"),
        ("stop-recording", {}, "Nothing is being recorded"),
        ("start-recording", {"path": "kept.xdf"}, "exists already"),
        ("start-recording", {"path": "../out.xdf"}, "outside"),
        ("start-recording", {"path": "nowhere/out.xdf"}, "does not exist"),
        ("start-recording", {"path": "same.rtm"}, "end in .xdf"),
        ("start-recording", {"path": "a\0.xdf"}, "usable path"),
        ("swap", {"path": "../outside.rtm"}, "outside"),
        ("swap", {"path": "missing.rtm"}, "missing.rtm"),
        ("swap", {"path": "damaged.rtm"}, "damaged.rtm"),
        ("swap", {"path": "other-cap.rtm"}, "T7"),
        ("swap", {"path": "no-loud.rtm"}, "p_loud"),
    ],
)
def test_a_bad_request_gets_its_reason_and_changes_nothing(live, command, fields, words):
    before = state(live), sorted(live.folder.parent.rglob("*"))
    with pytest.raises(UserError, match=words):
        live.ask.request(command, **fields)
    assert (state(live), sorted(live.folder.parent.rglob("*"))) == before
    assert (live.folder / "kept.xdf").read_bytes() == b"precious"


def test_neither_a_full_path_nor_a_link_leads_out_of_the_folder(live):
    outside = live.folder.parent / "outside.rtm"
    with pytest.raises(UserError, match="lies outside"):
        live.ask.swap_model(outside)
    with suppress(OSError):
        (live.folder / "link.rtm").symlink_to(outside)
    if not (live.folder / "link.rtm").is_symlink():
        pytest.skip("this account may not make symbolic links")
    with pytest.raises(UserError, match="lies outside"):
        live.ask.swap_model("link.rtm")


def test_malformed_frames_are_answered(live):
    chance, good = random.Random(0), b'{"command": "threshold", "name": "lout", "threshold": 1}'
    frames = [b"", b"[]", b"status", b'{"command": 3}', b"[" * 50_000, b" " * 100_000 + good]
    for _ in range(15):
        at = chance.randrange(len(good))
        frames.append(good[:at] + chance.randbytes(2) + good[at + 1 :])
    for frame in frames:
        reply = raw_reply(live, frame)
        assert reply["ok"] is False and "log" not in reply["error"]
    assert not raw_reply(live, good, good)["ok"]
    assert raw_reply(live, b'{"command": "status"}')["classes"] == ["quiet", "loud"]


def test_the_command(live, cli):
    def control(*arguments):
        return cli("control", "--address", live.ask.address, "--timeout", PATIENCE, *arguments)

    assert "paused: false" in control("status").out
    assert json.loads(control("--json", "prior", "quiet=1", "loud=1").out)["p"]["loud"] == 0.5
    assert control("mark", "two", "words").status == 0
    live.wait_for("marker", lambda message: message["text"] == "two words", since=0)
    assert cli("control", "--service", live.address, "--timeout", PATIENCE, "resume").out == "ok\n"
    for arguments, words in (
        (["swap", "missing.rtm"], "missing.rtm"),
        (["threshold", "loud"], "NAME VALUE"),
        (["threshold", "loud", "nan"], "finite"),
        (["stauts"], "Did you mean 'status'"),
    ):
        result = control(*arguments)
        assert result.status == 2 and words in result.err


def test_the_publishing_address_is_not_mistaken_for_control(live):
    with pytest.raises((UserError, TimeoutError), match="control address"):
        Control(live.address, timeout=0.5).status()


def test_a_request_that_timed_out_is_not_delivered_later():
    with zmq.Context.instance().socket(zmq.REP) as mute:
        mute.linger, mute.rcvtimeo = 0, 60_000
        with zmq.Context() as context, context.socket(zmq.REP) as placeholder:
            address = f"tcp://127.0.0.1:{placeholder.bind_to_random_port('tcp://127.0.0.1')}"
        with Control(address, timeout=0.2) as ask:
            with pytest.raises(TimeoutError):
                ask.pause()
            mute.bind(address)
            with Control(address, timeout=1) as other, pytest.raises(TimeoutError):
                other.status()
            assert json.loads(mute.recv())["command"] == "status"


def test_only_loopback_is_open_without_keys():
    assert all(map(is_loopback, ("5554", "localhost:1", "tcp://127.0.0.1:*", "tcp://[::1]:1")))
    for address in ("tcp://*:5554", "0.0.0.0:5554", "tcp://127.0.0.1.example.invalid:1"):
        with pytest.raises(UserError, match="rtdecode keys"):
            ControlStage(address)


def test_curve_admits_only_the_listed_clients(cli, tmp_path, monkeypatch):
    # As on Windows without tornado, where the default event loop cannot watch a socket.
    monkeypatch.setattr(zmq.asyncio, "_get_selector", None)
    keys = tmp_path / "keys"
    assert cli("keys", keys, "--client", "lab", "--client", "gone").status == 0
    assert cli("keys", tmp_path / "other").status == 0
    server = (keys / "server.key_secret").read_bytes()
    assert cli("keys", keys, "--client", "late").status == 0
    for name in ("lab", "../up"):
        assert cli("keys", keys, "--client", name).status == 2
    assert (keys / "server.key_secret").read_bytes() == server
    (keys / "allowed/gone.key").unlink()

    control = ControlStage(ANY_PORT, keys)
    with running(None, stages=[control], choice=None) as live:
        for name in ("lab", "late"):
            with Control(control.address, keys / f"{name}.key_secret", PATIENCE) as ask:
                assert ask.status()["paused"] is False
        for key in (keys / "gone.key_secret", tmp_path / "other/client.key_secret", None):
            with pytest.raises(UserError, match="key"):
                Control(control.address, key, PATIENCE).pause()
        assert not live.service.paused
    with pytest.raises(UserError, match="holds no secret-key"):
        Control(key=keys / "allowed/lab.key")
