"""One contract, run over all three networks."""

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter

from pvedge.models import runtime
from pvedge.models.cell import FEATURES, OUTPUTS, Batch, NumpyOps, initial_weights, unpack, weight_count
from pvedge.models.network import BOUNDS, CELLS, Network
from pvedge.models.optimizers import numerical_jacobian
from pvedge.models.tflite import to_tflite

each_network = pytest.mark.parametrize("name", CELLS)


def outputs(cell, flat, features):
    state, result = np.zeros((features.shape[1], cell.state_size)), []
    for x in features:
        y, state = cell.step(NumpyOps(), unpack(cell, flat), x, state)
        result.append(y)
    return np.array(result)


def random_problem(cell):
    random = np.random.default_rng(1)
    shape = (7, 3, OUTPUTS)
    batch = Batch(random.normal(size=(7, 3, FEATURES)), random.normal(size=shape), random.uniform(size=shape))
    return random.normal(0, 0.5, weight_count(cell)), batch


def random_network(name, scale=0.5):
    weights = np.random.default_rng(2).normal(0, scale, weight_count(CELLS[name]))
    return Network(name, weights.astype("<f4").tobytes(), [-1.0] * FEATURES, [1.0] * FEATURES)


def run(engine, name, inputs):
    state, result = [0.0] * CELLS[name].state_size, []
    for x in inputs:
        correction, state = engine.step(tuple(x), state)
        result.append(correction)
    return np.array(result)


@pytest.mark.parametrize("name", ["gru", "lstm"])
def test_backpropagation_through_time_equals_the_numerical_gradient(name):
    cell = CELLS[name]
    flat, batch = random_problem(cell)

    def loss(point):
        return np.sum((batch.weight * (outputs(cell, point, batch.features) - batch.target)) ** 2)

    numerical = [(loss(flat + step) - loss(flat - step)) / 2e-6 for step in 1e-6 * np.eye(len(flat))]
    np.testing.assert_allclose(cell.gradient(flat, batch), numerical, rtol=1e-5, atol=1e-7)


def test_the_closed_loop_jacobian_equals_the_numerical_one():
    cell = CELLS["narx"]
    flat, batch = random_problem(cell)
    numerical = numerical_jacobian(lambda point: cell.residuals(point, batch), flat, nudge=1e-7)
    np.testing.assert_allclose(cell.jacobian(flat, batch), numerical, atol=1e-5)


@each_network
def test_it_learns_what_only_its_state_can_know(name):
    """The target is a running mean of one input, of which the present input explains about a third."""
    cell, random = CELLS[name], np.random.default_rng(3)
    features = random.normal(size=(32, 60, FEATURES))
    target = np.zeros((32, 60, OUTPUTS))
    for t in range(32):
        target[t] = 0.8 * target[t - 1] + 0.15 * features[t, :, :1]
    batch = Batch(features[:, :40], target[:, :40], np.full((32, 40, OUTPUTS), 0.1))
    flat = initial_weights(cell)
    for _ in range(4):
        flat = cell.fit(flat, batch)
    unseen_error = outputs(cell, flat, features[:, 40:]) - target[:, 40:]
    assert unseen_error.var() < 0.05 * target.var()


@each_network
def test_litert_equals_numpy_with_the_state_carried_over(name):
    network, inputs = random_network(name), np.random.default_rng(4).normal(0, 0.5, (500, FEATURES))
    assert isinstance(runtime.open_runtime(network), runtime.LiteRuntime)
    lite, plain = (
        run(engine(network), name, inputs) for engine in (runtime.LiteRuntime, runtime.NumpyRuntime)
    )
    assert plain.std() > 0.01
    np.testing.assert_allclose(lite, plain, atol=1e-5)


@each_network
def test_the_file_loads_in_a_plain_interpreter(name, tmp_path):
    path = tmp_path / "model.tflite"
    path.write_bytes(to_tflite(random_network(name)))
    interpreter = Interpreter(model_path=str(path))
    interpreter.allocate_tensors()
    shapes = {tensor["name"]: tuple(tensor["shape"]) for tensor in interpreter.get_input_details()}
    assert shapes == {"features": (1, FEATURES), "state": (1, CELLS[name].state_size)}


@each_network
def test_the_correction_is_bounded_and_fades_outside_its_training(name):
    engine = runtime.open_runtime(random_network(name, scale=20))
    inputs = np.random.default_rng(5).uniform(-1, 1, (100, FEATURES))
    assert np.abs(run(engine, name, inputs)).max(axis=0) == pytest.approx(BOUNDS, rel=1e-3)
    inputs[:, 0] = 1.2
    assert np.abs(run(engine, name, inputs)).max(axis=0) == pytest.approx(BOUNDS / 2, rel=1e-3)
    inputs[:, 0] = -1.5
    assert not run(engine, name, inputs).any()


def test_numpy_serves_where_there_is_no_litert(monkeypatch):
    monkeypatch.setattr(runtime, "HAS_LITERT", False)
    assert isinstance(runtime.open_runtime(random_network("gru")), runtime.NumpyRuntime)
