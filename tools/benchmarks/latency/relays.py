"""The alternatives to `rtdecode serve`, each run as a process of its own.

Each prints its address, and then relays the named stream until it is ended.
"""

import argparse
import json
import socket
import threading
from functools import partial

import numpy as np
import zmq


def publisher() -> zmq.Socket:
    output = zmq.Context.instance().socket(zmq.PUB)
    output.bind("tcp://127.0.0.1:*")
    print(output.getsockopt_string(zmq.LAST_ENDPOINT), flush=True)
    return output


def pylsl_chunks(name: str):
    """pylsl's low-latency pull, into a buffer that is reused."""
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0])
    buffer = np.empty((1024, inlet.channel_count), np.float32)
    inlet.open_stream()
    while True:
        chunk, stamps = inlet.pull_chunk(1.0, len(buffer), buffer, min_samples=1, as_numpy=True)
        if len(stamps):
            yield chunk, stamps


def own_chunks(name: str):
    from rtdecode.streams import lsl
    from rtdecode.streams.discovery import describe

    inlet = describe(lsl.pylsl.resolve_byprop("name", name)[0]).connect(())
    inlet.open()
    while True:
        if pulled := inlet.pull(1.0):
            yield pulled


def bare(arguments: argparse.Namespace, chunks=pylsl_chunks) -> None:
    """No decoding: whenever the decoders have a step to send, send the newest stamp alone."""
    output, received, due = publisher(), 0, arguments.first_step
    for _, stamps in chunks(arguments.stream):
        received += len(stamps)
        if received > due:
            output.send(b'posterior {"newest":%r}' % stamps.item(-1))
            due += arguments.step_period * ((received - 1 - due) // arguments.step_period + 1)


def decoding(arguments: argparse.Namespace):
    """A function that decodes a chunk with NumPy, and sends the steps that it completes."""
    from rtdecode.model import load_model
    from tools.benchmarks.latency.numpy_decoder import NumpyDecoder

    decoder, output = NumpyDecoder(load_model(arguments.model)), publisher()

    def decode(chunk: np.ndarray, newest: float) -> None:
        if steps := decoder.push(chunk):
            fields = dict(zip(("p", "shannon", "bayesian"), zip(*steps, strict=True), strict=True))
            output.send(b"posterior " + json.dumps({**fields, "newest": newest}).encode())

    return decode


def numpy_loop(arguments: argparse.Namespace) -> None:
    decode = decoding(arguments)
    for chunk, stamps in pylsl_chunks(arguments.stream):
        decode(chunk, stamps.item(-1))


def mne_lsl(arguments: argparse.Namespace) -> None:
    """Decoding in a callback, which runs before the buffer is rolled: its quickest way."""
    from mne_lsl.stream import StreamLSL

    decode = decoding(arguments)

    def callback(chunk, stamps, info):
        decode(chunk, stamps.item(-1))
        return chunk, stamps

    stream = StreamLSL(0.25, name=arguments.stream).connect(timeout=60)
    stream.add_callback(callback)
    print("ready", flush=True)
    threading.Event().wait()


def ezmsg(arguments: argparse.Namespace) -> None:
    """Its LSL inlet and one decoding unit, in one process: its shortest graph."""
    import ezmsg.core as ez
    from ezmsg.core.graphserver import GraphService
    from ezmsg.lsl.inlet import LSLInfo, LSLInletSettings, LSLInletUnit
    from ezmsg.util.messages.axisarray import AxisArray

    decode = decoding(arguments)

    class Decode(ez.Unit):
        INPUT = ez.InputStream(AxisArray)

        @ez.subscriber(INPUT)
        async def take(self, message: AxisArray) -> None:
            decode(message.data, float(message.axes["time"].value(len(message.data) - 1)))

    settings = LSLInletSettings(
        info=LSLInfo(name=arguments.stream), use_lsl_clock=True, processing_flags=0
    )
    inlet, unit = LSLInletUnit(settings), Decode()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_address = probe.getsockname()
    GraphService(free_address).create_server()
    ez.run(
        components={"INLET": inlet, "DECODE": unit},
        connections=((inlet.OUTPUT_SIGNAL, unit.INPUT),),
        graph_address=free_address,
        force_single_process=True,
    )


RELAYS = {
    "bare relay": bare,
    "bare relay, our inlet": partial(bare, chunks=own_chunks),
    "NumPy loop": numpy_loop,
    "mne-lsl": mne_lsl,
    "ezmsg": ezmsg,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("relay", choices=RELAYS)
    parser.add_argument("stream")
    parser.add_argument("model")
    parser.add_argument("first_step", type=int)
    parser.add_argument("step_period", type=int)
    given = parser.parse_args()
    RELAYS[given.relay](given)
