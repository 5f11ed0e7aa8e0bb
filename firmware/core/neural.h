/* Dense layers in 32-bit fixed point, since the AVR has no floating-point hardware. */
#pragma once

#include <stdint.h>

/* These bounds keep the sum of a neuron with up to seven inputs within 32 bits. */
#define WEIGHT_LIMIT 16.0f
#define ACTIVATION_LIMIT 2.0f

typedef int32_t weight;     /* 26 bits of fraction */
typedef int32_t activation; /* 29 bits of fraction */
#define ACTIVATION_ONE (1L << 29)

weight to_weight(float value);
/* Takes `value` already multiplied by ACTIVATION_ONE, so that a caller scales with one multiplication. */
activation to_activation(float value);

/* `weights` holds, for each output, one weight an input and then its bias.
 * Both return where the next layer's weights begin. */
const weight *tanh_layer(const weight *weights, const activation *in, uint8_t inputs, activation *out,
                         uint8_t outputs);
/* Voltage and current cannot be negative, so the outputs are kept between 0 and ACTIVATION_LIMIT. */
const weight *output_layer(const weight *weights, const activation *in, uint8_t inputs, activation *out,
                           uint8_t outputs);
