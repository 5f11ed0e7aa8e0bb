"""`make firmware-bench`: cycles, error and memory of the firmware on a simulated ATmega2560.

It exits with 1 if a target is missed.
"""

import re
import subprocess
import sys
import tempfile

import numpy as np

from pvedge.nodes import narx
from pvedge.nodes.weights import Weights
from pvedge.sources.simulator import Plant, simulate
from tests.firmware.dhcp_server import DhcpServer
from tests.firmware.rig import BUILD, FIRMWARE, SETTINGS, TOPIC, Bench, Board, build
from tests.harness import Mosquitto

VOC, ISC = 36.88, 8.27  # the paper's 225 W panel
MOST_CYCLES, MOST_ERROR_W, LEAST_FREE_RAM = 16_000, 0.05, 1536
FEED_FORWARD_LAYERS = ((5, 4), (5, 5), (2, 5))
STEP = np.dtype([("cycles", "<u4"), ("point", "<f4", 2)])


def general_weights():
    text = (FIRMWARE / "core/general_weights.inc").read_text()
    return np.array(re.findall(r"(-?\d+\.\d+)f", text), float)


def encode(values, string="east", volts=10 * VOC, amps=ISC):
    return Weights("roof", string, values, volts, amps, 8, 20).encode()


def simulated_day(step=1):
    day = simulate(Plant(), hours=24, step=step, sky="broken", fields=("poa_global", "temp_module"))
    return day.values["poa_global"], day.values["temp_module"]


def feed_forward(layers, inputs):
    for layer in layers[:-1]:
        inputs = np.tanh(inputs @ layer[:, :-1].T + layer[:, -1])
    return (inputs @ layers[-1][:, :-1].T + layers[-1][:, -1]).clip(0, narx.ACTIVATION_LIMIT)


def measure_networks(values, irradiance, temperature):
    """The worst cycles and the worst error in watts of both networks, as the AVR runs them."""
    build()
    # The feed-forward network is here to be timed, so its weights are random ones of a trained net's size.
    rng = np.random.default_rng(0)
    layers = [rng.normal(0, 0.4, (outputs, inputs + 1)) for outputs, inputs in FEED_FORWARD_LAYERS]
    layers[-1][:, -1] = 0.8
    numbers = [*layers, [VOC, ISC], np.column_stack([irradiance, temperature])]
    sent = encode(values, volts=VOC) + b"".join(np.asarray(part, "<f4").tobytes() for part in numbers)
    answer = subprocess.run(
        [BUILD / "pipe", BUILD / "networks.elf"], input=sent, capture_output=True, check=True
    )
    steps = np.frombuffer(answer.stdout, STEP).reshape(len(irradiance), 2)

    inputs = narx.scale_inputs(irradiance, temperature, VOC, ISC)
    figures = {}
    for name, on_avr, exact in zip(
        ("narx", "feed_forward"),
        steps.T,
        (narx.run(values, inputs), feed_forward(layers, inputs)),
        strict=True,
    ):
        error = on_avr["point"].astype(float).prod(axis=1) - exact.prod(axis=1) * VOC * ISC
        figures |= {f"{name}_cycles": int(on_avr["cycles"].max()), f"{name}_error_w": float(abs(error).max())}
    return figures


def measure_memory():
    """Flash and variables from the ELF file, and the stack's low mark over all that a node does."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder).start() as broker,
        Board(folder) as board,
        Bench(board, broker.port) as bench,
        DhcpServer(board, lease_s=40),
    ):
        board.configure(**SETTINGS | {"port": broker.port, "address": "dhcp"})
        bench.catch_up()
        bench.client.publish(f"{TOPIC}/node/weights", encode(general_weights()))
        bench.run_until(lambda: board.ask("status")["weights"] != "general")
        board.ask("show")
        bench.gateway_present = False
        board.sense(i_dc=0)
        bench.run_until(lambda: board.state.alarm)
        bench.run(100)
        bench.gateway_present = True
        bench.catch_up()
        free_ram = board.state.free_ram
    sizes = subprocess.run(
        ["avr-size", BUILD / "node.elf"], capture_output=True, text=True, check=True
    ).stdout
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    return {
        "flash_bytes": text + data,
        "ram_static_bytes": data + bss,
        "ram_stack_bytes": 8192 - data - bss - free_ram,
        "ram_free_bytes": free_ram,
    }


def main():
    figures = measure_networks(general_weights(), *simulated_day()) | measure_memory()
    for name, value in figures.items():
        print(f"{name}={value:.5f}" if isinstance(value, float) else f"{name}={value}")
    met = (
        figures["narx_cycles"] <= MOST_CYCLES
        and figures["narx_error_w"] <= MOST_ERROR_W
        and figures["ram_free_bytes"] >= LEAST_FREE_RAM
    )
    if not met:
        sys.exit(f"missed a target: {MOST_CYCLES} cycles, {MOST_ERROR_W} W, {LEAST_FREE_RAM} bytes free")


if __name__ == "__main__":
    main()
