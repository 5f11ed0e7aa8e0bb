"""The cause of each event: its released code, its kind, and what the owner is advised to do.

The advice is for a lay owner. A string carries hundreds of volts whenever it is light, and DC draws an arc
when it is opened under load, so nothing here asks the owner to touch the DC side.
"""

from enum import IntEnum
from typing import NamedTuple


class Gravity(IntEnum):
    """How serious a cause is. The owner is told again when it rises. messages.json stores these numbers."""

    NOTICE = 0
    SENSOR = 1
    LOSS = 2
    STRING_DEAD = 3
    SITE_DEAD = 4
    DANGER = 5


class Cause(NamedTuple):
    kind: str
    gravity: Gravity
    title: str
    advice: str


_ELECTRICIAN = "DC connectors and fuses are an electrician's work; do not open them."
_SCALE = "If the display shows a normal output, the readings' scale or unit has changed."
_INVERTER = (
    f"Look at the inverter's display or app, and at its breaker in the house's panel. {_SCALE} {_ELECTRICIAN}"
)
_MODULES = (
    "Look from the ground for something that lies on a module. If there is nothing, modules may be "
    f"shorted or bypassed, or a connection is bad. {_ELECTRICIAN}"
)
_DIRT = (
    "Look from the ground for dirt or a new shadow. If there is none, a parallel string may have "
    f"dropped out. {_ELECTRICIAN}"
)
_DIRT_OR_ERROR = (
    "Look from the ground for dirt or a new shadow, and for an error on the inverter's display or app. "
    f"{_ELECTRICIAN}"
)
_SENSOR = f"Restart the logger, and look at the sensor if you can do so safely. {_ELECTRICIAN}"


def _sensor(title: str, advice: str = _SENSOR) -> Cause:
    return Cause("sensor", Gravity.SENSOR, title, advice)


# The causes that only the review raises and ends.
REVIEWED = {
    "late_starts": Cause(
        "power_loss",
        Gravity.LOSS,
        "Late starts",
        "The usual cause is damp in damaged insulation, which can give a shock. Look in the inverter's log "
        f"for an insulation or isolation error, and have an electrician test it. {_ELECTRICIAN}",
    ),
    "recurring_loss": Cause("power_loss", Gravity.LOSS, "Recurring loss", _DIRT_OR_ERROR),
    "lasting_low_voltage": Cause("voltage_loss", Gravity.LOSS, "Low voltage", _MODULES),
    "lasting_low_current": Cause("current_loss", Gravity.LOSS, "Low current", _DIRT),
    "lasting_low_power": Cause("power_loss", Gravity.LOSS, "Low power", _DIRT_OR_ERROR),
    "creeping_loss": Cause(
        "power_loss",
        Gravity.LOSS,
        "Creeping loss",
        "Look from the ground for dirt or growing shade. If rain does not mend it, have an installer "
        f"test the modules. {_ELECTRICIAN}",
    ),
}
# The worst first.
CAUSES = {
    "reverse_current": Cause(
        "outage",
        Gravity.DANGER,
        "Reverse current",
        "Keep away from it, and have an electrician isolate it now and look for an arc, a short or strings "
        "of unequal length in parallel. Do not open its connectors or fuses. "
        "If you see or smell smoke, call the fire service.",
    ),
    "inverter_stopped": Cause("outage", Gravity.SITE_DEAD, "Outage", _INVERTER),
    "site_down": Cause("outage", Gravity.SITE_DEAD, "Outage", _INVERTER),
    "group_down": Cause("outage", Gravity.STRING_DEAD, "Outage", _INVERTER),
    "no_output": Cause("outage", Gravity.STRING_DEAD, "Outage", _INVERTER),
    "string_open": Cause(
        "outage",
        Gravity.STRING_DEAD,
        "Outage",
        "Look for an error on the inverter's display or app, and from the ground for damage. "
        f"The usual cause is a blown fuse or a bad connector. {_SCALE} {_ELECTRICIAN}",
    ),
    **REVIEWED,
    "wrong_peak": Cause(
        "current_loss",
        Gravity.LOSS,
        "Wrong operating point",
        "Look from the ground for something that lies on a module. If there is nothing, restart the inverter "
        f"as its manual says, and ask the installer about its shade management. {_ELECTRICIAN}",
    ),
    "low_voltage": Cause("voltage_loss", Gravity.LOSS, "Low voltage", _MODULES),
    "low_current": Cause("current_loss", Gravity.LOSS, "Low current", _DIRT),
    "low_power": Cause("power_loss", Gravity.LOSS, "Low power", _DIRT_OR_ERROR),
    "below_alike": Cause(
        "power_loss",
        Gravity.LOSS,
        "Weaker than its peers",
        "If it has as many modules as the others, and faces the same way, have the installer test it. "
        f"If not, correct `alike` in the settings. {_ELECTRICIAN}",
    ),
    "wrong_scale": _sensor(
        "Wrong scale",
        "The logger may have changed its unit, as after an update. Until that is mended, the string "
        "is not judged. If the plant has really grown so much, `pvedge relearn` it.",
    ),
    "wrapped_register": _sensor(
        "Wrapped value",
        "The logger's 16-bit register is too small for it. Read a 32-bit one, or one with a coarser scale.",
    ),
    "includes_battery": _sensor("Sensor failure", "Measure the PV input instead: p_dc, or v_dc and i_dc."),
    "impossible_value": _sensor("Sensor failure"),
    "stuck_output": _sensor("Sensor failure"),
    "stuck_voltage": _sensor("Sensor failure"),
    "stuck_irradiance": _sensor("Sensor failure"),
    "dark_irradiance": _sensor("Sensor failure"),
    "never_produced": Cause(
        "no_data",
        Gravity.NOTICE,
        "Never produced",
        "If modules are wired to this input, have the installer look at it. If it is unused, leave it out of "
        "the device's settings, and `pvedge forget` it.",
    ),
    "not_judged": Cause("no_data", Gravity.NOTICE, "Not judged", "A fault there would go unseen."),
    "plant_changed": Cause(
        "sensor_shaded",
        Gravity.NOTICE,
        "Was the plant changed?",
        "If modules were added, the inverter replaced or inputs rewired, do nothing: in two days this is "
        "learned as normal. If not, `pvedge pause` the string, and check its meter.",
    ),
} | {
    code: Cause(code, Gravity.NOTICE, title, advice)
    for code, title, advice in (
        ("no_data", "No data", "Check the device and its network."),
        ("snow", "Snow or frost", "Look from the ground whether snow or frost covers the modules."),
        ("slow_loss", "Slow loss", "Look from the ground for dirt or growing shade. Modules also age."),
        (
            "limited",
            "Output limited",
            "If no export or battery limit explains that, check its cooling and settings.",
        ),
        ("shading", "Shadow", "Look for what casts a shadow on the modules at this time of day."),
        (
            "sensor_shaded",
            "Shaded sensor",
            "Look for shade, dirt or snow on the irradiance sensor; if the string was mended or enlarged, "
            "tell pvedge to relearn it.",
        ),
    )
}
RANK = {code: place for place, code in enumerate(CAUSES)}  # 0 is the worst
# Their advice concerns the owner's safety, so it is sent even if a graver cause was told before.
HAZARDS = ("late_starts",)
