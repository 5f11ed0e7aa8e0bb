#include "neural.h"

#include "flash.h"

#define WEIGHT_ONE (1L << 26)
#define SUM_BITS 23 /* of fraction: 26 + 29 - 32 */
#define SUM_ONE (1L << SUM_BITS)
#define STEP_BITS 5 /* the table has 32 entries a unit */
#define TABLE_END 8 /* where tanh is within 3e-7 of 1 */

/* The compiler works the table out; it has 31 bits of fraction. */
#define T1(i) (int32_t)(__builtin_tanh((i) / 32.0) * 2147483648.0)
#define T4(i) T1(i), T1(i + 1), T1(i + 2), T1(i + 3)
#define T16(i) T4(i), T4(i + 4), T4(i + 8), T4(i + 12)
#define T64(i) T16(i), T16(i + 16), T16(i + 32), T16(i + 48)
static const FLASH int32_t tanh_table[] = {T64(0), T64(64), T64(128), T64(192), T1(256)};

/* The top half of the 64-bit product, to within two units, from three 16-bit multiplications. */
static int32_t multiply_high(int32_t a, int32_t b)
{
    uint16_t a_high = a >> 16, b_high = b >> 16, a_low = a, b_low = b;
    /* Hides where the halves came from, or avr-gcc multiplies them as 32-bit numbers, at twice the cost. */
    __asm__("" : "+r"(a_high), "+r"(b_high), "+r"(a_low), "+r"(b_low));
    uint32_t high =
        (uint32_t)a_high * b_high + ((uint32_t)a_high * b_low >> 16) + ((uint32_t)b_high * a_low >> 16);
    /* Unsigned products are the cheapest, but take a negative number for one that is 2^32 larger. */
    if (a < 0)
        high -= b;
    if (b < 0)
        high -= a;
    return high + 1;
}

/* tanh(x + d) = t + (1 - t²)(d - t d²) to second order, where t = tanh(x) is the nearest entry. */
static activation fixed_tanh(int32_t sum)
{
    int32_t magnitude = sum < 0 ? -sum : sum;
    if (magnitude > TABLE_END * SUM_ONE)
        magnitude = TABLE_END * SUM_ONE;
    /* The AVR shifts one bit at a time, but moves whole bytes for nothing. */
    const uint8_t per_entry = 1 << (SUM_BITS - STEP_BITS - 16);
    uint16_t nearest = ((uint16_t)(magnitude >> 16) + per_entry / 2) & -per_entry;
    int32_t t = tanh_table[nearest / per_entry];
    int32_t d = (magnitude - ((int32_t)nearest << 16)) * 256;     /* 31 bits of fraction */
    int32_t slope = (1L << 30) - multiply_high(t, t);             /* 30 bits */
    int32_t bent = d - 4 * multiply_high(t, multiply_high(d, d)); /* 31 bits */
    activation result = t / 4 + multiply_high(slope, bent);
    return sum < 0 ? -result : result;
}

static int32_t neuron(const weight *weights, const activation *in, uint8_t inputs)
{
    int32_t sum = weights[inputs] >> 3; /* from 26 bits of fraction to SUM_BITS */
    for (uint8_t i = 0; i < inputs; i++)
        sum += multiply_high(weights[i], in[i]);
    return sum;
}

weight to_weight(float value)
{
    return value * WEIGHT_ONE;
}

activation to_activation(float value)
{
    const float limit = ACTIVATION_LIMIT * ACTIVATION_ONE;
    return value > limit ? limit : value > -limit ? value : -limit;
}

const weight *tanh_layer(const weight *weights, const activation *in, uint8_t inputs, activation *out,
                         uint8_t outputs)
{
    for (uint8_t i = 0; i < outputs; i++, weights += inputs + 1)
        out[i] = fixed_tanh(neuron(weights, in, inputs));
    return weights;
}

const weight *output_layer(const weight *weights, const activation *in, uint8_t inputs, activation *out,
                           uint8_t outputs)
{
    const int32_t limit = ACTIVATION_LIMIT * SUM_ONE;
    for (uint8_t i = 0; i < outputs; i++, weights += inputs + 1) {
        int32_t sum = neuron(weights, in, inputs);
        out[i] = (sum < 0 ? 0 : sum > limit ? limit : sum) * (ACTIVATION_ONE / SUM_ONE);
    }
    return weights;
}
