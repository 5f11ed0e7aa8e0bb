/* An AVR program for sim/pipe.c that times the NARX beside the 4-5-5-2 feed-forward network of the same
 * paper. tests/firmware/bench.py feeds it.
 *
 * In: `struct weights`, the feed-forward weights, Voc and Isc; then irradiance and temperature a step.
 * Out, a step and network: cycles, volts and amps. */
#include <avr/io.h>

#include "narx.h"

#define FEED_FORWARD_WEIGHTS (5 * (4 + 1) + 5 * (5 + 1) + 2 * (5 + 1))

enum { STOPWATCH_START, STOPWATCH_REPORT };

static struct narx narx;
static weight feed_forward[FEED_FORWARD_WEIGHTS];

static void receive(void *data, size_t size)
{
    for (uint8_t *byte = data; size; size--)
        *byte++ = GPIOR1;
}

static float receive_float(void)
{
    float value;
    receive(&value, sizeof value);
    return value;
}

static void send(const void *data, size_t size)
{
    for (const uint8_t *byte = data; size; size--)
        GPIOR2 = *byte++;
}

/* It borrows the NARX's first four inputs and its scaling, so the two differ in their layers alone. */
static struct operating_point feed_forward_step(struct narx *frame, float irradiance, float temperature)
{
    activation first[5], second[5], outputs[2];
    narx_set_weather(frame, irradiance, temperature);
    const weight *next = tanh_layer(feed_forward, frame->inputs, 4, first, 5);
    next = tanh_layer(next, first, 5, second, 5);
    output_layer(next, second, 5, outputs, 2);
    return narx_operating_point(frame, outputs);
}

static __attribute__((noinline, noclone)) void time_step(typeof(narx_step) *step, float irradiance,
                                                         float temperature)
{
    GPIOR0 = STOPWATCH_START;
    struct operating_point point = step(&narx, irradiance, temperature);
    GPIOR0 = STOPWATCH_REPORT;
    send(&point, sizeof point);
}

int main(void)
{
    struct weights weights;
    receive(&weights, sizeof weights);
    for (uint8_t i = 0; i < FEED_FORWARD_WEIGHTS; i++)
        feed_forward[i] = to_weight(receive_float());
    float voc = receive_float();
    narx_start(&narx, &weights, voc, receive_float());
    for (;;) {
        float irradiance = receive_float(), temperature = receive_float();
        time_step(narx_step, irradiance, temperature);
        time_step(feed_forward_step, irradiance, temperature);
    }
}
