"""The page's sections on tests over participants, and on behaviour."""

import numpy as np

from rtcalibrate.analyses.glm.behaviour import RANKS
from rtcalibrate.analyses.glm.group import GroupAnalysis
from rtcalibrate.analyses.glm.settings import METHODS
from rtcalibrate.analyses.glm.statistics import ALPHA, Effect, mean_and_error
from rtcalibrate.report.html import GREY, Page, colour, legend

_EFFECT_COLUMNS = ("Effect", "F", "df", "ε", "p", "Partial η²")
_MAX_CONTRASTS = 20
_RESAMPLED_SHOWN = 3


def add_statistics(page: Page, group: GroupAnalysis) -> None:
    page.heading("Group statistics")
    for method in METHODS:
        rows = [
            [component.response, component.name, *_effect_cells(effect)]
            for (measured_by, component), effects in group.anovas.items()
            if measured_by == method
            for effect in effects
        ]
        if rows:
            page.table(
                ["Event", "Component", *_EFFECT_COLUMNS],
                rows,
                f"Repeated-measures ANOVA of the amplitudes by {method}. The degrees of freedom "
                "and p have the Greenhouse–Geisser correction.",
                folded="" if method == METHODS[0] else "The same ANOVA, by averaging",
            )
    ranked = sorted(
        (
            (contrast, component)
            for (method, component), contrasts in group.contrasts.items()
            if method == METHODS[0]
            for contrast in contrasts
        ),
        key=lambda pair: pair[0].p,
    )
    if not ranked:
        return
    page.heading("Paired contrasts", 3)
    names = group.conditions
    rows = [
        [
            f"{component.response} {component.name}",
            f"{names[contrast.first]} − {names[contrast.second]}",
            group.electrodes[contrast.electrode],
            contrast.difference,
            f"{contrast.low:.2f} to {contrast.high:.2f}",
            contrast.t,
            contrast.p_holm,
        ]
        for contrast, component in ranked
        if contrast.p_holm < ALPHA
    ]
    correction = "Holm's correction over the electrodes and pairs of a component"
    if rows:
        page.table(
            ["Component", "Contrast", "Electrode", "µV", "95% interval", "t", "p"],
            rows[:_MAX_CONTRASTS],
            f"By regression, {len(rows)} of {len(ranked)} contrasts have p < {ALPHA} after "
            f"{correction}. contrasts.csv holds all.",
        )
    else:
        page.text(f"None of {len(ranked)} contrasts by regression survives {correction}.")
    if not group.resampled:
        return

    page.heading("How many participants and trials", 3)
    sizes, trial_counts = group.resampling_grid
    shown = ranked[:_RESAMPLED_SHOWN]
    caption = (
        f"The share of {group.settings.resamples:,} resampled experiments that find the contrast "
        f"at an uncorrected p < {ALPHA}. These are the strongest contrasts, so their curves are "
        "optimistic; resampling.csv holds all."
    )
    with page.figure(caption, 1, len(shown), height=3.1, sharey=True, squeeze=False) as axes:
        for ax, (contrast, component) in zip(axes[0], shown, strict=True):
            shares = group.resampled[contrast.first, contrast.second]
            curves = shares[:, :, 0, group.components.index(component), contrast.electrode]
            for n_trials, curve in zip(trial_counts, curves, strict=True):
                ax.plot(sizes, curve, "o-", markersize=3, label=f"{n_trials} trials a condition")
            ax.axhline(0.8, color=GREY, linewidth=0.6, linestyle=":")
            ax.set(xlabel="participants", xticks=sizes, ylim=(0, 1.03), xmargin=0.05)
            ax.set_title(
                f"{component.response} {component.name}, {names[contrast.first]} − "
                f"{names[contrast.second]}\n{group.electrodes[contrast.electrode]}",
                fontsize=8.5,
            )
        legend(axes[0, 0])


def add_behaviour(page: Page, group: GroupAnalysis) -> None:
    if not group.behaviour:
        return
    page.heading("Behaviour")
    several = len(group.members) > 1
    page.table(
        ["Measure", *group.conditions],
        [[name, *mean_and_error(values)[0]] for name, values in group.behaviour.items()],
        "Over all trials, rejected or not. Durations are in seconds.",
    )
    if group.regions:
        caption = "The share of fixations in each region."
        caption += " Bars show one standard error over participants." * several
        height = 1.2 + 0.14 * len(group.regions) * (1 + len(group.conditions))
        with page.figure(caption, 1, len(RANKS), height=height, sharex=True, sharey=True) as axes:
            positions, bar_width = np.arange(len(group.regions)), 0.8 / len(group.conditions)
            for ax, rank in zip(axes, RANKS, strict=True):
                means, errors = mean_and_error(100 * group.region_shares(rank))
                for index, condition in enumerate(group.conditions):
                    ax.barh(
                        positions - 0.4 + (index + 0.5) * bar_width,
                        means[index],
                        bar_width,
                        xerr=errors[index] if several else None,
                        color=colour(index),
                        label=condition,
                    )
                ax.set(title=f"{rank} fixations", xlabel="%")
            axes[0].set_yticks(positions, group.regions)
            axes[0].invert_yaxis()
            legend(axes[0])
    anovas = group.behaviour_anovas.items()
    if rows := [[name, *_effect_cells(effect)] for name, effects in anovas for effect in effects]:
        page.table(["Measure", *_EFFECT_COLUMNS], rows, folded="ANOVA over conditions")


def _effect_cells(effect: Effect) -> list[object]:
    freedom = f"{effect.epsilon * effect.df1:.1f}, {effect.epsilon * effect.df2:.1f}"
    return [effect.name, effect.f, freedom, effect.epsilon, effect.p, effect.partial_eta_squared]
