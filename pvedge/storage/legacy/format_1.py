"""The migration from format 1, whose strings had one detector with an irradiance sensor and another without.

Totals, models, open events, shadows and the siblings' history carry over. Evidence that had not yet raised an
event does not, and neither does the learned noise of a string with a sensor.
"""

import math
from typing import Any

import numpy as np

from pvedge.times import DAY_S

Plain = dict[str, Any]


def from_format_1(parts: Plain) -> None:
    """Changes a string's parts, in place, into those of format 2."""
    old = parts["live"]
    events, sensors, sensorless = old.pop("ledger"), old.pop("sensors"), old.pop("sensorless", None)
    for event in (*events["news"], *(entry["event"] for entry in events["entries"].values())):
        event["incident"] = event["id"]
    meter, best, row_time = _meter_and_history(parts, sensorless)
    amount = sensors.pop("current")
    if sensorless:
        amount = sensorless["stillness"]
        amount["value"] = None if meter["in_amperes"] and sensorless["has_watts"] else amount["value"]
        amount["seconds"] *= sensors["broken"]["kind"] is not None  # an outage counted as still
    reference, light = old.pop("reference"), old.pop("light")
    reference["cusum"] = reference.pop("watch")
    del old["oversized"], light["recent"], light["tick_time"]
    learning = ("network_state", "schedule", "generation", "owner_relearned", "outgrown_s", "over_ceiling_s")
    old |= {
        "events": events | {"ended": {}},
        "plausibility": {"largest": {}, "last": {}},
        "meter": meter,
        "light": light | {"is_near_horizon": False},
        "sources": _zeros("choice_time fit_time fit_until fit_rows refuted_s")
        | {
            "siblings": sensorless["siblings"] if sensorless else [],
            "smoothness": _zeros("time smooth_s") | {"amounts": []},
            "row_time": row_time,
            "best": best,
        },
        "sensors": sensors | {"amount": amount, "battery": _zeros("score since pending_wh") | {"kind": None}},
        "detector": _detector(old.pop("detector"), sensorless, events),
        "learning": {key: old.pop(key) for key in learning} | {"reference": reference},
        "accounts": old["accounts"] | _zeros("held_back_wh doubted_w doubted_s"),
        "paused_until": 0,
    }


def _zeros(keys: str) -> Plain:
    return dict.fromkeys(keys.split(), 0)


def _meter_and_history(parts: Plain, sensorless: Plain | None) -> tuple[Plain, float, float]:
    """The meter, the string's best amount, and the time of its last row.

    Rows gain the model's two columns, and hold amperes in place of watts where they have a voltage.
    """
    meter = _zeros("readings_with_current watts_per_amount last_amount deadband")
    meter |= {"in_amperes": None, "has_dc": False, "ac_share": None}
    if not sensorless:
        if not (model := parts["learned"]["model"]):
            return meter, 0.0, 0.0
        physics = model["physics"]
        meter["in_amperes"] = bool(physics["outputs"].keys() & {"i_dc", "v_dc"})
        return meter, physics["i_ref"], 0.0
    days = {
        name: np.frombuffer(data, "<f4").reshape(-1, 13) for name, data in parts.items() if "history/" in name
    }
    if not days:
        return meter, 0.0, 0.0
    every = np.vstack(list(days.values()))
    has_voltage = np.isfinite(every[:, 2::2]).sum(axis=0) > np.isfinite(every[:, 1::2]).sum(axis=0) / 2
    was_in_watts = has_voltage & np.array([sensorless["has_watts"], *[True] * 5])
    row_time, own = 0.0, []
    for name, rows in days.items():
        amounts, voltages = rows[:, 1::2] / np.where(was_in_watts, rows[:, 2::2], 1), rows[:, 2::2].copy()
        voltages[:, 1:][voltages[:, 1:] == voltages[:, :1]] = np.nan  # on the same tracker
        new = np.full((len(rows), 15), np.nan, "<f4")
        new[:, 0], new[:, [1, 5, 7, 9, 11, 13]], new[:, [2, 6, 8, 10, 12, 14]] = rows[:, 0], amounts, voltages
        parts[name], row_time = (
            new.tobytes(),
            max(row_time, int(name.partition("/")[2]) * DAY_S + float(rows[-1, 0])),
        )
        own += new[:, 1].tolist()
    meter |= {
        "in_amperes": bool(has_voltage[0] or not sensorless["has_watts"]),
        "watts_per_amount": float(np.nanmedian(every[:, 2]) if was_in_watts[0] else sensorless["has_watts"]),
        "has_dc": sensorless["has_dc"],
        "ac_share": sensorless["ac_share"],
    }
    return meter, float(np.nanquantile(own, 0.99)), row_time


def _detector(old: Plain, sensorless: Plain | None, events: Plain) -> Plain:
    causes, time = old["causes"], events["time"]
    # By symptom: its evidence, the size of its loss, and its episode.
    found = {
        "outage": (old["outage"]["watch"], 1.0, old["outage"]["episode"]),
        "surplus": (old["surplus"], 0.0, None),
        "limit": (old["limit"]["watch"], 0.0, old["limit"]["episode"]),
    }
    for symptom, loss in (("low_voltage", old["voltage"]), ("low_current", old["current"])):
        found[symptom] = loss["watch"], loss["band"]["level"] - loss["during"], loss["episode"]
    if sensorless:
        found["outage"] = sensorless["blackout"]["watch"], 1.0, None
        for symptom, key in (("low_voltage", "voltage"), ("low_current", "amount")):
            loss = sensorless["losses"][key]
            found[symptom] = loss["watch"], 1 - math.exp(loss["during"]), loss
    trackers = {
        symptom: _tracker(cusum, size, episode or {}, events)
        for symptom, (cusum, size, episode) in found.items()
        if cusum["kind"]
    }
    may_lie = causes["snow_can_lie_s"] > 0
    snow = {
        "is_winter": False,
        "air_time": causes["weather_time"],
        "has_air": may_lie,
        "thaw_needed_s": causes["snow_can_lie_s"],
        "may_have_fallen": may_lie,
        "clear_time": causes["bright_health_time"],
    }
    shadows = [
        {
            "onset": time - DAY_S / 2 - (time - DAY_S / 2 - shadow["start"]) % DAY_S,
            "length": shadow["length"],
            "share": 1 - shadow["depth"],
            "light": shadow["sun"],
            "is_sharp": shadow["sudden"],
        }
        for shadow in causes["shadows"]["known"]
    ]
    return {
        "trackers": trackers,
        "around": {"snow": snow, "shadows": {"known": shadows}},
        "awake_time": sensorless["blackout"]["awake_time"] if sensorless else old["outage"]["producing_time"],
        "source": "",
    }


def _tracker(cusum: Plain, size: float, old_episode: Plain, events: Plain) -> Plain:
    """With no weight, the episode's statistics begin at the next reading."""
    episode = _zeros("weight sun_s lost_wh spread low_sun cover") | {
        "onset": events["entries"][cusum["kind"]]["event"]["start"],
        "is_sudden": old_episode.get("sudden", False),
        "before": 1.0,
        "size": max(size, 0.01),
        "last_time": events["time"],
        "seconds": old_episode.get("seconds", 0.0),
        "is_held": old_episode.get("reported_limit", False),
    }
    episode |= {key: _zeros("mean variance") for key in ("ratio", "light", "output", "share")}
    return {"cusum": cusum, "episode": episode, "steps": None}
