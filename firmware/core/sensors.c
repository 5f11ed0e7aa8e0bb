#include "sensors.h"

#include <math.h>

#define REFERENCE_MV 5000
#define CONVERSIONS (1000 / CHANNELS) /* of one channel in one second */
#define ZERO_CELSIUS 273.15f
#define SECONDS_KEPT 4 /* divides 256, so that the 8-bit counts below may wrap */

struct second {
    uint32_t sum[CHANNELS];
    uint8_t valid[CHANNELS];
};

/* The interrupt alone writes `finished` and the main loop alone `taken`, so no lock is needed. */
static volatile struct second seconds[SECONDS_KEPT];
static volatile uint8_t finished, taken;
static volatile uint16_t lowest[CHANNELS], highest[CHANNELS];

flash_text channel_name(enum channel channel)
{
    static const FLASH char names[CHANNELS][12] = {"poa_global", "temp_air", "temp_module", "v_dc", "i_dc"};
    return names[channel];
}

float level_millivolts(uint16_t level)
{
    return level == LEVEL_MISSING ? NAN : level * (REFERENCE_MV / 65536.0f);
}

float calibrate(const struct calibration *calibration, uint16_t level)
{
    float mv = level_millivolts(level);
    if (calibration->kind == SENSOR_LINEAR) {
        float slope = (calibration->linear.value2 - calibration->linear.value1) /
                      (calibration->linear.mv2 - calibration->linear.mv1);
        return calibration->linear.value1 + (mv - calibration->linear.mv1) * slope;
    }
    if (calibration->kind == SENSOR_NTC && mv > 0) {
        float ohms = calibration->ntc.fixed_ohms * mv / (REFERENCE_MV - mv);
        float per_kelvin = logf(ohms / calibration->ntc.ohms_at_25) / calibration->ntc.beta;
        return 1 / (per_kelvin + 1 / (25 + ZERO_CELSIUS)) - ZERO_CELSIUS + calibration->ntc.offset;
    }
    return NAN;
}

void sampler_configure(const struct calibration calibrations[CHANNELS])
{
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        lowest[channel] = calibrations[channel].low_mv * 1024UL / REFERENCE_MV;
        highest[channel] = calibrations[channel].high_mv * 1024UL / REFERENCE_MV;
    }
}

enum channel sampler_add(uint16_t count)
{
    static uint8_t channel, round;
    volatile struct second *second = &seconds[finished % SECONDS_KEPT];
    if (round == 0) {
        second->sum[channel] = 0;
        second->valid[channel] = 0;
    }
    if (count >= lowest[channel] && count <= highest[channel]) {
        second->sum[channel] += count;
        second->valid[channel]++;
    }
    if (++channel == CHANNELS) {
        channel = 0;
        if (++round == CONVERSIONS) {
            round = 0;
            finished++;
        }
    }
    return channel;
}

bool sampler_take(struct levels *levels)
{
    if (taken == finished)
        return false;
    volatile struct second *second = &seconds[taken % SECONDS_KEPT];
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        /* A few spikes from the inverter are left out; a wire that comes loose spoils the second. */
        uint8_t valid = second->valid[channel];
        bool usable = valid >= CONVERSIONS * 3 / 4;
        levels->of[channel] = usable ? (second->sum[channel] * 64 + valid / 2) / valid : LEVEL_MISSING;
    }
    taken++;
    return true;
}
