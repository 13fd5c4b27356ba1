from itertools import combinations, product

import numpy as np
import pytest
from scipy import integrate, special, stats

from rtdecode import Decoder, UserError, load_model, save_model
from rtdecode.decoder.speller.engine import SpellerEngine
from rtdecode.inference.information import information_gain, most_informative_group
from rtdecode.inference.speller_filter import MAX_FLASHES
from tests.support.speller import (
    ITEMS,
    MEMORY,
    RATE,
    draw,
    finals,
    flashes,
    mean_innovations,
    run_engine,
    small_model,
)


def one_selection(model, seed, wanted="E", rounds=2, seconds=4, **layout):
    rng, t = np.random.default_rng(seed), np.arange(int(seconds * RATE)) / RATE
    markers = flashes(rng, 0.3, rounds, **layout)
    return t, draw(rng, mean_innovations(model.speller, t, markers, wanted)), markers


@pytest.mark.parametrize("seed", range(3))
def test_the_posterior_is_that_of_the_joint_gaussian_of_all_samples(seed):
    model = small_model(0.6)
    t, values, markers = one_selection(model, seed)
    prior = np.random.default_rng(seed).dirichlet(np.ones(9))
    markers.append(
        (0.0, "prior " + " ".join(f"{i}={p}" for i, p in zip(ITEMS, prior, strict=True)))
    )
    (final,) = finals(run_engine(model, t, values, markers))

    colouring = np.linalg.inv(np.eye(2 * len(t)) - np.kron(np.eye(len(t), k=-1), MEMORY))
    noise = stats.multivariate_normal(cov=colouring @ colouring.T)
    means = [colouring @ mean_innovations(model.speller, t, markers, i).ravel() for i in ITEMS]
    expected = special.softmax(np.log(prior) + noise.logpdf(values.ravel() - np.array(means)))
    assert final.items == ITEMS and final.flashes == 12 and 0.1 < expected.max() < 0.999
    np.testing.assert_allclose(final.p, expected, atol=1e-3)


def test_early_stopping_is_right_as_often_as_it_says():
    model, rng = small_model(stop_at=0.8), np.random.default_rng(0)
    t, wanted = np.arange(int(6 * RATE)) / RATE, rng.choice(ITEMS, 150)
    shown = [flashes(rng, 0.1, 8) for _ in wanted]
    means = [mean_innovations(model.speller, t, m, w) for m, w in zip(shown, wanted, strict=True)]
    markers = [(6 * index + time, text) for index, part in enumerate(shown) for time, text in part]
    values = draw(rng, np.concatenate(means))
    ended = finals(run_engine(model, np.arange(len(values)) / RATE, values, markers))
    right, p = np.array([s.item for s in ended]) == wanted, np.array([s.p.max() for s in ended])
    assert np.mean([s.flashes for s in ended]) < 30 and np.median(p) >= 0.8
    assert abs(right.mean() - p.mean()) < 3 * np.sqrt(0.15 / len(wanted))


@pytest.mark.parametrize(("chunk", "late"), [(1, 0.0), (7, 0.0), (1, 0.05), (3, 0.25)])
def test_chunks_and_late_markers_change_nothing(chunk, late):
    model = small_model(stop_at=0.95, tails=8.0)
    t, values, markers = one_selection(model, 1, rounds=8, seconds=7)
    whole, cut = (
        run_engine(model, t, values, markers),
        run_engine(model, t, values, markers, chunk, late),
    )
    ((first,), (second,)) = finals(whole), finals(cut)
    assert (first.t, first.flashes) == (second.t, second.flashes) and first.flashes < 48
    np.testing.assert_allclose(second.p, first.p, atol=1e-9)
    np.testing.assert_allclose(cut.p, whole.p, atol=1e-9)


def test_later_samples_and_the_wanted_item_are_not_read():
    model = small_model(stop_at=0.95)
    t, values, markers = one_selection(model, 2, rounds=8, seconds=7)
    (first,) = finals(run_engine(model, t, values, markers))
    values[t > first.t] *= -3
    (second,) = finals(run_engine(model, t, values, [(0.3, "start A"), *markers[1:]]))
    assert (first.t, first.p.tolist()) == (second.t, second.p.tolist())


def test_a_flash_belongs_to_the_selection_in_which_it_was_shown():
    model, rng, t = small_model(3), np.random.default_rng(0), np.arange(int(4 * RATE)) / RATE
    first, second = flashes(rng, 0.3, 2), flashes(rng, 1.55, 2)
    mean = mean_innovations(model.speller, t, first, "B") + mean_innovations(
        model.speller, t, second, "G"
    )
    steps = run_engine(model, t, draw(rng, mean), first + second)
    assert [(s.item, s.flashes) for s in finals(steps)] == [("B", 12), ("G", 12)]
    assert finals(steps)[0].t == pytest.approx(first[-1][0] + 0.5, abs=1.1 / RATE)
    assert [d.marker for d in steps.decisions] == [text for _, text in first[1:] + second[1:]]


@pytest.mark.parametrize("groups", [("yes", "no", "später"), ("A", "B", "E")])
def test_a_layout_needs_no_declaring(groups):
    model = small_model(2, stop_at=0.99)
    (final,) = finals(run_engine(model, *one_selection(model, 0, groups[2], 8, groups=groups)))
    assert final.item == groups[2] and final.p.sum() == pytest.approx(1)
    assert set(groups) <= set(final.items)


def test_neither_a_prior_nor_a_lost_signal_selects():
    model = small_model(stop_at=0.9)
    t, values, markers = one_selection(model, 0)
    markers.append((0.0, "prior A=1000 " + " ".join(f"{item}=1" for item in ITEMS[1:])))
    (final,) = finals(run_engine(model, t, values, markers, valid=t < 0.2))
    assert not final.valid and final.item is None and final.flashes == 12


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("flash", "lights no item"),
        ("flash A,B,C", "only spaces"),
        ("flash:A B", "is no flash"),
        ("flash A A", "twice"),
        ("prior A=x B=1", "prior A=0.6"),
        ("prior A=nan B=1", "0 or more"),
        ("start A B", "no single item"),
    ],
)
def test_a_malformed_marker_is_named(text, said):
    decoder = Decoder(small_model())
    decoder.mark(1.0, text)
    (problem,) = decoder.marker_problems
    assert repr(text) in problem and said in problem


def test_flashes_without_a_start_are_named():
    engine = SpellerEngine(model := small_model())
    t, values, markers = one_selection(model, 0)
    assert not run_engine(model, t, values, markers[1:], engine=engine).selections
    assert "Send 'start'" in engine.problems["unstarted"]


def test_a_stored_speller_takes_a_prior_over_items(tmp_path):
    save_model(small_model(), tmp_path / "speller.rtm")
    decoder = Decoder(load_model(tmp_path / "speller.rtm"))
    assert decoder.model.identity == small_model().identity and decoder.model.format_version() == 2
    for bad in ([0.5, 0.5], {"A": 1}, {"A": -1, "B": 2}, {"A B": 1, "C": 1}):
        with pytest.raises(UserError):
            decoder.set_prior(bad)
    decoder.set_prior({"yes": 2, "no": 1, "stop": 1})
    decoder.mark(0.1, "start")
    (update,) = decoder.push(np.random.default_rng(0).normal(0, 10, (32, 2))).selections
    assert update.items == ("yes", "no", "stop") and update.p == pytest.approx([0.5, 0.25, 0.25])
    assert sum(update.p[update.items.index(item)] for item in decoder.next_group()[0]) == 0.5


def test_a_decision_still_unpacks_to_six_values():
    model = small_model()
    decision = run_engine(model, *one_selection(model, 0)).decisions[0]
    assert len(decision) == 6 and decision.marker.startswith("flash ")


@pytest.mark.parametrize(("mass", "separation"), [(0.5, 1.5), (0.1, 0.7), (0.8, 3.0)])
def test_the_information_gain_matches_numerical_integration(mass, separation):
    def entropy_density(x):
        return special.entr(mass * stats.norm.pdf(x - separation) + (1 - mass) * stats.norm.pdf(x))

    nats = integrate.quad(entropy_density, -12, 15)[0] - stats.norm.entropy()
    assert information_gain(mass, separation) == pytest.approx(nats / np.log(2), abs=1e-4)


def test_the_next_group_tells_nearly_as_much_as_the_best_of_all_groups():
    rng = np.random.default_rng(0)
    for _ in range(60):
        p, size = rng.dirichlet(np.full(9, rng.uniform(0.2, 3))), int(rng.integers(1, 5))
        masses = [sum(group) for n in range(1, size + 1) for group in combinations(p, n)]
        best = information_gain(min(masses, key=lambda mass: abs(mass - 0.5)), 1.5)
        group = most_informative_group(p, size)
        assert 1 <= len(group) <= size and information_gain(p[group].sum(), 1.5) > 0.99 * best


def test_flashing_the_next_group_is_faster_than_rows_and_columns():
    model, t = small_model(1.3, stop_at=0.9), np.arange(int(7 * RATE)) / RATE
    prior = "prior " + " ".join(f"{item}={0.6**rank}" for rank, item in enumerate(ITEMS))
    chances = 0.6 ** np.arange(9) / (0.6 ** np.arange(9)).sum()
    ended = {True: [], False: []}
    for seed, is_adaptive in product(range(30), (True, False)):
        rng, engine = np.random.default_rng(seed), SpellerEngine(model)
        wanted, innovations = rng.choice(ITEMS, p=chances), rng.standard_normal((len(t), 2))
        fixed, last = flashes(rng, 0, 10)[1:], np.zeros(2)
        engine.mark(0, prior)
        engine.mark(0, "start")
        for (_, text), rows in zip(fixed, np.split(np.arange(len(t)), 56), strict=False):
            text = f"flash {' '.join(engine.next_group()[0])}" if is_adaptive else text
            engine.mark(t[rows[0]], text)
            innovations += mean_innovations(model.speller, t, [(t[rows[0]], text)], wanted)
            for place, row in enumerate(rows):
                last = engine.block.values[place] = MEMORY @ last + innovations[row]
            engine.block.t[:8], engine.block.valid[:] = t[rows], True
            if done := finals(engine.process(8)):
                break
        (final,) = done or finals(engine.finish())
        ended[is_adaptive].append((final.item == wanted, final.flashes))
    (right, n_flashes), (_, n_fixed) = np.mean(ended[True], axis=0), np.mean(ended[False], axis=0)
    assert right >= 0.8 and n_flashes < n_fixed


def test_flashes_are_weighed_alike_after_their_ring_has_filled():
    model, rng = small_model(), np.random.default_rng(0)
    t, values, markers = one_selection(model, 3)
    earlier = [(time - 130, text) for time, text in flashes(rng, 0, 200)]
    before = np.arange(-int(131 * RATE), 0) / RATE
    noise = rng.standard_normal((len(before), 2))
    steps = run_engine(model, np.append(before, t), np.vstack([noise, values]), earlier + markers)
    (alone,) = finals(run_engine(model, t, values, markers))
    assert len(steps.decisions) == 1212 > MAX_FLASHES
    np.testing.assert_allclose(finals(steps)[1].p, alone.p, atol=1e-9)
