"""The report on use after calibration: later recordings, free use, and the proposed rules."""

from collections.abc import Mapping
from typing import Any

from rtcalibrate.report.html import Page
from rtcalibrate.scoring.wording import TITLES, cue_response_note, main_key, rule_notes
from rtdecode._utils.errors import listing


def add_later(page: Page, scores: Mapping[str, Any]) -> None:
    """Tabulate how each recording scores under a model of those before it."""
    if not (later := scores.get("later")):
        return
    page.heading("Later recordings")
    page.text(
        "The folds above also learn from recordings that came after the one they test. In use, a "
        "model knows only the past. Here each is fitted on the earlier recordings alone, in the "
        "order in which they were given. The first have less to learn from than the saved model."
    )
    keys = (main_key(scores), "log_loss")
    page.table(
        ["Fitted on", "Tested on", *(text for key in keys for text in (TITLES[key], "Chance"))],
        (
            [
                listing(split["fitted_on"], 4),
                listing(split["tested"], 4),
                *(value for key in keys for value in (split[key], split["chance"][key])),
            ]
            for split in later["splits"]
        ),
    )


def add_cue_response(page: Page, scores: Mapping[str, Any]) -> None:
    """Compare the scores with those of the same folds without the response to the cues."""
    if not (uncued := scores.get("without_cue_response")):
        return
    page.heading("The response to the cue")
    page.text(
        "A cue evokes a response of its own, in the brain and in the eyes, which free use lacks. "
        f"So the same folds were decoded again with the {uncued['seconds']:g} s after each cue's "
        "start and end cut out. Both columns score only the steps that are left. The cut also "
        "removes the start of the action, so the loss is somewhat overstated."
    )
    uncut = uncued.get("uncut", scores)
    page.table(
        ["", "With the response", "Without", "Chance"],
        (
            [title, uncut[key], uncued[key], uncut["chance"].get(key)]
            for key, title in TITLES.items()
            if key in uncued
        ),
    )
    page.items(cue_response_note(scores))


def add_rules(page: Page, scores: Mapping[str, Any]) -> None:
    """Show the proposed rules, if the paradigm proposes any."""
    if "proposed_rules" not in scores:
        return
    page.heading("Proposed rules")
    page.items(rule_notes(scores))
    if text := scores.get("proposed_settings"):
        page.text("For serve --settings and evaluate --settings:")
        page.code(text)
