"""Scores in words and rows, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from rtcalibrate.scoring.selections import BETWEEN_SELECTIONS
from rtdecode._utils.errors import listing
from rtdecode.closed_loop.rule_scores import describe_figures

TITLES = {
    "selection_accuracy": "Selections right",
    "selection_p": "Mean p of the chosen item",
    "selection_seconds": "Seconds per selection",
    "bits_per_minute": "Bits per minute",
    "balanced_accuracy": "Balanced accuracy",
    "auc": "AUC",
    "log_loss": "Log loss",
    "calibration_error": "Calibration error",
    "side": "Side (which action, for each cue)",
    "switches_per_minute": "Switches per minute",
    "detection_rate": "Detection rate",
    "detection_delay": "Median detection delay (s)",
    "false_alarms_per_minute": "False alarms per minute",
    "lead_time": "Median lead on the key press (s)",
    "side_error": "Wrong side as the movement starts",
}

_MOSTLY_VALID = 0.7
_SUGGESTIVE = 0.05
_FEWEST_CHANGES = 6  # With fewer, hardly any rotation of the labels differs from the truth.
_WEAK_GAIN = 0.15  # of the way from chance to perfect
_LEGIBLE = 0.7  # With fewer selections right, errors come faster than they can be corrected.
_LARGE_LOSS = 0.5  # of the gain over chance


def main_key(scores: Mapping[str, Any]) -> str:
    """The score that the verdict is on."""
    return "auc" if "trials" in scores else "balanced_accuracy"


def verdict(scores: Mapping[str, Any]) -> str:
    """One sentence on whether the scores beat chance."""
    return "Not held out, so flattering. " * (scores.get("held_out") is False) + _verdict(scores)


def _verdict(scores: Mapping[str, Any]) -> str:
    key = main_key(scores)
    name = "AUC" if key == "auc" else "balanced accuracy"
    score, chance = scores[key], scores["chance"][key]
    if score is None or (len(scores["classes"]) > 1 and chance == 1):
        return "No verdict: only one class occurs."
    figures = f"{name} {score:.2f}, where chance is {chance:.2f} (p = {scores['p_value']:.3f})"
    if "selections" in scores:
        figures = (
            f"{scores['selection_accuracy']:.0%} of {scores['selections']} selections right, at "
            f"{scores['bits_per_minute']:.0f} bits per minute; single flashes have {figures}"
        )
    if _is_blocked(scores):
        return f"No verdict: the classes alternate too seldom to be told from drift; {figures}."
    if not scores["usable"]:
        shown = "No better" if scores["p_value"] > _SUGGESTIVE else "Not shown to be better"
        return f"{shown} than chance: {figures}."
    return f"Usable{', but weak' if is_weak(scores) else ''}: {figures}."


def _is_blocked(scores: Mapping[str, Any]) -> bool:
    return not scores["usable"] and scores["class_changes"] < _FEWEST_CHANGES


def is_weak(scores: Mapping[str, Any]) -> bool:
    """Whether the main score is only a little above chance, or a speller errs too often."""
    if scores.get("selection_accuracy", 1) < _LEGIBLE:
        return True
    key = main_key(scores)
    chance = scores["chance"][key]
    return bool((scores[key] or 0) - chance < _WEAK_GAIN * (1 - chance))


def advice(scores: Mapping[str, Any]) -> list[str]:
    """What to do about poor scores."""
    sentences = []
    if scores["valid_share"] < _MOSTLY_VALID:
        sentences.append(
            "Much of the signal has gaps or passes the model's artefact limits. Check the units, "
            "the reference and the electrodes."
        )
    elif _is_blocked(scores):
        sentences.append("To test the model, let the classes take turns within each recording.")
    elif scores.get("means"):
        sentences.append(
            "B1 and B2 are made for mean responses, and the verdict is on single trials. To "
            "decode those, use the recipe erp."
        )
    elif scores["auc"] is not None and (not scores["usable"] or is_weak(scores)):
        sentences.append(
            "To do better, record more of each class, check the electrodes, and check that each "
            "marker comes when its event does."
        )
    if scores["usable"] and scores["log_loss"] > scores["chance"]["log_loss"]:
        sentences.append(
            "The log loss is worse than chance, so the probabilities are too sure of themselves. "
            "Do not take them at face value; calibrate on more data, or on newer."
        )
    if scores["usable"] and _fails_later(scores):
        sentences.append(
            "Later recordings score much lower from earlier ones alone. Expect that in use: "
            "calibrate shortly before each session, and on more data."
        )
    if (scores.get("without_cue_response", {}).get("share") or 0) > _LARGE_LOSS:
        sentences.append(
            "The model relies on the response to the cue, so it may fail in free use. Show every "
            "cue in the same place and form, and hold each action for longer."
        )
    return sentences


def _fails_later(scores: Mapping[str, Any]) -> bool:
    key, later = main_key(scores), scores.get("later")
    if not later or later[key] is None:
        return False
    gain, later_gain = (part[key] - part["chance"][key] for part in (scores, later))
    return bool(later_gain < _LARGE_LOSS * gain)


def cue_response_note(scores: Mapping[str, Any]) -> list[str]:
    """A sentence on the share of the score that comes from the cue, if that was measured."""
    if not (uncued := scores.get("without_cue_response")):
        return []
    note = (
        f"Without the {uncued['seconds']:g} s of response to each cue, which free use lacks, the "
        f"balanced accuracy on the other steps is {uncued['balanced_accuracy']:.2f}"
    )
    if uncued["share"] is None:
        return [f"{note}."]
    return [f"{note}: {uncued['share']:.0%} of the gain over chance comes from that time."]


def rule_notes(scores: Mapping[str, Any]) -> list[str]:
    """A sentence on each proposed rule, and one on the movements that have none."""
    if (proposals := scores.get("proposed_rules")) is None:
        return []
    notes = []
    for proposal in proposals:
        rule, held_out = proposal["rule"], proposal["held_out"]
        how = (
            "Each fold at the threshold picked on the others"
            if held_out
            else "On the data that it was picked on, so optimistic"
        )
        notes.append(
            f"Proposed rule: {rule['class']} at p ≥ {rule['threshold']:g}. {how}: "
            f"{describe_figures(held_out or proposal)}."
        )
    ruled = {proposal["rule"]["class"] for proposal in proposals}
    if without := [name for name in scores["classes"][1:] if name not in ruled]:
        notes.append(
            f"No rule is proposed for {listing(without)}: no threshold keeps to "
            "movement.false_alarms and does better than chance."
        )
    return notes


def score_table(scores: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """A header, and a row for each figure: the model's, any later and baseline, and chance."""
    columns = {"Model": scores, "Later": scores.get("later"), "Baseline": scores.get("baseline")}
    columns["Chance"] = scores["chance"]
    shown = {title: column for title, column in columns.items() if column}
    rows = [
        [title, *(column.get(key) for column in shown.values())]
        for key, title in TITLES.items()
        if scores.get(key) is not None
    ]
    return ["", *shown], rows


def footnotes(scores: Mapping[str, Any]) -> list[str]:
    """Sentences to go under the table of scores."""
    unit = "trials" if "trials" in scores else "steps"
    notes = [f"{scores[unit]:,} {unit}, {1 - scores['valid_share']:.1%} of them not valid."]
    if "selections" in scores:
        notes.append(
            "Each flash is a trial, and the last four rows are of single flashes. Seconds count "
            f"from a selection's first flash, and the bit rate adds {BETWEEN_SELECTIONS:g} s."
        )
    if "later" in scores:
        notes.append("Later: recordings scored by a model of only those given before them.")
    if scores.get("overlap_check") == "copies":
        notes.append(
            "This model knows its training data only by checksums, so a converted copy or an "
            "excerpt of it may pass for new data."
        )
    if "baseline" in scores:
        notes.append(f"Baseline: {scores['baseline']['name']}.")
    if "svm_error" in scores:
        notes.append(
            f"A linear SVM that is told when each movement starts names the wrong side "
            f"from the EEG in {scores['svm_error']:.1%} of them."
        )
    if means := scores.get("means"):
        right = sum(row["class"] == row["decided"] for row in means)
        notes.append(f"{right} of {len(means)} mean responses are decided rightly.")
    return notes


def summary_lines(scores: Mapping[str, Any]) -> list[str]:
    """The verdict, table, footnotes and advice, as lines for the terminal."""
    header, rows = score_table(scores)
    width = max(len(row[0]) for row in rows)
    table = [[header[0], *header[1:]], *([title, *map(_number, cells)] for title, *cells in rows)]
    lines = [f"{title:<{width}}" + "".join(f"{c:>10}" for c in cells) for title, *cells in table]
    notes = [*footnotes(scores), *cue_response_note(scores), *rule_notes(scores)]
    return [verdict(scores), *lines, *notes, *advice(scores)]


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:z.3f}" if abs(value) < 10 else f"{value:.1f}"
