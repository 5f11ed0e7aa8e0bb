"""Gives a recorded event back to the part of a string's state that follows it, so that it can end."""

from collections.abc import Mapping

from pvedge.causes import REVIEWED
from pvedge.monitor import thresholds
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.open_events import Entry
from pvedge.monitor.detect.stillness import LIVELY_CHANGES, Stillness
from pvedge.monitor.detect.tracker import Tracker
from pvedge.monitor.string_state import StringState
from pvedge.readings import Event

# The symptoms that can hold an event of each cause, the likeliest first. Any other outage has `outage`.
_SYMPTOMS = {
    "reverse_current": ["reverse_current"],
    "low_voltage": ["low_voltage"],
    "low_current": ["low_current"],
    "wrong_peak": ["low_current"],
    "low_power": ["low_current"],
    "limited": ["limit"],
    "snow": ["low_current", "low_voltage", "limit"],
    "shading": ["low_current", "low_voltage", "limit"],
    "sensor_shaded": ["surplus"],
}
TOTAL_LOSS = 0.9  # snow that takes more shows as an outage


def reopen(state: StringState, event: Event, seen: Mapping[str, Tracker]) -> None:
    """Reopen the event, unless nothing in the string's state could end it. Give faults before notices.

    `seen` are the trackers of a run over the records. One that found the same notice is used as it is.
    """
    trackers = state.detector.trackers
    same = {
        name: it for name, it in seen.items() if it.cusum.kind == event.kind and not trackers[name].episode
    }
    if same and event.severity == "notice":
        trackers.update(same)
        cusums = [tracker.cusum for tracker in same.values()]
    elif cusum := _holder(state, event):
        cusum.kind, cusum.score, cusum.since = event.kind, 0.0, event.start
        cusums = [cusum]
    else:
        return
    state.events.entries[event.kind] = Entry(
        event, state.events.time, len(cusums), event.lost_wh, event.lost_wh
    )


def _holder(state: StringState, event: Event) -> Cusum | None:
    if event.cause in REVIEWED:
        return state.review
    own = {
        "wrong_scale": state.sensors.scale.cusum,
        "wrapped_register": state.sensors.wrap.cusum,
        "plant_changed": state.change.cusum,
        "below_alike": state.alike.cusum,
        "never_produced": state.sight.cusum,
        "not_judged": state.sight.cusum,
    }
    if event.cause in own:
        return _with_its_past(state, event, own[event.cause])
    if event.kind == "sensor":
        return _sensor_check(state, event)
    if event.kind == "no_data":
        return state.sensors.missing
    if event.kind == "slow_loss":
        return state.learning.reference.cusum if state.learning.reference.physics else None
    if event.kind != "outage" and not (state.sources.best or state.learning.schedule.trained_s):
        return None  # nothing is known of the string's health, so no recovery could be seen
    is_buried = event.cause == "snow" and event.size > TOTAL_LOSS
    names = ["outage"] if is_buried else _SYMPTOMS.get(event.cause, ["outage"])
    for tracker in (state.detector.trackers[name] for name in names):
        if tracker.cusum.kind is None:
            is_fault, now = event.severity == "fault", state.events.time
            # A notice's explanation runs out by the seconds that were seen, so those begin anew.
            seconds = max(now - event.start, 0.0) * is_fault
            size = max(event.size, 0.01)
            tracker.episode = Episode(event.start, is_fault, size=size, last_time=now, seconds=seconds)
            return tracker.cusum
    return None


def _with_its_past(state: StringState, event: Event, cusum: Cusum) -> Cusum:
    if cusum is state.sensors.wrap.cusum:
        state.sensors.wrap.time = state.events.time
    elif cusum is state.sight.cusum:
        state.sight.since = event.start
        state.sight.reason = event.cause if event.cause == "never_produced" else "no_reference"
    return cusum


def _sensor_check(state: StringState, event: Event) -> Cusum:
    sensors = state.sensors
    if event.cause == "includes_battery":
        return sensors.battery
    # With no value, the next one is taken for the one that it is stuck at.
    stuck = Stillness(since=event.start, seconds=2 * thresholds.STUCK_OUTPUT_S, reference_moved=1.0)
    if event.cause == "stuck_irradiance":
        sensors.irradiance = stuck
    elif event.cause == "stuck_output":
        sensors.amount = stuck
    elif event.cause == "stuck_voltage":
        sensors.voltage, stuck.changes = stuck, LIVELY_CHANGES
    return sensors.broken
