"""The fields of the decoder's messages, and messages as numeric samples."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from rtdecode.client.topics import TOPICS
from rtdecode.decoder.selection import Selection
from rtdecode.decoder.steps import Decision, Steps, posterior_columns


def posterior_fields(steps: Steps, classes: tuple[str, ...], newest: float) -> dict[str, Any]:
    """Return a `posterior` message. `newest` is the timestamp of the newest sample pulled."""
    fields = {
        "classes": classes,
        "t": steps.t.tolist(),
        "p": steps.p.tolist(),
        "shannon": steps.shannon.tolist(),
        "bayesian": steps.bayesian.tolist(),
        "valid": steps.valid.tolist(),
        "fit": steps.fit.tolist(),
        "newest": newest,
    }
    if steps.trial is not None and steps.onset is not None:
        fields["trial"] = steps.trial.tolist()
        fields["onset"] = steps.onset.tolist()
    if steps.extras:
        fields |= {name: values.tolist() for name, values in steps.extras.items()}
    return fields


def decision_fields(decision: Decision) -> dict[str, Any]:
    return {
        "t": float(decision.t),
        "class": decision.label,
        "p": float(decision.p),
        "trial": int(decision.trial),
        "onset": float(decision.onset),
        "valid": bool(decision.valid),
        "marker": decision.marker,
    }


def selection_fields(selection: Selection) -> dict[str, Any]:
    return {
        "t": float(selection.t),
        "selection": selection.number,
        "onset": float(selection.onset),
        "items": selection.items,
        "p": selection.p.tolist(),
        "item": selection.item,
        "flashes": selection.flashes,
        "final": selection.final,
        "valid": selection.valid,
        "fit": float(selection.fit),
    }


def posterior_labels(classes: Sequence[str], is_trial_locked: bool) -> tuple[str, ...]:
    return tuple(chain.from_iterable(posterior_columns(classes, is_trial_locked).values()))


def sample_labels(topic: str, fields: dict[str, Any]) -> tuple[str, ...]:
    """Return the channel labels of what `as_samples` gives for this message."""
    if topic == "posterior":
        return posterior_labels(fields["classes"], "trial" in fields)
    return TOPICS[topic].channels


def as_samples(topic: str, fields: dict[str, Any]) -> tuple[list[list[float]], list[float]]:
    """Convert a message to the samples of a numeric stream.

    Parameters
    ----------
    topic : str
        "posterior", or a topic whose row has `channels`.
    fields : dict
        The message.

    Returns
    -------
    samples : list of list of float, shape (n_samples, n_channels)
        One row per time in the field `t`.
    stamps : list of float, shape (n_samples,)
        Those times, in seconds.
    """
    if topic == "posterior":
        names = posterior_columns(fields["classes"], "trial" in fields)
        columns = [fields[name] for name in names if name != "p"]
        return [[*p, *rest] for p, *rest in zip(fields["p"], *columns, strict=True)], fields["t"]
    columns = [fields[name] for name in TOPICS[topic].channels]
    if isinstance(fields["t"], list):
        return [list(row) for row in zip(*columns, strict=True)], fields["t"]
    return [columns], [fields["t"]]
