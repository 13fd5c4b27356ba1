"""The calibration report."""

from typing import TYPE_CHECKING

from rtcalibrate.pages import Page
from rtcalibrate.predictions import TrialPredictions
from rtcalibrate.report import data, decoder, performance, steps, trials
from rtcalibrate.scoring.summary import labelled_steps
from rtcalibrate.scoring.wording import is_weak, verdict

if TYPE_CHECKING:
    from rtcalibrate.calibration import Calibration


def report_page(calibration: "Calibration", name: str = "") -> Page:
    model, fit, training = calibration
    scores, held_out = model.scores, fit.held_out
    subtitle = f"Recipe {training.recipe.name}, model {model.identity}"
    page = Page(f"Calibration of {name}" if name else "Calibration", subtitle)
    tone = "bad" if not scores["usable"] else "warn" if is_weak(scores) else "good"
    page.verdict(verdict(scores), tone)  # type: ignore[arg-type]
    page.facts(data.headline(model, training))
    if tone != "good":
        page.text(
            "To do better, record more cues of each class, check the electrodes listed under "
            "Data, and check that each marker comes when its event does."
        )

    performance.add_scores(page, scores, training)
    if isinstance(held_out, TrialPredictions):
        performance.add_errors(page, held_out.p[:, -1], held_out.labels, model.classes, "trials")
        trials.add_posteriors(page, held_out, model.classes)
        trials.add_delay(page, held_out, scores)
    else:
        performance.add_errors(page, *labelled_steps(held_out), model.classes, "steps")
        steps.add_posteriors(page, held_out, model.classes)
        steps.add_delay(page, held_out, model.classes, training.recipe)
    decoder.add_patterns(page, fit.patterns, model.channels)
    decoder.add_transitions(page, model)
    data.add_data(page, model, training)
    data.add_recipe(page, model)
    return page
