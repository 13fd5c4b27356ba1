"""A feedback bar in PsychoPy. Escape ends it.

    rtdecode serve --protocol tools/examples/alpha.toml
    python tools/examples/psychopy_feedback.py

In PsychoPy's Python (3.11 or later): pip install pyzmq, then pip install --no-deps the rtdecode
wheel. `latest` never waits, so the loop keeps to the screen's refresh rate.
"""

from psychopy import event, visual

from rtdecode.client import Client

window = visual.Window(fullscr=True, color="black", units="height")
bar = visual.Rect(window, width=0.15, height=0.8, pos=(0, -0.4), anchor="bottom")
threshold = visual.Line(window, start=(-0.15, 0), end=(0.15, 0), lineColor="white")
label = visual.TextStim(window, height=0.04, pos=(0, -0.45))

with Client() as client:
    while "escape" not in event.getKeys():
        step = client.latest("feedback", max_age=0.5)
        label.text = (step["text"] or step["block"]) if step else "Waiting for the signal"
        if step and step["block"] == "training":
            bar.height = 0.8 * step["level"]
            bar.fillColor = "green" if step["reward"] else "steelblue" if step["valid"] else "grey"
            bar.draw()
            threshold.draw()
        label.draw()
        window.flip()
window.close()
