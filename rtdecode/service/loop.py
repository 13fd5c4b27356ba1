"""The service: one thread that pulls samples, decodes them and publishes the result."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from rtdecode._utils.addresses import DEFAULT_ADDRESS
from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_MARKER_CHARACTERS
from rtdecode.data import Marker
from rtdecode.decoder.decoder import Decoder
from rtdecode.decoder.steps import Steps
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.model import Model
from rtdecode.service.calls import CallQueue
from rtdecode.service.decoding import LiveDecoder
from rtdecode.service.housekeeping import INTERVAL, HousekeepingSchedule
from rtdecode.service.inlets import InletGroup
from rtdecode.service.interface import ServiceInterface
from rtdecode.service.markers import LiveMarkers
from rtdecode.service.messages import decision_fields, posterior_fields, selection_fields
from rtdecode.service.process import allow_collection, hold_collection
from rtdecode.service.publisher import Publisher
from rtdecode.service.recorder import Recorder
from rtdecode.service.stage import Hooks, Stage
from rtdecode.service.status import StatusReporter
from rtdecode.streams import lsl
from rtdecode.streams.inlets import Inlet, SignalInlet
from rtdecode.streams.requirements import StreamRequirement
from rtdecode.streams.resolver import ResolvedStreams, StreamResolver
from rtdecode.streams.selection import StreamChoice

Result = TypeVar("Result")

_RECENT_MARKERS = 256  # that a decoder gets again when it starts over

log = logging.getLogger(__name__)


class Service(ServiceInterface):
    """Pull samples from LSL, decode them and publish the results, all on one thread.

    Making it binds the socket and compiles the model. `run` then connects to the streams.
    `ServiceInterface` describes the other methods, and which threads may use them.

    Parameters
    ----------
    model : Model | None
        The model to decode with. If None, only the stages work on the streams.
    publish : str | None
        The ZeroMQ address to publish on. If None, messages reach only the stages.
    streams : StreamChoice | None
        The streams that the user named. If None, those that fit are used.
    stages : sequence of Stage
        Their hooks are called in this order, and they are closed in reverse.
    extra_outputs : ExtraOutputs | None
        What to add to each `posterior` message.
    adapt : bool
        Whether the model, and any that is swapped in, learns from the class markers.
    """

    def __init__(
        self,
        model: Model | None,
        publish: str | None = DEFAULT_ADDRESS,
        streams: StreamChoice | None = None,
        stages: Sequence[Stage] = (),
        extra_outputs: ExtraOutputs | None = None,
        adapt: bool = False,
    ) -> None:
        self.streams = streams or StreamChoice()
        self.paused = False
        self._extra_outputs, self._adapt = extra_outputs, adapt
        self.withheld: set[str] = set()
        self.inlet_group = InletGroup()
        self._markers = LiveMarkers(self.inlet_group, self._dispatch_marker)
        self._recent_markers: deque[Marker] = deque(maxlen=_RECENT_MARKERS)
        self.recorder = Recorder(self.streams.device, self.report, self._update_hooks)
        self._publisher = Publisher(publish)
        self.address = self._publisher.address
        try:
            self.live_decoder = LiveDecoder(model, extra_outputs, adapt) if model else None
        except BaseException:
            self._publisher.close()
            raise
        self._stages = list(stages)
        for stage in stages:
            stage.service = self
        self._update_hooks()
        self._status = StatusReporter(self, self._markers.problems)
        self._calls = CallQueue()
        self._housekeeping = HousekeepingSchedule()
        self._nowhere = Publisher(None)
        self._last_steps: Steps | None = None
        self._stopping = False
        self._failure: Exception | None = None

    @property
    def model(self) -> Model | None:
        return self.live_decoder.model if self.live_decoder else None

    @property
    def decoder(self) -> Decoder | None:
        return self.live_decoder.decoder if self.live_decoder else None

    def requirements(self) -> list[StreamRequirement]:
        of_model = self.live_decoder.requirements if self.live_decoder else ()
        return [
            *of_model,
            *(requirement for stage in self._stages for requirement in stage.requirements),
        ]

    def run(self) -> None:
        """Open the stages, process the streams until `stop` is called, and close everything."""
        resolver = StreamResolver(
            self.streams,
            self.requirements,
            lambda resolved: self._call_or_fail(lambda: self._update_inlets(resolved)),
            self._fail,
        )
        with ExitStack() as closing:
            for step in (resolver.join, self._publisher.close, self._release, self.recorder.close):
                closing.callback(step)
            closing.callback(self._nowhere.close)
            closing.callback(self._status.close)
            for stage in self._stages:
                stage.open()
                closing.callback(stage.close)
            self._announce_model()
            closing.callback(resolver.stop)
            resolver.start()
            with hold_collection():
                self._loop()
            self._markers.close()
            self._publish_waiting([self.decoder.finish()] if self.decoder else [])
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        # A signal handler may interrupt any code to call this, so it must take no lock.
        self._stopping = True

    def call(self, function: Callable[[], Result]) -> Future[Result]:
        return self._calls.submit(function)

    def swap_model(self, model: Model) -> None:
        live_decoder = LiveDecoder(model, self._extra_outputs, self._adapt)

        def switch() -> None:
            live_decoder.take_over(self.inlet_group.signals, self.live_decoder)
            self.live_decoder = live_decoder
            self._announce_model()

        self.call(switch).result()

    def publish(self, topic: str, fields: dict[str, Any]) -> None:
        if topic in self.withheld:
            self.recorder.message(topic, {**fields, "sent": lsl.local_clock()})
            return
        self._publisher.send(topic, fields)
        self.relay(topic, fields)

    def send(self, topic: str, fields: dict[str, Any]) -> None:
        self._publisher.send(topic, fields)

    def relay(self, topic: str, fields: dict[str, Any]) -> None:
        for hook in self._hooks.message:
            hook(topic, fields)

    def mark(self, time: float, text: str, origin: Inlet | Stage | None = None) -> None:
        if origin is None:
            self._markers.from_request(Marker(float(time), text))
        else:
            self._dispatch_marker(Marker(float(time), text), origin)

    def reject(self, start: float, stop: float) -> None:
        if self.live_decoder:
            self.live_decoder.reject(start, stop)

    def pause(self) -> None:
        self.paused = True

    def resume(self) -> None:
        self.paused = False

    def reset(self) -> None:
        if self.live_decoder:
            self.live_decoder.reset()
        for hook in self._hooks.reset:
            hook()

    def set_prior(self, prior: np.ndarray) -> None:
        if not self.live_decoder:
            raise UserError("This service has no model, and so no prior. Load a model first.")
        self.live_decoder.set_prior(prior.tolist())

    def report(self, key: str, problem: str | None) -> None:
        self._status.report(key, problem)

    def status(self) -> dict[str, Any]:
        fields = self._status.fields()
        for hook in self._hooks.status:
            fields.update(hook())
        return fields

    def now(self) -> float:
        return float(lsl.local_clock())

    def signal_time(self) -> float:
        return self.inlet_group.signal_time()

    def _loop(self) -> None:
        inlets, calls, housekeeping = self.inlet_group, self._calls.pending, self._housekeeping
        delay = 0.0  # until a round of housekeeping that is due
        while not self._stopping:
            primary = inlets.primary
            if primary is None:
                self._calls.wait(delay or INTERVAL)
            else:
                wait = min(delay, inlets.wait) if delay else inlets.wait
                self._pull(inlets.lagging_behind(primary) or primary, wait)
                for inlet in inlets.others:
                    if inlet.queued() and not inlets.lagging_behind(inlet):
                        self._pull(inlet, 0.0)
                if self._markers.pulled:
                    self._pull_queued_events()
            while calls:
                self._calls.run_next()
            is_due = (now := perf_counter()) >= housekeeping.next_round
            if is_due and not (delay := housekeeping.delay(now)):
                with allow_collection():
                    self._tick(now)
            elif now >= housekeeping.next_warm_up:
                housekeeping.next_warm_up = math.inf
                self._warm_up()

    def _warm_up(self) -> None:
        """Send the last posterior to nobody, which brings that code back into the CPU's caches."""
        if self._last_steps is not None and self.live_decoder:
            fields = posterior_fields(self._last_steps, self.live_decoder.classes, 0.0)
            self._nowhere.send("posterior", fields)

    def _pull(self, inlet: Inlet, wait: float) -> None:
        """Pull one chunk, waiting up to `wait` seconds for it, and process it."""
        try:
            pulled = inlet.pull(wait)
        except lsl.LostError:
            self._disconnect(inlet)
            return
        if pulled is None:
            return
        raw, raw_stamps = pulled
        if not isinstance(inlet, SignalInlet):
            self._process_events(inlet, raw, raw_stamps)
            return

        inlet.last_pull_time = pulled_at = perf_counter()
        chunk, stamps, markers = inlet.profile.convert(raw, raw_stamps)
        live_decoder, hooks = self.live_decoder, self._hooks
        if markers:
            self._markers.from_triggers(inlet, markers)
        if len(stamps):
            inlet.last_stamp = newest = stamps.item(-1)
            if self._markers.held:
                self._markers.release()
            if (
                live_decoder
                and (stream_index := live_decoder.stream_indices.get(inlet)) is not None
            ):
                if live_decoder.uses_markers:
                    self._pull_queued_events()
                steps = live_decoder.push(chunk, stamps, stream_index)
                if not self.paused:
                    self._publish_steps(steps, live_decoder.classes, newest, pulled_at)
                live_decoder.journal_push()
            for hook in hooks.samples:
                hook(inlet, chunk, stamps)
        inlet.profile.check_last_chunk()
        inlet.received += len(raw)
        for hook in hooks.raw:
            hook(inlet, raw, raw_stamps)

    def _publish_steps(
        self, steps: Steps, classes: tuple[str, ...], newest: float, pulled_at: float
    ) -> None:
        if has_steps := steps.t.size:
            fields = posterior_fields(steps, classes, newest)
            if "posterior" in self.withheld:
                self.publish("posterior", fields)
            else:
                handed_over = self._publisher.send("posterior", fields)
                self._housekeeping.note_posterior(handed_over)
                if not (self._hooks.steps or steps.decisions or steps.selections):
                    self._housekeeping.make_way()
                self._last_steps = steps
                self._status.compute_times.append(handed_over - pulled_at)
                self._status.latencies.append(fields["sent"] - newest)
                for hook in self._hooks.message:
                    hook("posterior", fields)
        for decision in steps.decisions:
            self.publish("decision", decision_fields(decision))
        for selection in steps.selections:
            self.publish("selection", selection_fields(selection))
        if has_steps:
            for hook in self._hooks.steps:
                hook(steps)

    def _publish_waiting(self, parts: Sequence[Steps]) -> None:
        """Publish steps that no chunk has brought about."""
        if (live_decoder := self.live_decoder) and not self.paused:
            for steps in parts:
                self._publish_steps(
                    steps, live_decoder.classes, live_decoder.newest, perf_counter()
                )

    def _pull_queued_events(self) -> None:
        for inlet in self.inlet_group.events:
            if inlet.queued():
                self._pull(inlet, 0.0)
        if self._markers.pulled:
            self._markers.deliver_pulled()

    def _process_events(self, inlet: Inlet, rows: Any, stamps: Any) -> None:
        if inlet.profile.role == "markers":
            self._markers.from_stream(inlet, rows, stamps)
        for hook in self._hooks.raw:
            hook(inlet, rows, stamps)

    def _dispatch_marker(self, marker: Marker, origin: Inlet | Stage | None) -> None:
        if len(marker.text) > MAX_MARKER_CHARACTERS:
            marker = marker._replace(text=marker.text[:MAX_MARKER_CHARACTERS])
        self._recent_markers.append(marker)
        if self.live_decoder:
            self.live_decoder.mark(marker.time, marker.text)
        for hook in self._hooks.marker:
            hook(marker, origin)
        self.publish("marker", {"t": marker.time, "text": marker.text})

    def _tick(self, now: float) -> None:
        for inlet in self.inlet_group.others:
            if not inlet.queued():
                self._pull(inlet, 0.0)  # Only a pull tells that a stream was lost.
        self.inlet_group.detect_stalls(now)
        for inlet in self.inlet_group.check_clocks():
            self._start_over(inlet)
        self._markers.deliver_pulled()
        self._markers.release()
        if self.live_decoder:
            self._publish_waiting(self.live_decoder.flush_if_stalled())
            self.live_decoder.prepare_adaptation()
        self.recorder.poll()
        for hook in self._hooks.tick:
            hook(self.now())
        if self._status.is_due(now):
            self.publish("status", self.status())

    def _start_over(self, inlet: SignalInlet) -> None:
        """Decode a signal's past again, at the rate that it has proved to have."""
        self.inlet_group.arrange(self.inlet_group.inlets, self.requirements())
        previous, signals = self.live_decoder, self.inlet_group.signals
        if previous and inlet in previous.stream_indices:
            self.live_decoder = LiveDecoder(previous.model, self._extra_outputs, self._adapt)
            if self.inlet_group.inlet_for(previous.requirements[0]):
                start = inlet.history()[1][0]
                for marker in self._recent_markers:
                    if marker.time >= start:
                        self.live_decoder.mark(marker.time, marker.text)
                self.live_decoder.take_over(signals, None)
            self._announce_model()
        for hook in (*self._hooks.disconnect, *self._hooks.connect):
            hook(inlet)

    def _update_inlets(self, resolved: ResolvedStreams) -> None:
        """Bring the inlets in use into line with what the resolver found."""
        self._status.missing = resolved.missing
        for inlet in list(self.inlet_group.inlets):
            if inlet not in resolved.inlets:
                self._disconnect(inlet)
        inlets = [inlet for inlet in resolved.inlets if not inlet.closed]
        added = [inlet for inlet in inlets if inlet not in self.inlet_group.inlets]
        for inlet in inlets:
            if isinstance(inlet, SignalInlet):
                inlet.requirements = resolved.inlets[inlet]
        self.inlet_group.arrange(inlets, self.requirements())
        for inlet in added:
            log.info("Connected to %s.", inlet.summary())
        if self.live_decoder:
            self._publish_waiting(self.live_decoder.attach(self.inlet_group.signals))
        for inlet in added:
            self.recorder.start_if_planned()
            for hook in self._hooks.connect:
                hook(inlet)

    def _disconnect(self, inlet: Inlet) -> None:
        if inlet.closed:
            return
        inlet.close()
        self._markers.finish([inlet])
        # liblsl hands out no sample of a lost stream, not even those that it has queued.
        unread = f" Its last {n:,} samples had not been read." if (n := inlet.queued()) else ""
        log.warning("Lost '%s'.%s", inlet.name, unread)
        self.inlet_group.arrange(
            [other for other in self.inlet_group.inlets if other is not inlet], self.requirements()
        )
        if self.live_decoder:
            self._publish_waiting(self.live_decoder.attach(self.inlet_group.signals))
        for hook in self._hooks.disconnect:
            hook(inlet)

    def _announce_model(self) -> None:
        self._update_hooks()
        for hook in self._hooks.use_model if self.model else ():
            hook(self.model)

    def _update_hooks(self) -> None:
        self._hooks = Hooks([*self._stages, *([self.recorder] if self.recorder.path else [])])
        if self.live_decoder:
            self.live_decoder.keep_journal(self.recorder.call if self.recorder.path else None)

    def _call_or_fail(self, work: Callable[[], None]) -> None:
        """As `call`, for work whose failure ends the service."""

        def check(future: Future[None]) -> None:
            if isinstance(error := future.exception(), Exception) and not self._calls.is_closed:
                self._fail(error)

        self.call(work).add_done_callback(check)

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self.stop()

    def _release(self) -> None:
        self._calls.close()
        self.inlet_group.arrange((), ())
        if self.live_decoder:
            self.live_decoder.attach(())
