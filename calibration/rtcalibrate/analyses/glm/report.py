"""The page: what the design can separate, and regression beside averaging."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from rtcalibrate.analyses.glm.group import GroupAnalysis
from rtcalibrate.analyses.glm.group_report import add_behaviour, add_statistics
from rtcalibrate.analyses.glm.settings import METHODS
from rtcalibrate.analyses.glm.statistics import mean_and_error
from rtcalibrate.preprocessing.offline_epochs import resolve_reference
from rtcalibrate.report.html import GREY, Page, colour, plot_topomap
from rtdecode._utils.errors import listing

HIGH_INFLATION = 50.0
_MAX_ELECTRODES = 8
_MAX_CONDITIONS = 8


def design_warnings(group: GroupAnalysis) -> list[str]:
    """What the design cannot separate, or barely can."""
    warnings = []
    for participant, analysis in group.members.items():
        prefix = f"{participant}: " * (len(group.members) > 1)
        estimates = analysis.estimates
        pairs = [
            f"{a} from {b}" if a != b else f"the early and late parts of {a}"
            for a, b in estimates.confounded
        ]
        if pairs:
            warnings.append(
                f"{prefix}The design cannot separate {listing(pairs, 6)}: these events always come "
                "at the same distance, or are too few. The split shown is arbitrary. Leave one "
                "out, shorten the windows, or vary the timing."
            )
        weak = [
            f"{name}/{condition} (× {estimate.inflation:.0f})"
            for (name, condition), estimate in estimates.responses.items()
            if HIGH_INFLATION < estimate.inflation < np.inf
        ]
        if weak:
            warnings.append(
                f"{prefix}The design barely separates {listing(weak, 6)}: overlap multiplies their "
                "variance by that much. Shorten the windows, or try --ridge 10."
            )
        if empty := [
            f"{n}/{c}" for (n, c), estimate in estimates.responses.items() if not estimate.n_events
        ]:
            warnings.append(f"{prefix}No usable event of {listing(empty, 6)}.")
    return warnings


def build_report(group: GroupAnalysis, failures: Mapping[str, str]) -> Page:
    several = len(group.members) > 1
    subtitle = listing(group.members if several else group.first.recordings)
    page = Page("Overlap-corrected responses", subtitle)
    for participant, problem in failures.items():
        page.verdict(f"{participant} is left out. {problem}", "bad")
    for warning in (warnings := design_warnings(group)):
        page.verdict(warning, "bad" if "cannot separate" in warning else "warn")
    if not warnings:
        page.verdict("The timing of the events separates every response.", "good")
    trials = [trial for analysis in group.members.values() for trial in analysis.trials]
    seconds = sum(analysis.estimates.seconds for analysis in group.members.values())
    page.facts(
        {
            **({"Participants": len(group.members)} if several else {}),
            "Trials kept": f"{sum(not trial.rejected for trial in trials):,} of {len(trials):,}",
            "EEG fitted": f"{seconds / 60:.1f} min",
            "Channels": len(group.channels),
            "Rate": f"{group.first.rate:g} Hz",
        }
    )
    for response in group.response_names if group.electrodes else ():
        page.heading(f"Response to {response}")
        _add_waves(page, group, response)
        _add_components(page, group, response)
    if several:
        add_statistics(page, group)
    add_behaviour(page, group)
    _add_method(page, group)
    return page


def _add_waves(page: Page, group: GroupAnalysis, response: str) -> None:
    conditions = group.conditions[:_MAX_CONDITIONS]
    pairs = [mean_and_error(group.waves(response, name, virtual=True)) for name in conditions]
    means, errors = np.swapaxes(pairs, 0, 1)
    size = np.nansum(means[:, 0] ** 2, axis=(0, 1))
    sites = np.sort(np.argsort(-size)[:_MAX_ELECTRODES])
    times = 1000 * group.times(response)
    components = [component for component in group.components if component.response == response]
    caption = "Regression takes out the responses to neighbouring events; averaging leaves them in."
    if components:
        caption += f" Shaded in grey: {listing(component.name for component in components)}."
    if len(group.members) > 1:
        caption += " Bands are one standard error over participants."
    if len(sites) < len(size) or len(conditions) < len(group.conditions):
        caption += " The tables hold the electrodes and conditions that are not shown."
    rows = -(-len(sites) // 2)
    options = {"sharex": True, "sharey": True, "squeeze": False}
    height = 1.0 + 1.6 * rows
    with page.figure(caption, rows, 4, height=height, **options) as axes:
        # A fixed grid draws several times faster than a fitted one.
        figure = axes[0, 0].figure
        figure.set_layout_engine(None)
        figure.subplots_adjust(0.065, 0.5 / height, 0.98, 1 - 0.75 / height, 0.13, 0.45)
        axes[0, 0].locator_params(nbins=4)
        for panel, ax in enumerate(axes.flat):
            if panel // 2 >= len(sites):
                ax.set_axis_off()
                axes.flat[panel - 4 if rows > 1 else 0].tick_params(labelbottom=True)
                continue
            site, method_index = sites[panel // 2], panel % 2
            ax.set_title(f"{group.electrodes[site]}\n{METHODS[method_index]}", fontsize=8.5)
            for _, _, (start, stop) in components:
                ax.axvspan(1000 * start, 1000 * stop, color=GREY, alpha=0.12, linewidth=0)
            ax.axhline(0, color=GREY, linewidth=0.6)
            ax.axvline(0, color=GREY, linewidth=0.6)
            for index in range(len(conditions)):
                mean, error = (
                    means[index, method_index, :, site],
                    errors[index, method_index, :, site],
                )
                ax.plot(times, mean, color=colour(index), linewidth=1.1)
                if len(group.members) > 1:
                    band = mean - error, mean + error
                    ax.fill_between(times, *band, color=colour(index), alpha=0.2, linewidth=0)
        figure.legend(axes[0, 0].lines[2:], conditions, loc="upper center", ncols=len(conditions))
        figure.supxlabel(f"ms after {response}", fontsize=9)
        figure.supylabel("µV", fontsize=9, x=0.005)


def _add_components(page: Page, group: GroupAnalysis, response: str) -> None:
    components = [component for component in group.components if component.response == response]
    if not components or not group.channels:
        return
    waves = np.concatenate([group.waves(response, c, virtual=False) for c in group.conditions])
    wave, times = mean_and_error(waves[:, 0])[0], group.times(response)
    nearest = [
        np.abs(times[:, None] - component.window).argmin(axis=0) for component in components[:6]
    ]
    maps = [wave[first : last + 1].mean(axis=0) for first, last in nearest]
    limit = float(np.abs(np.nan_to_num(maps)).max())
    caption = "The components by regression, over all conditions."
    width = min(9.6, 1 + 2.1 * len(maps))
    with page.figure(caption, 1, len(maps), width=width, height=2.2, squeeze=False) as axes:
        for ax, values, (_, name, (start, stop)) in zip(axes[0], maps, components, strict=False):
            title = f"{name}, {1000 * start:g}–{1000 * stop:g} ms"
            image = plot_topomap(ax, values, group.channels, title, limit)
        if image:
            ax.figure.colorbar(image, ax=axes[0], label="µV", shrink=0.8)

    rows = []
    for component in components:
        component_index = group.components.index(component)
        for index, condition in enumerate(group.conditions):
            for method_index, method in enumerate(METHODS):
                if len(group.members) > 1:
                    values = group.amplitudes[method, component][:, index]
                else:
                    values = group.single_trials(condition)[0][:, method_index, component_index]
                pairs = zip(*mean_and_error(values), strict=True)
                cells = [
                    f"{m:.1f}\xa0±\xa0{e:.1f}" if np.isfinite(m + e) else None for m, e in pairs
                ]
                rows.append([component.name, condition, method, *cells])
    over = "participants" if len(group.members) > 1 else "trials"
    page.table(
        ["Component", "Condition", "Method", *group.electrodes],
        rows,
        f"Mean amplitude in µV, with its standard error over {over}.",
        folded="Amplitudes",
    )


def _add_method(page: Page, group: GroupAnalysis) -> None:
    page.heading("Design and cleaning")
    analyses, settings = list(group.members.values()), group.settings
    rows = []
    for response in group.response_names:
        times = 1000 * group.times(response)
        for condition in group.conditions:
            estimates = [analysis.estimates.responses[response, condition] for analysis in analyses]
            worst = max(
                (estimate.inflation for estimate in estimates if estimate.n_events), default=None
            )
            window = f"{times[0]:.0f} to {times[-1]:.0f}"
            rows.append(
                [
                    response,
                    condition,
                    window,
                    sum(estimate.n_events for estimate in estimates),
                    worst,
                ]
            )
    page.table(
        ["Event", "Condition", "Window (ms)", "Events", "Variance inflation"],
        rows,
        "Inflation is how many times overlap multiplies the variance of a component; 1 is no "
        "overlap." + " It is that of the worst participant." * (len(analyses) > 1),
    )
    reference = resolve_reference(group.first.channels, settings.reference)
    steps = [
        f"Zero-phase filters: high-pass {_hertz([settings.low])}, "
        f"low-pass {_hertz([settings.high])}, "
        f"notch {_hertz(settings.notch)}. Reference: {reference}. Ridge: {settings.ridge:g}.",
        f"Epochs run from {settings.start:g} to {settings.stop:g} s. "
        "Gaps, blinks that the tracker saw and "
        + (f"values past ±{settings.reject:g} µV" if settings.reject else "marked stretches")
        + " are left out of the fit.",
    ]
    for participant, analysis in group.members.items():
        prefix = f"{participant}: " * (len(analyses) > 1)
        reasons = Counter(trial.rejected for trial in analysis.trials if trial.rejected)
        if reasons:
            lost = listing(f"{n_trials} for {reason}" for reason, n_trials in reasons.most_common())
            steps.append(f"{prefix}Trials rejected: {lost}.")
        steps += [prefix + note for note in analysis.notes]
    page.items(steps)
    ocular = group.first.ocular
    if len(analyses) == 1 and ocular and ocular.ocular.any():
        sources = np.flatnonzero(ocular.ocular)[:5]
        options = {"width": 1.9 * len(sources), "height": 2.0, "squeeze": False}
        with page.figure(
            "The ocular sources that SOBI removed.", 1, len(sources), **options
        ) as axes:
            for ax, source in zip(axes[0], sources, strict=True):
                title = f"r = {ocular.correlations[source]:.2f}"
                plot_topomap(ax, ocular.patterns[:, source], group.first.channels, title)


def _hertz(values: list[float] | tuple[float, ...]) -> str:
    return f"{' and '.join(f'{value:g}' for value in values)} Hz" if any(values) else "none"
