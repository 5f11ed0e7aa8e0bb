/* The 6-5-2 NARX of Natsheh and Samara (Appl. Sci. 2019, 9, 3670), run closed-loop: it is fed its own
 * last outputs, because a network fed the measured ones follows a fault and hides it.
 * pvedge/nodes/narx.py is the same network in float64. */
#pragma once

#include "neural.h"
#include "weights.h"

struct operating_point {
    float volts, amps;
};

struct narx {
    weight weights[NARX_WEIGHTS];
    activation inputs[NARX_INPUTS]; /* irradiance, temperature, Voc, Isc, last voltage, last current */
    struct operating_point scale;
};

void narx_start(struct narx *narx, const struct weights *weights, float panel_voc, float panel_isc);
/* One second's step, from W/m² and the module's °C. */
struct operating_point narx_step(struct narx *narx, float irradiance, float temperature);

/* The two ends of a step, which the benchmark's feed-forward network shares. */
void narx_set_weather(struct narx *narx, float irradiance, float temperature);
struct operating_point narx_operating_point(const struct narx *narx, const activation outputs[NARX_OUTPUTS]);
