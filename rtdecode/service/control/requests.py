"""The requests, and what each does. On the wire, each is a JSON object named by its `command`.

A new request is a class here, its place in `REQUEST_CLASSES`, and a row in
`rtdecode.client.requests`.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Protocol, runtime_checkable

import msgspec
import numpy as np

from rtdecode._utils.errors import UserError, listing, suggestion
from rtdecode._utils.files import check_output
from rtdecode._utils.limits import MAX_MARKER_CHARACTERS
from rtdecode.decoder.speller.markers import check_prior, prior_marker
from rtdecode.model import Model, load_model, save_model
from rtdecode.service.control.context import RequestContext
from rtdecode.service.interface import ServiceInterface

Reply = dict[str, Any] | None

_MAX_MARKER_OFFSET = 3600.0  # s from the service's time; further off means another clock


@runtime_checkable
class HasThresholds(Protocol):
    """A stage whose thresholds the `threshold` request can set."""

    threshold_names: Sequence[str]

    def set_threshold(self, name: str, threshold: float) -> None: ...


class Request(msgspec.Struct, tag_field="command", forbid_unknown_fields=True):
    """The base of all requests. A subclass's fields are checked when it is parsed."""

    @classmethod
    def command(cls) -> str:
        return str(cls.__struct_config__.tag)

    def carry_out(self, context: RequestContext) -> Reply:
        """Return the reply's fields, if any, or raise UserError before anything has changed.

        This runs on the socket's threads, so reach the service through `context.in_loop`.
        """
        raise NotImplementedError


class StatusRequest(Request, tag="status"):
    def carry_out(self, context: RequestContext) -> Reply:
        return context.in_loop(context.service.status)


class PauseRequest(Request, tag="pause"):
    def carry_out(self, context: RequestContext) -> None:
        context.in_loop(context.service.pause)


class ResumeRequest(Request, tag="resume"):
    def carry_out(self, context: RequestContext) -> None:
        context.in_loop(context.service.resume)


class ResetRequest(Request, tag="reset"):
    def carry_out(self, context: RequestContext) -> None:
        context.in_loop(context.service.reset)


class StopRequest(Request, tag="stop"):
    def carry_out(self, context: RequestContext) -> None:
        context.service.stop()


class MarkRequest(Request, tag="mark"):
    text: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_MARKER_CHARACTERS)]
    t: float | None = None

    def carry_out(self, context: RequestContext) -> Reply:
        t = context.service.now() if self.t is None else self.t
        context.in_loop(lambda: self._mark(context.service, t))
        return {"t": t}

    def _mark(self, service: ServiceInterface, t: float) -> None:
        clocks = (service.now(), service.signal_time())
        if not any(abs(t - clock) < _MAX_MARKER_OFFSET for clock in clocks):
            raise UserError(
                f"The marker's time is {t:.3f}, but the service's LSL clock reads {clocks[0]:.3f}. "
                "Give a time on that clock, or leave it out."
            )
        service.mark(t, self.text, None)


class PriorRequest(Request, tag="prior"):
    p: dict[str, float] | list[float]

    def carry_out(self, context: RequestContext) -> Reply:
        return {"p": context.in_loop(lambda: self._set_prior(context.service))}

    def _set_prior(self, service: ServiceInterface) -> dict[str, float]:
        if service.model is None:
            raise UserError("The service has no model, so there is no prior. Swap one in first.")
        if service.model.speller:
            # As a marker it is recorded, so decoding the recording gives the same selections.
            items = check_prior(self.p)
            service.mark(service.signal_time(), prior_marker(items), None)
            return items
        p, classes = self.p, service.model.classes
        if isinstance(p, dict):
            for name in p.keys() - set(classes):
                raise UserError(f"The model has no class '{name}'. {suggestion(name, classes)}")
            p = [p[name] for name in classes if name in p]
        if len(p) != len(classes):
            raise UserError(f"A prior needs a value for each class: {listing(classes)}.")
        if min(p) < 0 or not 0 < sum(p) < math.inf:
            raise UserError("A prior needs values of 0 or more, and not all 0.")
        prior = np.array(p) / sum(p)
        service.set_prior(prior)
        return dict(zip(classes, prior.tolist(), strict=True))


class NextGroupRequest(Request, tag="next-group"):
    without: tuple[str, ...] = ()

    def carry_out(self, context: RequestContext) -> Reply:
        return context.in_loop(lambda: self._offer(context.service))

    def _offer(self, service: ServiceInterface) -> Reply:
        if service.decoder is None:
            raise UserError("The service has no model. Swap a speller in first.")
        group, gain = service.decoder.next_group(self.without)
        return {"group": list(group), "gain": gain}


class ThresholdRequest(Request, tag="threshold"):
    name: str
    threshold: float

    def carry_out(self, context: RequestContext) -> None:
        stages = [stage for stage in context.stages if isinstance(stage, HasThresholds)]
        owners = {name: stage for stage in stages for name in stage.threshold_names}
        if not owners:
            raise UserError("The service has no threshold. Start it with --settings or --protocol.")
        if self.name not in owners:
            raise UserError(f"There is no threshold '{self.name}'. {suggestion(self.name, owners)}")
        context.in_loop(lambda: owners[self.name].set_threshold(self.name, self.threshold))


class StartRecordingRequest(Request, tag="start-recording"):
    path: str

    def carry_out(self, context: RequestContext) -> Reply:
        path = context.path(self.path, ".xdf")
        if path.exists():
            raise UserError(f"{path.name} exists already. Choose another name.")
        context.in_loop(lambda: context.service.recorder.start(path))
        return {"path": str(path)}


class StopRecordingRequest(Request, tag="stop-recording"):
    def carry_out(self, context: RequestContext) -> Reply:
        return {"path": str(context.in_loop(context.service.recorder.stop).result())}


class SwapRequest(Request, tag="swap"):
    path: str

    def carry_out(self, context: RequestContext) -> Reply:
        model = load_model(context.path(self.path, ".rtm"))
        for stage in context.stages:
            stage.check_model(model)
        context.service.swap_model(model)
        return {"model": model.identity, "classes": list(model.classes)}


class SaveModelRequest(Request, tag="save-model"):
    path: str

    def carry_out(self, context: RequestContext) -> Reply:
        path = context.path(self.path, ".rtm")
        if path.exists():
            raise UserError(f"{path.name} exists already. Choose another name.")
        check_output(path)
        model, cues = context.in_loop(lambda: self._export(context.service))
        save_model(model, path)
        return {"path": str(path), "model": model.identity, "cues": cues}

    def _export(self, service: ServiceInterface) -> tuple[Model, int]:
        if service.decoder is None:
            raise UserError("The service has no model to save. Start it with one, and --adapt.")
        model, adaptation = service.decoder.adapted_model(), service.decoder.adaptation
        return model, adaptation.cues if adaptation else 0


REQUEST_CLASSES: dict[str, type[Request]] = {
    request.command(): request
    for request in (
        StatusRequest,
        PauseRequest,
        ResumeRequest,
        ResetRequest,
        StopRequest,
        MarkRequest,
        PriorRequest,
        NextGroupRequest,
        ThresholdRequest,
        StartRecordingRequest,
        StopRecordingRequest,
        SwapRequest,
        SaveModelRequest,
    )
}


def parse_request(frame: bytes) -> Request:
    try:
        fields = msgspec.json.decode(frame)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not isinstance(command := fields.get("command"), str):
        raise UserError('A request is one JSON object, such as {"command": "status"}.')
    if command not in REQUEST_CLASSES:
        shown = command[:40]
        raise UserError(f"There is no command '{shown}'. {suggestion(shown, REQUEST_CLASSES)}")
    try:
        return msgspec.convert(fields, REQUEST_CLASSES[command])
    except msgspec.ValidationError as error:
        known = ", ".join(REQUEST_CLASSES[command].__struct_fields__) or "no fields"
        raise UserError(f"Bad {command} request: {error}. It takes {known}.") from error
