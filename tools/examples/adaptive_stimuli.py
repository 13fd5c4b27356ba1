"""A closed loop in plain Python: always present the stimulus that would surprise most.

    rtdecode serve --symbols low,high
    python tools/examples/adaptive_stimuli.py

It needs only pyzmq. Markers go through the control socket, so not even LSL is needed.
"""

import argparse
import time

from rtdecode.client import Client

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("address", nargs="?", default="tcp://127.0.0.1:5555")
parser.add_argument("--trials", type=int, default=20)
parser.add_argument("--interval", type=float, default=0.65, help="seconds between stimuli")
parser.add_argument("--learner", default="BS2")
options = parser.parse_args()

with Client(options.address, topics=["stimulus", "status"]) as client:
    # Once a status has come, the subscription is in place and no answer can be missed.
    symbols = next(message for message in client if message.topic == "status").get("symbols")
    if not symbols:
        raise SystemExit("Start the service with --symbols low,high.")
    control = client.control()
    symbol = symbols[0]
    for _ in range(options.trials):
        control.mark(symbol)  # Present the stimulus here.
        answer = next(message for message in client if message.topic == "stimulus")
        learner = answer["learners"][options.learner]
        print(f"{symbol} {learner['bayesian']:.6f}", flush=True)
        symbol = max(symbols, key=lambda candidate: learner["next"][candidate]["bayesian"])
        time.sleep(options.interval)
