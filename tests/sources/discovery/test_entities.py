"""Finding and reading a plant in Home Assistant, from made-up answers. tests/home_assistant has real ones."""

import asyncio

import numpy as np
import pytest

from pvedge.errors import UserError
from pvedge.settings import load_settings
from pvedge.sources.home_assistant.entities import Entities
from pvedge.sources.home_assistant.plant import find_plant
from pvedge.sources.home_assistant.statistics import past_readings
from pvedge.times import parse_zone
from tests.sources.discovery.house import HOUR, House

FINNISH = ("Jännite {}", "Virta {}", "Teho {}")
ENGLISH = ("PV{} voltage", "PV{} current", "PV{} power")


class Answers:
    """Stands in for the client."""

    def __init__(self, house, has_registry=True, has_statistics=True, services=()):
        self.house, self.has_registry, self.has_statistics, self.services = (
            house,
            has_registry,
            has_statistics,
            services,
        )

    async def get_config(self):
        return self.house.config

    async def get_services(self):
        return {"notify": {"send_message": {}, "phone": {}}}

    async def get_states(self):
        return [
            {
                "entity_id": it.id,
                "state": str(it.means[-1]),
                "attributes": {"unit_of_measurement": it.unit, "friendly_name": f"{it.device} {it.name}"},
            }
            for it in self.house.entities
            if not it.is_disabled
        ]

    async def get_entity_registry(self):
        entries = (
            {
                "entity_id": it.id,
                "device_id": it.device,
                "translation_key": it.key,
                "original_name": it.name,
                "disabled_by": it.is_disabled,
            }
            for it in self.house.entities
        )
        return list(entries) if self.has_registry else []

    async def get_device_registry(self):
        names = {it.device for it in self.house.entities}
        return [
            {"id": name, "name": name, "entry_type": "service" if name in self.services else None}
            for name in names
        ]

    async def send_command(self, command, statistic_ids=(), **options):
        own = [it for it in self.house.entities if it.id in statistic_ids and self.has_statistics]
        if command == "energy/get_prefs":
            return {
                "energy_sources": [{"type": "solar", "stat_energy_from": name} for name in self.house.solar]
            }
        if command == "recorder/get_statistics_metadata":
            return [{"statistic_id": it.id, "display_unit_of_measurement": it.unit} for it in own]
        if options.get("period") != "hour":
            return {}
        start, end = (np.datetime64(options[name][:19]).astype(int) for name in ("start_time", "end_time"))
        return {
            it.id: [
                {"start": at * 1000, "mean": mean, "change": mean}
                for at, mean in zip(self.house.starts, it.means, strict=True)
                if start <= at < end
            ]
            for it in own
        }


def found(house, **options):
    plant = asyncio.run(find_plant(Answers(house, **options)))
    return {
        name: {field: entity.replace("sensor.", "") for field, entity in fields.items()}
        for name, fields in plant.strings.items()
    }


@pytest.fixture(params=range(3))
def house(request):
    house = House(seed=request.param)
    house.add_the_rest()
    return house


@pytest.mark.parametrize("has_registry", [True, False])
@pytest.mark.parametrize("has_dashboard", [True, False])
def test_in_an_unknown_language_the_values_settle_it(house, has_registry, has_dashboard):
    house.add_inverter("Talo 7", FINNISH, inputs=(1, 2, 3))
    house.add("Talo 7", "Kokonaisteho", "W", house.made)
    house.add("Talo 7", "Vaihe 4 jännite", "V", 230 + 5 * house.random.random(len(house.made)))
    house.add("Talo 7", "Vaihe 4 virta", "A", house.made / 230)
    if has_dashboard:
        house.add_to_dashboard("Talo 7", "Tuotto")
    assert found(house, has_registry=has_registry) == {
        f"talo-7-pv{n}": {
            "v_dc": f"talo_7_j_nnite_{n}",
            "i_dc": f"talo_7_virta_{n}",
            "p_dc": f"talo_7_teho_{n}",
        }
        for n in (1, 2)
    }


@pytest.mark.parametrize(
    ("device", "names", "keys", "has_registry"),
    [
        ("Home inverter", ENGLISH, [None] * 3, True),
        ("House grid tie 2", ENGLISH, [None] * 3, False),
        ("Katto", FINNISH, ("pv_{}_voltage", "pv_{}_current", "pv_{}_power"), True),
    ],
)
def test_names_or_keys_settle_it_with_no_statistics(device, names, keys, has_registry):
    house = House(days=1)
    house.add_inverter(device, names, keys, inputs=(1, 2, 3))
    strings = found(house, has_registry=has_registry, has_statistics=False)
    assert [(name[-4:], len(fields)) for name, fields in strings.items()] == [("-pv1", 3), ("-pv2", 3)]


def test_a_house_with_no_plant_has_none_though_it_has_a_forecast(house):
    house.add("Ennuste", "Teho", "W", house.made)
    house.add("Solar shed", "PV power", "W", np.full(len(house.made), 40.0))
    assert found(house, services=["Ennuste"]) == {}


def test_a_plug_that_feeds_in_has_its_sign_turned(house):
    house.add("Pistorasia", "Teho", "W", -house.made)
    assert found(house) == {"pistorasia": {"p_ac": "-pistorasia_teho"}}


def test_a_counter_alone_will_do_and_disabled_inputs_are_named(house):
    house.add_to_dashboard("Fronius", "Tuotto")
    for name, key in (("Jännite", "voltage_dc_2"), ("Lämpö", "temperature"), ("Vaihe", "voltage_ac")):
        house.add("Fronius", name, "V", house.made, key=key, is_disabled=True)
    plant = asyncio.run(find_plant(Answers(house)))
    assert plant.table() == {
        "repeat_seconds": 900,
        "strings": {"fronius": {"p_ac": "sensor.fronius_tuotto"}},
        "weather": {},
    }
    assert [it.sensors for it in plant.disabled] == [["sensor.fronius_j_nnite"]]


def test_a_total_on_a_device_of_its_own_is_no_further_string(house):
    house.add_inverter("Inverter", ENGLISH)
    house.add("Plant", "Solar production", "W", house.made)
    house.add_to_dashboard("Plant", "Yield")
    assert list(found(house)) == ["inverter-pv1", "inverter-pv2"]


def test_years_of_statistics_become_readings_in_order_and_in_watts():
    house = House(days=400)
    house.add_inverter("Roof", ENGLISH)
    house.add_to_dashboard("Roof", "Yield")
    strings = {"a": {"p_dc": "sensor.roof_pv1_power"}, "b": {"p_ac": "sensor.roof_yield"}}
    readings = asyncio.run(past_readings(Answers(house), "home", strings, parse_zone("Asia/Kolkata")))
    assert [it.time for it in readings if it.string == "a"] == (house.starts + HOUR / 2).tolist()
    for name, field, watts in (("a", "p_dc", house.inputs[0][2]), ("b", "p_ac", house.made)):
        assert sum(it.values[field] for it in readings if it.string == name) == pytest.approx(
            watts.sum(), rel=2e-3
        )
    assert readings[0].utc_offset == 19_800


def test_a_value_holds_while_its_entity_is_available_and_follows_its_unit():
    entities = Entities(
        "home", {"a": {"p_dc": "sensor.p", "v_dc": "sensor.v"}, "": {"temp_air": "sensor.t"}}, None
    )

    def values(**event):
        entities.update(event)
        return [reading.values for reading in entities.readings(0)]

    def state(value, unit):
        return {"s": value, "a": {"unit_of_measurement": unit}}

    first = {"sensor.p": state("1.5", "kW"), "sensor.v": state("300", "V"), "sensor.t": state("50", "°F")}
    assert values(a=first) == values() == [{"temp_air": 10}, {"p_dc": 1500, "v_dc": 300}]
    assert values(c={"sensor.p": {"+": state("900", "W")}}, r=["sensor.t"]) == [{"p_dc": 900, "v_dc": 300}]
    assert values(c={"sensor.v": {"+": {"s": "unknown"}}}) == [{"p_dc": 900}]
    assert (
        values(c={"sensor.p": {"+": {"s": "unavailable"}}})
        == values(c={"sensor.p": {"+": state("5", "VA")}})
        == []
    )
    assert list(entities.problems()) == [
        "sensor.p has VA, which does not fit p_dc",
        "sensor.t does not exist, or is disabled",
    ]


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ('url = "http://127.0.0.1"', "give url and token_file"),
        ('url = "homeassistant"\ntoken_file = "t"', "valid URL"),
        ('url = "http://h"\ntoken_file = "t"\nfields.p_dc = "sensor.a"', "write strings.NAME"),
        ('url = "http://h"\ntoken_file = "t"\nstrings.a.v_dc = "sensor.a"', "needs i_dc"),
        ('url = "http://h"\ntoken_file = "t"\nstrings.a.p_dc = "PV power"', "strings.a.p_dc"),
    ],
)
def test_a_mistake_in_the_table_is_named(tmp_path, lines, problem):
    (tmp_path / "a.toml").write_text(f'[devices.house]\npreset = "home_assistant"\n{lines}\n')
    with pytest.raises(UserError, match=problem):
        load_settings(tmp_path / "a.toml")
