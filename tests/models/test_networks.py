"""One contract, run over every network."""

from dataclasses import replace

import numpy as np
import pytest

from pvedge.models import runtime
from pvedge.models.cell import Batch, IoLayout, NumpyOps, initial_weights, unpack, weight_count
from pvedge.models.feedforward import dff, mlfnn
from pvedge.models.gru import Gru
from pvedge.models.lstm import Lstm
from pvedge.models.narx import Narx
from pvedge.models.network import BOUNDS, CELLS, Design, Network
from pvedge.models.optimizers import numerical_jacobian
from pvedge.models.settings import NarxSettings

DESIGNS = {name: Design(name, None) for name in CELLS} | {
    "narx, delays": Design("narx", NarxSettings(input_delays=2, feedback_delays=3, inputs=["irradiance"])),
    "narx, open": Design("narx", NarxSettings(loop="open", input_delays=1, feedback_delays=2, hidden=3)),
    "narx, br": Design("narx", NarxSettings(trainer="br")),
    "narx, scg": Design("narx", NarxSettings(trainer="scg")),
}
PLAIN = IoLayout(3, 1, bounded=False)
each_network = pytest.mark.parametrize("name", DESIGNS)


def outputs(cell, flat, features):
    state, result = np.zeros((features.shape[1], cell.state_size)), []
    for x in features:
        y, state = cell.step(NumpyOps(), unpack(cell, flat), x, state)
        result.append(y)
    return np.array(result)


def random_problem(cell):
    random = np.random.default_rng(1)
    features, shape = random.normal(size=(7, 3, cell.io.inputs)), (7, 3, cell.io.outputs)
    batch = Batch(features, random.normal(size=shape), random.uniform(size=shape))
    return random.normal(0, 0.5, weight_count(cell)), batch


def random_network(name, scale=0.5):
    design, count = DESIGNS[name], input_count(name)
    weights = np.random.default_rng(2).normal(0, scale, weight_count(design.cell))
    return Network(design.name, weights.astype("<f4").tobytes(), [-1.0] * count, [1.0] * count, design.narx)


def input_count(name):
    return DESIGNS[name].cell.io.inputs


def run(engine, name, inputs):
    state, result = [0.0] * DESIGNS[name].cell.state_size, []
    for x in inputs:
        correction, state = engine.step(tuple(x), state)
        result.append(correction)
    return np.array(result)


@pytest.mark.parametrize("cell", [Gru(), Lstm(), Gru(4, io=PLAIN), Lstm(4, io=PLAIN)])
def test_backpropagation_through_time_equals_the_numerical_gradient(cell):
    flat, batch = random_problem(cell)

    def loss(point):
        return np.sum((batch.weight * (outputs(cell, point, batch.features) - batch.target)) ** 2)

    numerical = [(loss(flat + step) - loss(flat - step)) / 2e-6 for step in 1e-6 * np.eye(len(flat))]
    np.testing.assert_allclose(cell.gradient(flat, batch), numerical, rtol=1e-5, atol=1e-7)


def test_dropout_gives_the_gradient_of_an_output_layer_with_those_units_cut():
    cell, kept = Gru(4, io=PLAIN), np.array([2.0, 0.0, 2.0, 0.0])
    flat, batch = random_problem(cell)
    factors = np.ones_like(flat)
    unpack(cell, factors)["output"][:, 0] = kept
    dropped = cell.gradient(flat, replace(batch, dropout=kept))
    np.testing.assert_allclose(dropped, cell.gradient(flat * factors, batch) * factors)


@pytest.mark.parametrize(
    "cell",
    [design.cell for design in DESIGNS.values() if hasattr(design.cell, "jacobian")]
    + [dff(bounded=False), mlfnn(bounded=False), Narx(NarxSettings(feedback_delays=2), PLAIN)],
)
def test_the_jacobian_equals_the_numerical_one(cell):
    flat, batch = random_problem(cell)
    numerical = numerical_jacobian(lambda point: cell.residuals(point, batch), flat, epsilon=1e-7)
    np.testing.assert_allclose(cell.jacobian(flat, batch), numerical, atol=1e-5)


def test_the_feed_forward_networks_have_the_papers_sizes():
    assert weight_count(CELLS["dff"]) == (4 + 1) * 5 + (5 + 1) * 5 + (5 + 1) * 2
    assert weight_count(CELLS["mlfnn"]) == (6 + 1) * 9 + (9 + 1) * 1


@pytest.mark.parametrize("loop", ["closed", "open"])
def test_a_narx_is_the_textbook_equation(loop):
    cell = Narx(NarxSettings(input_delays=1, feedback_delays=2, loop=loop), PLAIN)
    flat, batch = random_problem(cell)
    w, x = unpack(cell, flat), np.vstack([np.zeros((2, 3)), batch.features[:, 0]])
    y = np.zeros(9)
    fed = y if loop == "closed" else np.concatenate([[0, 0], batch.target[:, 0, 0]])
    for t in range(2, 9):
        hidden = np.tanh(x[t] @ w["input"] + [fed[t - 1], fed[t - 2], *x[t - 1]] @ w["feedback"] + w["bias"])
        [y[t]] = hidden @ w["output"] + w["output_bias"]
    np.testing.assert_allclose(cell.outputs(flat, batch)[:, 0, 0], y[2:])


@each_network
def test_it_learns_a_curve_even_after_a_time_with_nothing_to_learn(name):
    cell, random = DESIGNS[name].cell, np.random.default_rng(6)
    features = random.uniform(-1, 1, (16, 60, cell.io.inputs))
    target = np.repeat(0.5 * np.sin(2.5 * features[..., :1]), cell.io.outputs, axis=-1)
    batch = Batch(features[:, :40], target[:, :40], np.full_like(target[:, :40], 0.1))
    flat = cell.fit(initial_weights(cell), replace(batch, target=0 * batch.target))
    for _ in range(6):
        flat = cell.fit(flat, batch)
    assert (outputs(cell, flat, features[:, 40:]) - target[:, 40:]).var() < 0.1 * target.var()


@pytest.mark.parametrize("name", [name for name, design in DESIGNS.items() if design.cell.state_size])
def test_it_learns_what_only_its_state_can_know(name):
    """The target is a running mean of one input, of which the present input explains about a third."""
    cell, random = DESIGNS[name].cell, np.random.default_rng(3)
    features = random.normal(size=(32, 60, cell.io.inputs))
    target = np.zeros((32, 60, 2))
    for t in range(32):
        target[t] = 0.8 * target[t - 1] + 0.15 * features[t, :, :1]
    batch = Batch(features[:, :40], target[:, :40], np.full((32, 40, 2), 0.1))
    flat = initial_weights(cell)
    for _ in range(4):
        flat = cell.fit(flat, batch)
    unseen_error = outputs(cell, flat, features[:, 40:]) - target[:, 40:]
    assert unseen_error.var() < 0.05 * target.var()


@each_network
def test_litert_equals_numpy_with_the_state_carried_over(name):
    network, inputs = random_network(name), np.random.default_rng(4).normal(0, 0.5, (500, input_count(name)))
    assert isinstance(runtime.open_runtime(network), runtime.LiteRuntime)
    lite, plain = (
        run(engine(network), name, inputs) for engine in (runtime.LiteRuntime, runtime.NumpyRuntime)
    )
    assert plain.std() > 0.01
    np.testing.assert_allclose(lite, plain, atol=1e-5)


@each_network
def test_networks_that_share_an_interpreter_keep_their_own_weights_and_ranges(name):
    count = input_count(name)
    networks = random_network(name), replace(random_network(name, scale=0.3), highest=[0.5] * count)
    engines = [runtime.LiteRuntime(network) for network in networks]
    inputs = np.random.default_rng(4).normal(0, 0.3, (50, count))
    for network, engine in zip(networks, engines, strict=True):
        plain = run(runtime.NumpyRuntime(network), name, inputs)
        np.testing.assert_allclose(run(engine, name, inputs), plain, atol=1e-5)


@each_network
def test_the_correction_is_bounded_and_fades_outside_its_training(name):
    engine = runtime.open_runtime(random_network(name, scale=20))
    bounds = BOUNDS * [1, name != "mlfnn"]  # its one output leaves the voltage alone
    inputs = np.random.default_rng(5).uniform(-1, 1, (100, input_count(name)))
    assert np.abs(run(engine, name, inputs)).max(axis=0) == pytest.approx(bounds, rel=1e-3)
    inputs[:, 0] = 1.2
    assert np.abs(run(engine, name, inputs)).max(axis=0) == pytest.approx(bounds / 2, rel=1e-3)
    inputs[:, 0] = -1.5
    assert not run(engine, name, inputs).any()


def test_numpy_serves_where_there_is_no_litert(monkeypatch):
    monkeypatch.setattr(runtime, "HAS_LITERT", False)
    assert isinstance(runtime.open_runtime(random_network("gru")), runtime.NumpyRuntime)
