#include "narx.h"

#define SCALED(value, centre, span) to_activation(((value) - (centre)) * (ACTIVATION_ONE / (span)))
#define FEEDBACK 4

void narx_start(struct narx *narx, const struct weights *weights, float panel_voc, float panel_isc)
{
    for (uint8_t i = 0; i < NARX_WEIGHTS; i++)
        narx->weights[i] = to_weight(weights->values[i]);
    narx->inputs[2] = SCALED(panel_voc, 40, 40.0f);
    narx->inputs[3] = SCALED(panel_isc, 10, 10.0f);
    narx->inputs[FEEDBACK] = narx->inputs[FEEDBACK + 1] = 0;
    narx->scale.volts = weights->volts / ACTIVATION_ONE;
    narx->scale.amps = weights->amps / ACTIVATION_ONE;
}

void narx_set_weather(struct narx *narx, float irradiance, float temperature)
{
    narx->inputs[0] = SCALED(irradiance, 500, 500.0f);
    narx->inputs[1] = SCALED(temperature, 25, 50.0f);
}

struct operating_point narx_operating_point(const struct narx *narx, const activation outputs[NARX_OUTPUTS])
{
    return (struct operating_point){outputs[0] * narx->scale.volts, outputs[1] * narx->scale.amps};
}

struct operating_point narx_step(struct narx *narx, float irradiance, float temperature)
{
    activation hidden[NARX_HIDDEN], *outputs = &narx->inputs[FEEDBACK];
    narx_set_weather(narx, irradiance, temperature);
    const weight *next = tanh_layer(narx->weights, narx->inputs, NARX_INPUTS, hidden, NARX_HIDDEN);
    output_layer(next, hidden, NARX_HIDDEN, outputs, NARX_OUTPUTS);
    return narx_operating_point(narx, outputs);
}
