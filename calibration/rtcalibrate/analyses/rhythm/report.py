"""One page on a tracked rhythm: its spectrum, delay against accuracy, and the triggers."""

import math

import numpy as np

from rtcalibrate.analyses.rhythm.scores import (
    CURVE_SECONDS,
    Accuracy,
    Truth,
    accuracy,
    delay_curve,
    kept_triggers,
    wrap,
)
from rtcalibrate.report.html import GREY, Page, colour
from rtdecode._utils.errors import listing
from rtdecode.data import Recording
from rtdecode.signal.rhythm.fitting import RhythmFit
from rtdecode.signal.rhythm.offline import chunks_of
from rtdecode.signal.rhythm.settings import RhythmSettings, TriggerSettings
from rtdecode.signal.rhythm.tracker import RhythmTracker, Rows

TITLE = "Rhythm in "
_MOST_PLOTS = 8
_BINS = np.radians(np.arange(-187.5, 180, 15))


def rhythm_report(
    recording: Recording, tracker: RhythmTracker, rows: Rows, trigger: TriggerSettings | None
) -> Page:
    """Score a tracker that has run over a recording.

    Parameters
    ----------
    recording : Recording
        It is read again, for the other delays.
    tracker : RhythmTracker
        It must be fitted.
    rows : Rows
        All that it gave.
    trigger : TriggerSettings | None
        Those that it was made with.
    """
    assert tracker.fit
    settings, fit = tracker.layout.settings, tracker.fit
    if trigger and trigger.blank:
        plain = RhythmTracker(settings, recording.main.info)
        plain_rows = Rows.join(plain.push(*chunk) for chunk in chunks_of(recording))
        truth = Truth(plain, plain_rows)
    else:
        truth = Truth(tracker, rows)
    own = accuracy(rows, settings.delay, truth)

    page = Page(TITLE + recording.name, _subtitle(settings, fit))
    for note in tracker.notes:
        page.verdict(note, "warn")
    page.facts(
        {
            "Peak": f"{fit.spectrum.peak:.1f} Hz" if fit.spectrum.peak else "none",
            "Valid after the baseline": f"{rows.valid[rows.valid.argmax() :].mean():.0%}",
            "Amplitude: r with the truth": _shown(own.correlation, "{:.2f}"),
            "Mean phase error": _shown(own.error, "{:.0f}°"),
            "90% interval covers": _shown(own.coverage, "{:.0%}"),
        }
    )
    page.text(
        f"The truth is the analytic signal of a zero-phase filter of {2 * settings.half_length:g} "
        "s, which uses later samples too. Rows near a gap, an artefact or the end are not scored."
    )
    _spectrum(page, fit)
    page.heading("Delay against accuracy")
    if math.isnan(own.error):
        page.verdict("Too little clean signal follows the baseline to score the tracker.", "warn")
    else:
        _delays(page, delay_curve(recording, tracker, truth))
    page.heading("Triggers")
    if trigger:
        _triggers(page, rows, truth, trigger, rows.valid.sum() / tracker.layout.row_rate)
    else:
        page.text("Add --trigger DEGREES to see how well stimuli could be locked to this rhythm.")
    return page


def _subtitle(settings: RhythmSettings, fit: RhythmFit) -> str:
    source = ("SSD of " if settings.ssd else "") + listing(settings.channels)
    if isinstance(settings.reference, tuple) and settings.reference:
        source += f" less the mean of {listing(settings.reference)}"
    elif settings.reference == "average":
        source += " less the average"
    return (
        f"{fit.edges[0]:.3g} to {fit.edges[1]:.3g} Hz at {source}, with a baseline of "
        f"{settings.fit:g} s and a delay of {1000 * settings.delay:g} ms"
    )


def _shown(value: float, form: str) -> str:
    return "–" if math.isnan(value) else form.format(value)


def _spectrum(page: Page, fit: RhythmFit) -> None:
    spectrum = fit.spectrum
    page.heading("Spectrum")
    caption = "The tracked signal during the baseline. A rhythm stands above the 1/f background."
    with page.figure(caption) as axes:
        axes.axvspan(*fit.edges, color=colour(0), alpha=0.1, linewidth=0, label="band")
        axes.semilogy(spectrum.frequencies, spectrum.power, label="spectrum")
        axes.semilogy(spectrum.frequencies, spectrum.background, "--", c=GREY, label="background")
        if spectrum.peak:
            axes.axvline(spectrum.peak, color=colour(1), linewidth=1, label="peak")
        axes.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
        axes.legend()


def _delays(page: Page, curve: list[Accuracy]) -> None:
    delays, correlations, errors, _ = np.transpose(curve)
    caption = (
        "What --delay buys: each estimate against the truth at the moment that it describes, on "
        f"up to {CURVE_SECONDS:g} s after the baseline."
    )
    with page.figure(caption, 1, 2) as (left, right):
        left.plot(1000 * delays, correlations, "o-", clip_on=False)
        left.set(xlabel="Delay (ms)", ylabel="Amplitude: r with the truth")
        left.set_ylim(min(0.0, np.nan_to_num(correlations).min()), 1)
        right.plot(1000 * delays, errors, "o-", clip_on=False)
        right.set(xlabel="Delay (ms)", ylabel="Mean phase error (°)", ylim=(0, None))
        for axes in (left, right):
            axes.grid()


def _triggers(
    page: Page, rows: Rows, truth: Truth, trigger: TriggerSettings, valid_seconds: float
) -> None:
    kept = kept_triggers(rows)
    if not len(kept):
        page.verdict("The phase was never sure enough for a trigger.", "warn")
        return
    phases = truth.phase(rows.trigger[kept])
    errors = wrap(phases - rows.target[kept])
    is_scored = np.isfinite(phases)
    page.facts(
        {
            "Triggers": len(kept),
            "Cancelled": int(np.isfinite(rows.trigger).sum()) - len(kept),
            "Per valid second": f"{len(kept) / valid_seconds:.2f}",
            "Mean error": f"{np.abs(errors[is_scored]).mean():.0f}°" if is_scored.any() else "–",
            "Lead": f"{1000 * trigger.lead:g} ms",
        }
    )
    names = [f"{phase:g}°" for phase in trigger.phases] + ["random phase"] * trigger.control
    members = [is_scored & (rows.code[kept] == code) for code in range(1, len(names) + 1)]
    shown = min(len(names), _MOST_PLOTS)
    n_rows, n_columns = math.ceil(shown / 4), min(shown, 4)
    with page.figure(
        "The true phase at the triggers, and the target in red. 0° is the peak, 180° the trough.",
        n_rows,
        n_columns,
        width=max(4.0, 2.4 * n_columns),
        height=2.9 * n_rows,
        subplot_kw={"projection": "polar"},
        squeeze=False,
    ) as grid:
        for index, axes in enumerate(grid.flat):
            if index >= shown:
                axes.remove()
                continue
            angles = np.radians((phases[members[index]] + 187.5) % 360 - 187.5)
            axes.hist(angles, _BINS, color=colour(0))
            if index < len(trigger.phases):
                axes.axvline(math.radians(trigger.phases[index]), color=colour(1))
            axes.set(title=f"Target: {names[index]}", yticklabels=[])
    table = []
    for code, (name, member) in enumerate(zip(names, members, strict=True), 1):
        scores: list[float | None] = [None] * 3
        if member.any():
            mean = np.exp(1j * np.radians(phases[member])).mean()
            scores = [np.abs(errors[member]).mean(), float(np.angle(mean, deg=True)), abs(mean)]
        table.append([name, code, int(member.sum()), *scores])
    header = ["Target", "Code", "Scored", "Mean error (°)", "Mean phase (°)", "Phase locking value"]
    page.table(header, table)
