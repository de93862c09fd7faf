"""The check of a step."""

from collections import Counter
from copy import deepcopy
from typing import Any

import numpy as np

from eegkit._core.components import Step
from eegkit._core.config import parse_config
from eegkit._core.conformance.rules import check_range_read, checking, differences, may_refuse, require, same
from eegkit._core.conformance.specimens import awkward, scalp_recording
from eegkit._core.errors import EegkitError, abridge
from eegkit._core.pipeline import Pipeline, SamplesNeededError, refuse_samples
from eegkit._core.recording import Recording
from eegkit._core.registry import Registry, default_registry
from eegkit._core.runtime import Runtime

# Of the largest sample: a filter's rounding errors depend on the range that it is asked for.
_ROUNDING = 1e-5


def check_step(
    method: str, recording: Recording | None = None, *, registry: Registry | None = None, **parameters: Any
) -> Recording:
    """Check a step on a short recording, by default 30 s of noise on the 10-20 channels, and return its result."""
    registry, recording = registry or default_registry(), recording or scalp_recording()
    cls: type[Step] = registry.get("method", method)
    with checking("step", cls):
        pipeline = Pipeline([{"method": method, **parameters}], registry=registry)
        result = pipeline.run(recording, runtime=Runtime(threads=4))
        findings = deepcopy(result.history[-1].findings)
        samples = recording.get()
        check_range_read(result, _ROUNDING * float(np.abs(samples[np.isfinite(samples)]).max(initial=1)))
        require(result.history[-1].findings == findings, "its `read` uses the context. Note findings in `run`.")
        _check_finite(recording, result)
        _check_kept(recording, result)
        scarce = Runtime(threads=1, memory=1_000_000)
        changed = differences(result, _from_toml(pipeline, registry).run(recording, runtime=scarce))
        require(
            not changed,
            f"a second run, from its history and on one thread with little memory, gives other {changed}. "
            "Seed any random numbers, and let no result depend on the order in which threads finish.",
        )
        if cls.rehearse:
            _check_rehearsal(pipeline, recording, result)
        for given, odd in awkward(recording):
            with may_refuse(given):
                _check_finite(odd, pipeline.run(odd))
    return result


def _from_toml(pipeline: Pipeline, registry: Registry) -> Pipeline:
    try:
        return Pipeline(parse_config(pipeline.to_toml())[0], registry=registry)
    except (EegkitError, TypeError) as error:
        raise AssertionError(
            f"its parameters do not survive a config ({error}). Use numbers, text and lists, with valid defaults."
        ) from error


def _check_finite(recording: Recording, result: Recording) -> None:
    spoilt = [c.name for c, line in zip(result.channels, result.get(), strict=True) if not np.isfinite(line).all()]
    require(
        not spoilt or not np.isfinite(recording.get()).all(),
        f"it turns finite samples into NaN or infinity in {abridge(spoilt)}. Let flat channels pass as they are.",
    )


def _check_kept(recording: Recording, result: Recording) -> None:
    slack = 1 / min(recording.rate, result.rate)
    if abs(result.n_samples / result.rate - recording.n_samples / recording.rate) > slack * len(recording.segments):
        return  # It cuts or pads, and only it knows where the events belong.
    remedy = "Build the result with recording.replace(...)."
    require(result.start_time == recording.start_time, f"it loses the start time. {remedy}")
    require(len(result.segments) >= len(recording.segments), f"it loses the gaps. {remedy}")
    before, after = (Counter(event.label for event in each.events) for each in (recording, result))
    require(after or not before, f"it loses the events. {remedy}")
    # It may drop or renew the events of some label, such as its own from an earlier run.
    for label in (label for label in before if before[label] == after[label] and result.rate != recording.rate):
        old, new = ([e.sample / each.rate for e in each.events if e.label == label] for each in (recording, result))
        require(
            np.allclose(old, new, 0, slack * len(recording.segments)),
            f"it moves the events '{label}' in time. Scale their samples with the sampling rate.",
        )
    for channel in result.channels:
        if channel.type == "stim" and channel in recording.channels and result.rate == recording.rate:
            require(
                same(result.get(channels=channel.name), recording.get(channels=channel.name)),
                f"it changes the trigger channel '{channel.name}'. Choose channels by type, with `select_channels`.",
            )


def _check_rehearsal(pipeline: Pipeline, recording: Recording, result: Recording) -> None:
    try:
        pipeline.run(recording.replace(read=refuse_samples))
    except SamplesNeededError:
        old, new = ((r.rate, r.n_samples, [(c.name, c.type) for c in r.channels]) for r in (recording, result))
        require(
            old == new, "it reads samples and changes the sampling rate, length or channels. Remove `rehearse = True`."
        )
