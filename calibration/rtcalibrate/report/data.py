"""The report's account of what went in: recordings, rejected data, channels and the recipe."""

import json
from collections.abc import Sequence

import numpy as np

from rtcalibrate.fitting.training import TrainingSet
from rtcalibrate.preprocessing.artefacts import robust_deviations
from rtcalibrate.report.html import Page
from rtdecode._utils.errors import listing
from rtdecode.model import Model


def rejected_shares(model: Model, training: TrainingSet) -> list[float]:
    """The share of each run's steps that the first input's guard refuses."""
    first = model.inputs[0]
    flags = (
        training.input(first.name).features(first.front_end, run).valid for run in training.runs
    )
    return [float(1 - valid.mean()) if len(valid) else 1.0 for valid in flags]


def headline(model: Model, training: TrainingSet, rejected: Sequence[float]) -> dict[str, object]:
    """The facts at the top of the report, by title."""
    seconds = [run.stop - run.start for run in training.runs]
    return {
        "Classes": listing(model.classes, 6),
        "Recordings": f"{len(training.runs)} ({sum(seconds) / 60:.1f} min)",
        "Channels": " + ".join(
            f"{len(model_input.front_end.channels)} {model_input.name.upper()}"
            for model_input in model.inputs
        ),
        "Rate": f"{model.rate:g} Hz",
        "Rejected": f"{np.average(rejected, weights=seconds):.1%}",
        "Bad channels": len(model.scores["bad_channels"]),
    }


def add_data(page: Page, model: Model, training: TrainingSet, rejected: Sequence[float]) -> None:
    """Add the recordings, their rejected shares and the channels."""
    page.heading("Data")
    source = training.input(model.inputs[0].name)
    rows = []
    for run, entry, share in zip(training.runs, model.training, rejected, strict=True):
        counts = np.bincount(run.labels, minlength=len(model.classes))
        marked = (f"{name} ({n}×)" for name, n in zip(model.classes, counts, strict=True) if n)
        checksum = entry.get("data_sha256", entry["sha256"])[:12]
        rows.append([run.name, run.stop - run.start, listing(marked), 100 * share, checksum])
    page.table(
        ["Recording", "Seconds", "Markers", "Rejected data (%)", "SHA-256"],
        rows,
        "Rejected data holds an artefact or a gap, or lies just after the start. It is left out of "
        "the fit, and still counts in the scores.",
    )
    bad = model.scores["bad_channels"]
    notes = [f"{run.name}: {note}" for run in training.runs for note in run.recording.notes]
    page.items(
        [
            *(f"Bad channel {name}: {why}. It is left out." for name, why in bad.items()),
            *([] if bad else ["No bad channels."]),
            f"Reference: {source.reference_name}.",
            *getattr(source.stage, "notes", ()),
            *notes,
        ]
    )
    for model_input in model.inputs:
        _add_channels(page, training, model_input.name)


def add_recipe(page: Page, model: Model) -> None:
    """Add the fitted sizes and every setting in force."""
    page.heading("Recipe")
    fitted = {"Steps per second": model.step_rate}
    fitted["Features"] = sum(len(model_input.front_end.names) for model_input in model.inputs)
    if model.network:
        fitted["Hidden states"] = len(model.network.states)
        fitted["Tempering"] = model.network.emissions[0].tempering
        fitted["Sharpness"] = model.network.sharpness
    page.facts(fitted)
    page.code(json.dumps(model.recipe, indent=2, ensure_ascii=False), folded="Every setting")


def _add_channels(page: Page, training: TrainingSet, name: str) -> None:
    source = training.input(name)
    parts = (source.samples(run) for run in training.runs)
    values = np.concatenate([part.values[part.valid][::4] for part in parts])
    limits = source.guard.amplitude
    limits = np.full(len(source.channels), np.inf) if limits is None else limits
    beyond = 100 * (np.abs(values) > limits).mean(axis=0)
    page.table(
        ["Channel", "Usual size", "Limit", "Beyond the limit (%)"],
        zip(source.channels, robust_deviations(values), limits, beyond, strict=True),
        "The usual size is a robust standard deviation. Voltages are in µV.",
        folded=f"Each {name.upper()} channel",
    )
