"""A snapshot of one string, for metrics and pages."""

from dataclasses import dataclass

from pvedge.language import translatable
from pvedge.monitor import quantities
from pvedge.monitor.learn.nameplate import rated_power
from pvedge.monitor.sight import REASONS
from pvedge.monitor.string import StringMonitor
from pvedge.readings import Event, Sample

_REFERENCES = {
    "siblings": translatable("the rest of its site"),
    "clear_sky": translatable("its own clear days"),
}


@dataclass(slots=True)  # not frozen, which would triple the cost of making one for each string at a scrape
class Status:
    site: str
    string: str
    sample: Sample | None  # the latest; None after a restart until a reading comes
    last_time: float | None
    utc_offset: int
    step_s: float | None
    deviation: float | None  # measured over expected power, less 1, in daylight
    band: float | None  # how large that may be in health
    open_events: list[Event]
    energy_wh: float
    expected_wh: float
    lost_wh: float
    held_back_wh: float
    paused_until: float  # Unix seconds: 0 if it never was, and infinite with no end
    performance_ratio: float | None
    rated_w: float | None  # that the ratio refers to
    has_nameplate: bool
    model: str | None
    model_time: float | None
    model_error: float | None
    blind_for: str | None = None  # the reason, once it has not been judged for a day
    smallest_loss: float | None = None  # that it would show, roughly
    neighbours: int = 0  # strings of other sites that it is compared with
    peak_w: float = 0.0  # about the most that it makes

    @classmethod
    def of(cls, string: StringMonitor) -> "Status":
        state, model = string.state, string.learner.learned.model
        rated = rated_power(string.learner.nameplate)
        if rated is None and model is not None:
            # The reference is not retrained, so a slow loss shows in the ratio.
            physics = state.learning.reference.physics or model.physics
            rated = physics.rated_power * quantities.watts_per_unit(physics)
        return cls(
            site=state.events.site,
            string=state.events.string,
            sample=string.sample,
            last_time=state.clock.time,
            utc_offset=state.events.utc_offset,
            step_s=state.clock.step,
            deviation=_deviation(string.sample.values) if string.sample and string.expectation else None,
            band=string.band(),
            open_events=state.events.all(),
            energy_wh=state.accounts.made_wh,
            expected_wh=state.accounts.expected_wh,
            lost_wh=state.events.lost_wh,
            held_back_wh=state.accounts.held_back_wh,
            paused_until=state.paused_until,
            performance_ratio=state.accounts.performance_ratio(rated),
            rated_w=rated,
            has_nameplate=rated_power(string.learner.nameplate) is not None,
            model=string.model,
            model_time=model.time if model else None,
            model_error=model.error if model else None,
            blind_for=state.sight.blind_for(state.clock.time or 0.0),
            smallest_loss=state.sight.smallest_loss,
            neighbours=state.sight.neighbours,
            peak_w=state.sources.best * state.meter.watts_per_amount,
        )

    @property
    def sight(self) -> str:
        """What can be seen of it, in plain words."""
        if self.blind_for:
            return translatable("not judged: {reason}").format(reason=REASONS[self.blind_for].words)
        if self.model is None or self.smallest_loss is None:
            return translatable("not yet judged in good light")
        reference = _REFERENCES.get(self.model, translatable("the irradiance"))
        if self.neighbours:
            reference = translatable("{reference} and nearby sites").format(reference=reference)
        sentence = translatable("judged against {reference}; a lasting loss shows from about {size:.0%}")
        return sentence.format(reference=reference, size=self.smallest_loss)

    @property
    def lacks(self) -> list[str]:
        """What the latest reading lacked, and what that costs, in plain words."""
        have = set(self.sample.values) if self.sample else set()
        lacks = []
        if "poa_global" not in have:
            lacks.append(
                translatable("tilt, azimuth and a location, in the settings: ghi is not transposed")
                if "ghi" in have
                else translatable("poa_global or ghi: only a sibling string can show a small loss")
            )
        if not have & {"i_dc", "p_dc", "p_ac"}:
            lacks.append(translatable("i_dc, p_dc or p_ac: there is no output to judge"))
        elif "v_dc" not in have:
            lacks.append(translatable("v_dc: the kind of a loss cannot be told"))
        if "poa_global" in have and not have & {"temp_air", "temp_module"}:
            lacks.append(
                translatable("temp_air or temp_module: a lasting voltage loss must be larger to show")
            )
        return lacks


def _deviation(values: dict[str, float]) -> float | None:
    made, expected = quantities.watts(values), quantities.expected_watts(values)
    if made is None:
        made, expected = values.get("i_dc"), values.get("i_dc_expected")
    return made / expected - 1 if made is not None and expected else None
