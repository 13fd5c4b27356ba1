import io
import json
import zipfile

import numpy as np
import pytest

from rtdecode import Decoder, UserError, load_model, save_model
from tests.support.engine import assert_same_steps, continuous_model, noise, trial_model


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def as_npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


@pytest.fixture(params=[continuous_model, trial_model])
def saved(request, tmp_path):
    model, path = request.param(), tmp_path / "model.rtm"
    save_model(model, path)
    return model, path


def decoded(model):
    decoder = Decoder(model)
    decoder.mark(0.6, "1")
    return decoder.push(*noise(1.5))


def test_a_saved_model_decodes_the_same(saved):
    model, path = saved
    loaded = load_model(path)
    assert loaded.identity == model.identity != continuous_model(seed=1).identity
    assert_same_steps(decoded(loaded), decoded(model))
    assert [file.name for file in path.parent.iterdir()] == ["model.rtm"]


def test_a_model_cannot_be_changed(saved):
    with pytest.raises(ValueError, match="read-only"):
        saved[0].inputs[0].front_end.spatial[0, 0] = 1
    with pytest.raises(AttributeError):
        saved[0].classes = ()


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    model, path = saved

    def full_disk(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(UserError, match="No space left"):
        save_model(continuous_model(seed=1), path)
    assert load_model(path).identity == model.identity


def test_a_newer_format_says_to_upgrade(saved):
    rewrite(saved[1], {"manifest.json": '{"format_version": 99, "all": "new"}'})
    with pytest.raises(UserError, match=r"newer format version 99.*Upgrade"):
        load_model(saved[1])


@pytest.mark.parametrize(
    "content",
    [
        as_npy(np.array([print], dtype=object)),
        as_npy(np.zeros((2, 6))).replace(b"(2, 6), }        ", b"(99999999999, 6)}"),
        as_npy(np.full((2, 6), np.nan)),
    ],
    ids=["pickle", "lying header", "nan"],
)
def test_a_bad_array_is_refused(saved, content):
    rewrite(saved[1], members(saved[1]) | {"arrays/0.npy": content})
    with pytest.raises(UserError, match="damaged"):
        load_model(saved[1])


def test_an_oversized_model_is_refused_before_it_is_unpacked(saved, monkeypatch):
    monkeypatch.setattr("rtdecode.model.file.MAX_MODEL_BYTES", 1000)
    with pytest.raises(UserError, match="the limit is 1,000"):
        load_model(saved[1])


def test_fuzzed_bytes_are_refused_or_change_nothing(saved):
    model, path = saved
    rng, whole, refused = np.random.default_rng(0), path.read_bytes(), 0
    for _ in range(300):
        damaged = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.2 else whole)
        for position in rng.integers(0, len(damaged), 3) if damaged else ():
            damaged[position] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            assert load_model(path).identity == model.identity
        except UserError:
            refused += 1
    assert refused > 250


def leaves(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from leaves(node[key])


def test_a_fuzzed_manifest_is_refused_or_decodes_to_finite_numbers(saved):
    rng, contents, refused = np.random.default_rng(1), members(saved[1]), 0
    odd = [None, -1, 0, 1, 1e-300, 0.5, 1e300, 2**62, 10**30, "", "arrays/1.npy", [], {}, True]
    for _ in range(500):
        manifest = json.loads(contents["manifest.json"])
        places = list(leaves(manifest["model"]))
        node, key = places[rng.integers(len(places))]
        node[key] = odd[rng.integers(len(odd))]
        rewrite(saved[1], contents | {"manifest.json": json.dumps(manifest)})
        try:
            steps = decoded(load_model(saved[1]))
        except UserError:
            refused += 1
        else:
            assert np.isfinite([*steps.p.ravel(), *steps.shannon, *steps.bayesian]).all()
    assert 300 < refused < 500
