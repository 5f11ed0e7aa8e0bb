"""The setup page. Like `pvedge init --home-assistant`, it picks the entities and where messages go."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from werkzeug.datastructures import MultiDict

from pvedge.errors import UserError
from pvedge.language import retell, tr
from pvedge.outputs import settings_file
from pvedge.outputs.notifier.services import HomeAssistantService, Service
from pvedge.outputs.output import Context
from pvedge.outputs.web.drawing.html import page, render
from pvedge.settings import load_settings
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.discovery.finding import Finding, free_name
from pvedge.sources.home_assistant.connection import Unreachable, ask
from pvedge.sources.home_assistant.entities import unit_of
from pvedge.sources.home_assistant.plant import Plant, find_plant, present_values
from pvedge.topics import check_name

TOKEN_FILE = "home_assistant.token"
FIELDS = ("p_dc", "v_dc", "i_dc", "p_ac", "battery_soc")
WEATHER = ("poa_global", "ghi", "temp_air", "temp_module")


@dataclass
class Row:
    name: str  # empty for the weather, and for the blank row that adds a string
    fields: dict[str, str]
    is_chosen: bool = True
    doubt: str = ""
    is_weather: bool = False


@dataclass
class Choices:
    rows: list[Row]
    services: list[str] = field(default_factory=list)  # names of Home Assistant's notify services
    url: str = ""  # an Apprise URL
    price: str = ""


class Setup:
    """For one thread at a time."""

    def __init__(self, context: Context, path: Path) -> None:
        self._context, self._settings, self._path = context, context.settings, path
        devices = self._settings.devices
        known = (name for name, device in devices.items() if device.is_home_assistant)
        self._name = next(known, free_name("house", devices))
        self._device: DeviceSettings | None = devices.get(self._name)
        if self._device is None and "SUPERVISOR_TOKEN" in os.environ:
            self._device = DeviceSettings(preset="home_assistant")

    def answer(self, form: "MultiDict[str, str]", token: str) -> tuple[str, int]:
        action, plant, choices, news, error = form.get("action"), None, None, [], ""
        try:
            if action == "connect":
                plant = self._connect(form)
            elif self._device:
                plant = ask(self._device, find_plant)
            if plant:
                choices = _read(form) if action in ("refresh", "test", "save") else self._suggest(plant)
                if action == "test":
                    news = self._test(choices)
                elif action == "save":
                    self._save(plant, choices)
                    return _page("saved.html"), 200
        except Unreachable as problem:
            error = tr("Home Assistant cannot be read: {reason}.", reason=retell(str(problem)))
        except UserError as problem:
            error = retell(str(problem))
        context: dict[str, Any] = {"token": token, "error": error, "news": news, "plant": plant, "form": form}
        if plant and choices:
            if all(row.fields for row in choices.rows if not row.is_weather):
                choices.rows.insert(len(choices.rows) - 1, Row("", {}, is_chosen=False))
            context |= {
                "choices": choices,
                "values": lambda row: _values(plant, row),
                "options": lambda name: [it for it in plant.house.sensors if unit_of(name, it.unit)],
                "fields": lambda row: WEATHER if row.is_weather else FIELDS,
                "has_own_url": bool(self._settings.notify),
            }
        asks_address = self._device is None or self._device.url is not None
        return _page("setup.html", asks_address=asks_address, **context), 400 if error else 200

    def _connect(self, form: Mapping[str, str]) -> Plant:
        """A new address needs a new token, so that the stored token is never sent to another host."""
        address, path = form.get("url", "").strip(), self._settings.state_dir / TOKEN_FILE
        draft = path.with_suffix(".new")
        table = {"preset": "home_assistant", "url": address if "://" in address else f"http://{address}"}
        try:
            settings_file.write_password(draft, form.get("secret", "").strip())
            plant = ask(DeviceSettings.model_validate(table | {"token_file": draft}), find_plant)
            draft.replace(path)
        except ValidationError:
            raise UserError(tr("Give an address such as http://homeassistant.local:8123.")) from None
        finally:
            draft.unlink(missing_ok=True)
        before = self._device.model_dump(exclude_unset=True) if self._device else {}
        self._device = DeviceSettings.model_validate(before | table | {"token_file": path})
        return plant

    def _suggest(self, plant: Plant) -> Choices:
        """A row for each string in the settings, and then for each further one that was found."""
        assert self._device
        device, price = self._device, self._settings.price
        rows = [Row(name, fields) for name, fields in device.strings.items()]
        taken = {entity for row in rows for name, entity in row.fields.items() if name != "battery_soc"}
        for found in plant.findings:
            is_string = "" not in found.values and found.table.keys() & set(FIELDS[:4])
            if is_string and taken.isdisjoint(found.table.values()):
                name = free_name(found.name, [row.name for row in rows])
                rows.append(Row(name, found.table, not (found.doubt or device.strings), found.doubt))
        rows.append(Row("", device.weather if device.strings else plant.strings.get("", {}), is_weather=True))
        return Choices(rows, device.notify, price="" if price is None else f"{price:g}")

    def _services(self, choices: Choices) -> list[Service]:
        assert self._device
        own = [HomeAssistantService(self._device, name, f"notify.{name}") for name in choices.services]
        return [*own, *([Service(choices.url, "that")] if choices.url else [])]

    def _test(self, choices: Choices) -> list[str]:
        title = tr("pvedge: a test")
        body = tr("Messages from the gateway {name} arrive here.", name=self._settings.name)
        if not (services := self._services(choices)):
            raise UserError(tr("Choose where messages go."))
        outcomes = ((service.label, service.send(title, body)) for service in services)
        return [f"{label}: {retell(problem) if problem else tr('sent')}" for label, problem in outcomes]

    def _save(self, plant: Plant, choices: Choices) -> None:
        assert self._device
        device, rows = self._device, [row for row in choices.rows if row.is_chosen and not row.is_weather]
        self._services(choices)  # a wrong URL would keep the daemon from starting
        try:
            strings = {check_name(row.name): row.fields for row in rows}
            price = float(choices.price.replace(",", ".")) if choices.price else None
        except ValueError:
            problem = tr("Each string needs a name without / + or #, and the price is a number.")
            raise UserError(problem) from None
        if not strings or len(strings) < len(rows):
            raise UserError(tr("Choose at least one string, each with a name of its own."))
        kept = {"preset", "site", "url", "token_file"}
        table = device.model_dump(mode="json", include=kept, exclude_defaults=True)
        table["repeat_seconds"] = device.repeat_seconds or plant.step_for(strings)
        table |= {"notify": choices.services, "strings": strings, "weather": choices.rows[-1].fields}
        changes = plant.general_settings(device.site, self._settings)
        changes |= {f"devices.{self._name}": None, "price": price}
        if choices.url:
            changes["notify"] = [choices.url]
        try:
            text = settings_file.compose(self._path, changes, [Finding(self._name, "", table)])
            settings_file.write(self._path, text, bool(choices.url), load_settings)
        except OSError as error:
            raise UserError(f"{self._path}: {error.strerror}") from None
        self._context.restart()


def _values(plant: Plant, row: Row) -> dict[str, float]:
    """The present value of each of the row's fields."""
    string = "" if row.is_weather else "any"
    return present_values(plant.house, {string: row.fields}).get(string, {})


def _read(form: "MultiDict[str, str]") -> Choices:
    def fields(prefix: str, names: tuple[str, ...]) -> dict[str, str]:
        return {name: entity for name in names if (entity := form.get(f"{prefix}.{name}"))}

    rows = [
        Row(name.strip(), fields(str(number), FIELDS), str(number) in form.getlist("chosen"))
        for number, name in enumerate(form.getlist("name"))
    ]
    rows.append(Row("", fields("weather", WEATHER), is_weather=True))
    url, price = form.get("notify", "").strip(), form.get("price", "").strip()
    return Choices(rows, form.getlist("service"), url, price)


def _page(template: str, **context: object) -> str:
    return page(tr("Set up"), render(template, **context), navigation=render("back.html"))
