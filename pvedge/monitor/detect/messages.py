"""What each event says to an owner: what was seen, and what to check."""

_LOSS = {
    "outage": (
        "The string makes next to no power in daylight. "
        "Check the inverter, the DC switch, the fuses and the connectors."
    ),
    "voltage_loss": (
        "Voltage is {loss:.0%} below expected. "
        "Check for shorted or bypassed modules, something lying on one, or a bad connection."
    ),
    "current_loss": (
        "Current is {loss:.0%} below expected. "
        "Check for dirt, a new shadow or a parallel string that has dropped out."
    ),
    "power_loss": "Power is {loss:.0%} below expected. Check the modules, the wiring and the inverter.",
    "limited": (
        "The inverter is holding the output below what the light offers. "
        "If no export or battery limit explains that, check its cooling and settings."
    ),
    "shading": (
        "Output is low in a way that follows the sun's position. "
        "Look for what casts a shadow on the modules at this time of day."
    ),
    "snow": "Output is low in freezing weather. Check whether snow or frost covers the modules.",
    "sensor_shaded": (
        "The string makes far more than the measured irradiance allows. "
        "Check for shade, dirt or snow on the irradiance sensor; if the string was mended or enlarged, "
        "tell pvedge to relearn it."
    ),
    "slow_loss": (
        "Output has crept {loss:.1%} below what this string made when it was first learned. "
        "Check for dirt, growing shade or ageing modules."
    ),
}


def about_loss(kind: str, loss: float = 0.0) -> str:
    return _LOSS[kind].format(loss=loss)


def about_shortfall(kind: str, loss: float) -> str:
    return about_loss(kind, loss).replace("below expected", "below what the rest of the site suggests")


def about_sensor(problem: str) -> str:
    return f"{problem}, so the string cannot be judged. Check the sensor, its wiring and its logger."


def about_missing(what: str) -> str:
    return f"No {what} is arriving, so the string cannot be judged. Check the device and its connection."
