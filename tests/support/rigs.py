"""Stream headers as the real connectors declare them, built with pylsl and not by `replay`."""

import json

from rtdecode.streams import lsl

IDLE_MK2 = -6815744
EYELINK = (
    *("leftEyeX", "leftEyeY", "rightEyeX", "rightEyeY", "leftPupilArea", "rightPupilArea"),
    *("pixelsPerDegreeX", "pixelsPerDegreeY", "eyelink_timestamp", "LSL_timestamp"),
)
NEUROBOOTH = (
    *("R_GazeX", "R_GazeY", "R_PupilSize", "L_GazeX", "L_GazeY", "L_PupilSize"),
    *("Target_PositionX", "Target_PositionY", "Target_Distance"),
    *("ResolutionX", "ResolutionY", "Time_EDF", "Time_NUC"),
)


def header(name, channels, rate=500, type="EEG", form="float32", source="source", **fields):
    """`channels` are (label, type, unit); `fields` go into each channel's entry."""
    info = lsl.StreamInfo(name, type, len(channels), rate, form, source)
    listed = info.desc().append_child("channels")
    for channel in channels:
        entry = listed.append_child("channel")
        for tag, value in (*zip(("label", "type", "unit"), channel, strict=False), *fields.items()):
            entry.append_child_value(tag, value)
    return info


def markers(name, source):
    return lsl.StreamInfo(name, "Markers", 1, 0, "string", source)


def eeg(labels, unit="microvolts"):
    return [(label, "EEG", unit) for label in labels]


def banks(count):
    return [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 33)][:count]


def biosemi(count=32, auxiliaries=16, rate=2048, name="BioSemi"):
    channels = [("Trig1", "Trigger", "microvolts"), *eeg(banks(count))]
    channels += [(f"EX{n}", "EXG", "microvolts") for n in range(1, 9)]
    channels += [(f"AUX{n}", "AUX", "microvolts") for n in range(1, auxiliaries + 1)]
    return header(name, channels, rate, source="lab-pc")


def actichamp(labels, sampled=True, rate=500):
    extras = [("AUX_1", "AUX", "microvolts"), *[("Markers", "Markers", "")] * sampled]
    channels = [*eeg(labels), *extras, ("SampleCounter", "SampleCounter", "")]
    signal = header("actiCHamp-17010768", channels, rate, source="17010768")
    return signal, markers("actiCHampMarkers-17010768", "17010768")


def brainamp(labels, sampled=True, rate=500):
    channels = [*eeg(labels), *[("triggerStream", "AUX", "code")] * sampled]
    source = f"BrainAmpSeries_SR-{rate:f}"
    signal = header("BrainAmpSeries", channels, rate, source=source, scalingfactor="0.1")
    return signal, markers("BrainAmpSeries-Markers", "BrainAmpSeries_markers")


def liveamp(labels, sampled=True, rate=500):
    name = "LiveAmpSN-054203-0077"
    channels = [*eeg(labels), *[(f"ACC_{axis}", "ACC", "milliGs") for axis in "XYZ"]]
    channels += [("SampleCounter", "SampleCounter", "")]
    channels += [("STETriggerIn", "Trigger", "integer")] * sampled
    signal = header(name, channels, rate, source=name)
    return signal, markers(f"{name}-STETriggerIn", f"{name}_STETriggerIn")


def rda(labels, sampled=True, rate=500):
    channels = [*eeg([*labels, "x_dir"]), ("MkIdx", "Marker", "Counts (decimal)")]
    signal = header("BrainVision RDA", channels, rate, source="RDA 127.0.0.1:51244")
    return signal, markers("BrainVision RDA Markers", "RDA 127.0.0.1:51244 Marker")


def eyelink():
    channels = [(label, "eyetracking") for label in EYELINK]
    return header("EyeLink", channels, 500, "Gaze", "double64", "eyelink-lab-pc")


def neurobooth(rate=1000):
    info = lsl.StreamInfo("EyeLink", "Gaze", 13, rate, "double64", "5b0e4f1c")
    info.desc().append_child_value("column_names", json.dumps(NEUROBOOTH))
    return info
