"""`pvedge export`, from the state of simulated strings."""

import json
import zlib
from contextlib import closing

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter

from pvedge.cli import main
from pvedge.monitor.expect.sun import day_share
from pvedge.nodes import narx
from pvedge.storage.directory import DATABASE
from tests.harness import wait_for
from tests.monitor.driver import ALL_FIELDS, KEY, NO_MODULE, NO_TEMPERATURE, POWER_ALONE, plant
from tests.storage.test_durable import feed, open_at

LOCATION = {"latitude": 40.0, "longitude": 0.0}


@pytest.fixture
def open_state(tmp_path, cleanup):
    """The directory stays locked and in use, as under a daemon."""

    def open_state(**settings):
        durable = open_at(tmp_path / "state", sites={"site": LOCATION}, **settings)
        cleanup.enter_context(closing(durable.store))
        return durable

    return open_state


def export(tmp_path, *arguments):
    return main(["export", "--state-dir", str(tmp_path / "state"), *map(str, arguments)])


def run_as_described(path, readings):
    """What a user would write with nothing but the description and the sun's times."""
    description = json.loads(path.with_suffix(".tflite.json").read_text())
    (weather, state), (expected, next_state) = description["inputs"], description["outputs"]
    interpreter = Interpreter(model_path=str(path))
    interpreter.allocate_tensors()
    details = interpreter.get_input_details() + interpreter.get_output_details()
    index = {tensor["name"]: tensor["index"] for tensor in details}
    memory, history = np.zeros((1, state["size"]), np.float32), []
    for reading in readings:
        known = reading.values | {"time": reading.time, "time_of_day": reading.time % 86_400}
        known |= {"has_temp_module": "temp_module" in known, "day_share": day_share(reading.time, **LOCATION)}
        if history:
            known["elapsed"] = reading.time - history[-1]["time"]
        then = next(
            (row for row in history[-5:] if row["time"] == reading.time - 300), known | {"temp_cell": 0}
        )
        known |= {f"{name}_before": value for name, value in then.items()}
        given = [known.get(value["name"], value["if_unknown"]) for value in weather["values"]]
        interpreter.set_tensor(index[weather["name"]], np.array([given], np.float32))
        interpreter.set_tensor(index[state["name"]], memory)
        interpreter.invoke()
        memory = interpreter.get_tensor(index[next_state["name"]])
        [values] = interpreter.get_tensor(index[expected["name"]])
        result = {value["name"]: number for value, number in zip(expected["values"], values, strict=True)}
        history.append(reading.values | result | {"time": reading.time})
        yield result


@pytest.mark.parametrize(
    ("settings", "fields", "design"),
    [
        ({"model": "physics"}, (*ALL_FIELDS, "p_dc"), {"p_ac_max": 1800}),
        ({"model": "physics"}, POWER_ALONE, {"p_ac_max": 1800}),
        ({"model": "physics"}, ("poa_global", "i_dc"), {}),
        ({"model": "gru"}, (*NO_MODULE, "wind_speed"), {}),
        ({"model": "lstm"}, NO_TEMPERATURE, {}),
        ({"model": "narx", "narx": {"input_delays": 1, "inputs": ["irradiance", "time"]}}, ALL_FIELDS, {}),
        ({"model": "dff"}, ALL_FIELDS, {}),
        ({"model": "mlfnn"}, POWER_ALONE, {}),
    ],
)
def test_the_file_gives_what_the_monitor_expects(tmp_path, open_state, settings, fields, design):
    readings = list(plant(days=2, step=100, fields=fields, sensor_azimuth_error=8, **design).readings())
    durable, first_day, second_day = open_state(**settings), readings[:864], readings[864:]
    feed(durable, first_day)
    assert (durable.monitor.model(*KEY).physics.ceiling is not None) == bool(design)
    assert export(tmp_path, "--out", tmp_path / "model.tflite") == 0

    samples = [durable.monitor.observe(reading)[0] for reading in second_day]
    results = list(run_as_described(tmp_path / "model.tflite", second_day))
    assert {sample.model for sample in samples} == {settings["model"]}
    names = {name.removesuffix("_expected") for name in samples[0].values if name.endswith("_expected")}
    assert results[0].keys() == names | {"temp_cell"}
    for name in names:
        expected = np.array([sample.values[f"{name}_expected"] for sample in samples])
        assert expected.max() > 5
        np.testing.assert_allclose([result[name] for result in results], expected, atol=2e-4 * expected.max())


def test_node_weights_are_a_message_for_that_string(tmp_path, open_state):
    run = plant(days=1, step=120)
    feed(open_state(), run.readings())
    assert export(tmp_path, "site/string", "--format", "node", "--out", tmp_path / "weights") == 0
    message = (tmp_path / "weights").read_bytes()
    string_id, checksum = np.frombuffer(message, "<u4")[[1, -1]]
    assert (string_id, checksum) == (zlib.crc32(b"site/string"), zlib.crc32(message[:-4]))
    numbers, bright = np.frombuffer(message[8:-4], "<f4"), run.values["poa_global"] > 300
    inputs = narx.scale_inputs(run.values["poa_global"][bright], run.values["temp_module"][bright], 40, 10)
    volts, amps = (narx.run(numbers[2:], np.tile(inputs, (30, 1, 1)))[-1] * numbers[:2]).T
    assert np.median(np.abs(volts / run.healthy["v_dc"][bright] - 1)) < 0.02
    assert np.median(np.abs(amps / run.healthy["i_dc"][bright] - 1)) < 0.04


def test_it_reads_from_a_running_daemon(tmp_path, client, start_daemon):
    daemon, path = start_daemon('model = "mlfnn"'), tmp_path / "model.tflite"
    readings = list(plant(days=0.5, step=120).readings())
    client.send(readings)
    wait_for(lambda: main(["export", "--state-dir", str(daemon.state_dir), "--out", str(path)]) == 0)
    assert json.loads(path.with_suffix(".tflite.json").read_text())["model"] == "mlfnn"
    daemon.wait_metric("pvedge_readings_total", len(readings))
    assert daemon.metric("pvedge_store_writable") == 1
    assert daemon.stop() == 0


def test_what_cannot_be_exported_says_why_and_changes_nothing(tmp_path, capsys):
    def error(*arguments, out="model.tflite"):
        assert export(tmp_path, *arguments, "--out", tmp_path / out) == 2
        assert not (tmp_path / out).exists()
        return capsys.readouterr().err

    assert "cannot read" in error() and not (tmp_path / "state").exists()
    durable = open_at(tmp_path / "state")
    feed(durable, plant(days=0.5, step=300, fields=POWER_ALONE).readings())
    feed(durable, plant(days=0.1, step=300).readings("site", "new"))
    durable.close(0)
    stored = (tmp_path / "state" / DATABASE).read_bytes()
    assert "site/new, site/string" in error()
    assert "site/new, site/string" in error("west")
    assert "still learning" in error("new")
    assert "current and voltage" in error("string", "--format", "node")
    assert "name a .tflite file" in error("string", out="model.json")
    assert export(tmp_path, "string", "--format", "node", "--out", tmp_path / "state" / DATABASE) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert (tmp_path / "state" / DATABASE).read_bytes() == stored
