"""React to decisions in plain Python, with nothing but pyzmq.

    rtdecode serve me.rtm --settings loop.toml
    python tools/examples/print_decisions.py [ADDRESS]

It ends when the service has been silent for a minute.
"""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("decision ")
socket.subscribe("status ")
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555")

state = None
while socket.poll(60_000):
    topic, body = socket.recv_string().split(" ", 1)
    message = json.loads(body)
    if topic == "decision":
        if message["valid"]:  # A trial can end on an artefact.
            print(f"{message['t']:.3f} s: {message['class']}", flush=True)
    elif message["state"] != state:
        state = message["state"]
        print(f"The service is {state}.", flush=True)
