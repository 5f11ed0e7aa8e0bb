#include "fallback.h"

#include <math.h>

/* In W/m². An inverter may not have started below the second, and below the third a sensor and an
 * array disagree too much about the sun's angle for a partial loss to show. */
#define DARK 20
#define LIGHT_FOR_OUTAGE 150
#define LIGHT_FOR_LOSS 300

#define OUTAGE_SHARE 0.1f /* of the expected current */
#define HEATING 0.03f     /* K per W/m², from a NOCT of 44 °C; pvedge/nodes/training.py uses the same */
#define USUAL_AIR 20.0f
#define SETTLING_STEPS 20

#define UNDECIDED FAULT_KINDS

void fallback_use(struct fallback *fallback, const struct weights *weights, const struct settings *settings)
{
    narx_start(&fallback->narx, weights, settings->voc, settings->isc);
    fallback->voltage_tolerance = weights->voltage_tolerance / 100.0f;
    fallback->current_tolerance = weights->current_tolerance / 100.0f;
    fallback->expected = (struct operating_point){NAN, NAN};
    fallback->settled = false;
}

flash_text fault_name(enum fault fault)
{
    static const FLASH char names[FAULT_KINDS][13] = {"none", "outage", "voltage_loss", "current_loss"};
    return names[fault];
}

static struct operating_point expect(struct fallback *fallback, const float measured[CHANNELS])
{
    float light = measured[POA_GLOBAL], air = measured[TEMP_AIR], module = measured[TEMP_MODULE];
    bool rated = fallback->narx.scale.volts > 0 && fallback->narx.scale.amps > 0;
    if (!rated || !(light >= DARK)) {
        fallback->settled = false;
        return (struct operating_point){NAN, rated && light < DARK ? 0 : NAN};
    }
    float temperature = isnan(module) ? (isnan(air) ? USUAL_AIR : air) + HEATING * light : module;
    if (!fallback->settled)
        for (uint8_t i = 0; i < SETTLING_STEPS; i++)
            narx_step(&fallback->narx, light, temperature);
    fallback->settled = true;
    struct operating_point expected = narx_step(&fallback->narx, light, temperature);
    if (isnan(module) && isnan(air))
        expected.volts = NAN;
    return expected;
}

/* What this one second looks like. A missing value is NaN and fails every comparison. */
static enum fault symptom(const struct fallback *fallback, const float measured[CHANNELS])
{
    float light = measured[POA_GLOBAL];
    float voltage = measured[V_DC] / fallback->expected.volts;
    float current = measured[I_DC] / fallback->expected.amps;
    if (light >= LIGHT_FOR_OUTAGE && current < OUTAGE_SHARE)
        return FAULT_OUTAGE;

    /* Wind moves the cells' temperature well away from a guess that is made from the air's. */
    float voltage_tolerance = fallback->voltage_tolerance + (isnan(measured[TEMP_MODULE]) ? 0.05f : 0);
    if (light >= LIGHT_FOR_LOSS && voltage < 1 - voltage_tolerance)
        return FAULT_VOLTAGE_LOSS;
    /* An inverter that limits its power raises the voltage to do so. */
    bool tracking = voltage < 1 + fallback->voltage_tolerance / 3;
    if (light >= LIGHT_FOR_LOSS && tracking && current < 1 - fallback->current_tolerance)
        return FAULT_CURRENT_LOSS;

    /* Only what could have shown the standing fault can speak against it. */
    switch (fallback->fault) {
    case FAULT_VOLTAGE_LOSS:
        return light >= LIGHT_FOR_LOSS && !isnan(voltage) ? FAULT_NONE : UNDECIDED;
    case FAULT_CURRENT_LOSS:
        return light >= LIGHT_FOR_LOSS && current >= 1 - fallback->current_tolerance ? FAULT_NONE : UNDECIDED;
    default:
        return light >= LIGHT_FOR_OUTAGE && !isnan(current) ? FAULT_NONE : UNDECIDED;
    }
}

void fallback_step(struct fallback *fallback, const float measured[CHANNELS])
{
    /* Clouds and a hunting inverter mimic a partial loss for a minute or two, but not an outage. */
    static const FLASH uint16_t seconds_needed[FAULT_KINDS] = {
        [FAULT_NONE] = 30, [FAULT_OUTAGE] = 10, [FAULT_VOLTAGE_LOSS] = 180, [FAULT_CURRENT_LOSS] = 180};
    fallback->expected = expect(fallback, measured);
    enum fault seen = symptom(fallback, measured);
    for (enum fault verdict = FAULT_NONE; verdict < FAULT_KINDS; verdict++) {
        uint16_t *evidence = &fallback->evidence[verdict];
        if (verdict != seen) {
            *evidence = *evidence > 2 ? *evidence - 2 : 0;
        } else if (++*evidence >= seconds_needed[verdict]) {
            *evidence = seconds_needed[verdict];
            if (verdict != fallback->fault && verdict != FAULT_NONE)
                fallback->evidence[FAULT_NONE] = 0;
            fallback->fault = verdict;
        }
    }
}
