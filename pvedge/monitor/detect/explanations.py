"""Harmless explanations of a symptom. Each has a test that it fits, and one that it no longer does."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from pvedge.language import translatable
from pvedge.monitor import thresholds
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.observation import Observation
from pvedge.monitor.detect.shadows import Shadows
from pvedge.monitor.detect.snow import Snow
from pvedge.monitor.detect.symptoms.outage import is_dead, is_open_circuit


@dataclass(slots=True)
class Surroundings:
    snow: Snow = field(default_factory=Snow)
    shadows: Shadows = field(default_factory=Shadows)


class Explanation(NamedTuple):
    kind: str  # a notice's is its cause too
    fits: Callable[[Episode, Observation, Surroundings], bool | None]  # None: it is too early to say
    has_run_out: Callable[[Episode, Observation, Surroundings], bool]
    finding: str


def _could_be_snow(episode: Episode, now: Observation, around: Surroundings) -> bool:
    """Snow builds up in the dark or under cloud, and takes nearly all, or a share that changes."""
    lately_s = thresholds.JUST_WORKED_S[is_open_circuit(now)]
    just_worked = 0 <= episode.onset - around.snow.clear_time < lately_s
    in_one_step = episode.is_sudden and now.step <= 300
    may_lie = around.snow.may_have_fallen or episode.cover > 0.5 or is_dead(now)
    return may_lie and not (in_one_step or just_worked or _is_no_snow(episode, now, around))


def _is_no_snow(episode: Episode, now: Observation, around: Surroundings) -> bool:
    """Whether snow is ruled out. With no reference and no thermometer, that is left to the review."""
    if not around.snow.is_cold(now.time) or episode.has_held:
        return True
    if around.snow.has_thermometer(now.time):
        return False
    # Snow can let enough light through for the full voltage, but seldom does.
    if is_dead(now) and episode.looks_electrical:
        return True
    return min(episode.sun_s, around.snow.behind_sun_s) > thresholds.SNOW_BESIDE_SIBLINGS_SUN_S


def _is_long_shadow(episode: Episode, now: Observation) -> bool:
    """In the evening a shadow also keeps its share as the light falls, so only mornings tell."""
    if now.expectation.is_young:  # the record has one day of this hour, which may not be typical
        return episode.low_sun > thresholds.LOW_SUN_EVIDENCE / 2
    is_fault = episode.has_held or (episode.keeps_its_share and now.light > episode.mean_light)
    return episode.low_sun > thresholds.LOW_SUN_EVIDENCE and not is_fault


def _could_be_shade(episode: Episode, now: Observation, around: Surroundings) -> bool:
    recurs = any(shadow.explains(episode, now) for shadow in around.shadows.known)
    return recurs or (_is_long_shadow(episode, now) and not episode.is_sudden)


def _is_no_shade(episode: Episode, now: Observation, around: Surroundings) -> bool:
    edge = thresholds.SHADOW_EDGE_S + now.step
    return not (
        _is_long_shadow(episode, now)
        or any(it.covers(now.time, edge) or it.explains(episode, now) for it in around.shadows.known)
    )


def _could_be_limit(episode: Episode, now: Observation, around: Surroundings) -> bool | None:
    """With no voltage to show a limit, only the way that the output answers the light does."""
    if now.voltage_ratio is not None and not now.has_fixed_voltage:
        return False
    if episode.follows_light(deadband=now.deadband) or _is_unshared(episode, now):
        return False
    change = max(episode.light.deviation, episode.share.deviation)
    least = thresholds.STILL_LIGHT / 5 if episode.is_flat else thresholds.STILL_LIGHT
    if change > max(least, now.deadband):
        return True
    return None if episode.seconds < thresholds.LONGEST_WAIT_S else False


def _is_no_limit(episode: Episode, now: Observation, around: Surroundings) -> bool:
    return episode.follows_light(2 * thresholds.STILL_LIGHT, now.deadband) or _is_unshared(episode, now)


def _is_unshared(episode: Episode, now: Observation) -> bool:
    """The string's own ceiling would be flat, and a limit of the site would hold its siblings too."""
    return (
        episode.output.deviation > 2 * thresholds.STILL_LIGHT
        and not episode.is_flat
        and now.siblings.run_free(now.time)
    )


def _is_not_held(episode: Episode, now: Observation, around: Surroundings) -> bool:
    """A cover on part of a string raises its voltage too, and a full battery may leave the export free."""
    could_be_loss = now.expectation.knows_sky and episode.has_held and not (now.at_limit or episode.is_total)
    return could_be_loss and episode.follows_light(5 * thresholds.STILL_LIGHT)


_LIMITED = translatable("The inverter is holding the output below what the light offers.")
HELD = Explanation("limited", lambda *_: True, _is_not_held, _LIMITED)
LIMIT = Explanation("limited", _could_be_limit, _is_no_limit, _LIMITED)
SNOW = Explanation("snow", _could_be_snow, _is_no_snow, translatable("Output is low in wintry weather."))
SHADE = Explanation(
    "shading",
    _could_be_shade,
    _is_no_shade,
    translatable("Output is low in a way that follows the sun's position."),
)
