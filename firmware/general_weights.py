"""Train the weights that the firmware ships with, and print their error on panels left out of training.

The panels are crystalline modules of the California Energy Commission's list, as pvlib ships it, and
their output is that of its single-diode model. Run it as `make -C firmware general-weights`.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from pvlib import pvsystem  # type: ignore[import-untyped]

from pvedge.models.inputs import Array
from pvedge.nodes import narx
from pvedge.nodes.weights import WEIGHT_LIMIT

TRAINING_PANELS, TEST_PANELS, ATTEMPTS = 1500, 3000, 4
DELAY_S = (2.0, 0.0)  # an inverter takes a moment to find the new voltage; current follows the light
CELL_OVER_MODULE = 0.003  # K per W/m², for an open rack (King et al., SAND2004-3535)
DIODE_PARAMETERS = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust")


def crystalline_panels(rng: np.random.Generator) -> Any:
    """In a random order that favours unusual ratings, since most of the list is nearly one panel."""
    panels = pvsystem.retrieve_sam("CECMod").T
    panels = panels[panels.Technology.isin(["Mono-c-Si", "Multi-c-Si"])]
    panels = panels[[*DIODE_PARAMETERS, "V_oc_ref", "I_sc_ref"]].astype(float)
    panels = panels[panels.V_oc_ref.between(15, 100)]
    alike = panels.groupby([panels.V_oc_ref // 5, panels.I_sc_ref // 1]).R_s.transform("size").to_numpy()
    return panels.iloc[np.argsort(rng.exponential(np.sqrt(alike)))]


def examples(panels: Any, rng: np.random.Generator, steps: int) -> tuple[Array, Array]:
    """Inputs and targets, one run a panel. The targets are shares of the panel's Voc and Isc."""
    irradiance, temperature = narx.random_weather(len(panels), rng, steps)
    voc, isc = panels.V_oc_ref.to_numpy(), panels.I_sc_ref.to_numpy()
    diode = pvsystem.calcparams_cec(
        irradiance,
        temperature + CELL_OVER_MODULE * irradiance,
        *(panels[name].to_numpy() for name in DIODE_PARAMETERS),
    )
    best = pvsystem.max_power_point(*diode, method="newton")
    steady = np.stack([best["v_mp"] / voc, best["i_mp"] / isc], axis=-1)
    return narx.scale_inputs(irradiance, temperature, voc, isc), narx.delayed(steady, DELAY_S)


def main(path: Path) -> None:
    rng = np.random.default_rng(0)
    panels = crystalline_panels(rng)[: TRAINING_PANELS + TEST_PANELS].sample(frac=1, random_state=0)
    inputs, target = examples(panels[:TRAINING_PANELS], rng, narx.RUN_STEPS)
    weights = min(
        (narx.fit(inputs, target, rng, epochs=150) for _ in range(ATTEMPTS)),
        key=lambda weights: np.mean(narx.relative_errors(narx.run(weights, inputs), target)[-1] ** 2),
    )
    if np.abs(weights).max() > WEIGHT_LIMIT:
        sys.exit("the weights do not fit the firmware's fixed point")
    rows = [
        *np.split(weights[: narx.HIDDEN_WEIGHTS], narx.HIDDEN),
        *np.split(weights[narx.HIDDEN_WEIGHTS :], 2),
    ]
    lines = [", ".join(f"{value:.6f}f" for value in row) + ",\n" for row in rows]
    path.write_text(
        "/* Made by `make general-weights`: one neuron a line, its bias last. */\n" + "".join(lines)
    )

    inputs, target = examples(panels[TRAINING_PANELS:], rng, 60)
    judged = inputs[-1, :, 0] >= (300 - 500) / 500
    errors = np.abs(narx.run(weights, inputs)[-1] / target[-1] - 1)[judged]
    for name, error in zip(("voltage", "current"), errors.T, strict=True):
        print(f"{name}: median error {np.median(error):.1%}, 99th percentile {np.quantile(error, 0.99):.1%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
