/* From ADC conversions to one calibrated value a channel a second. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "flash.h"

/* In the order of their pins, A0 to A4. */
enum channel { POA_GLOBAL, TEMP_AIR, TEMP_MODULE, V_DC, I_DC, CHANNELS };

/* A level is a mean ADC count in 64ths, which keeps what oversampling gains. */
#define LEVEL_MISSING 0xFFFF
struct levels {
    uint16_t of[CHANNELS];
};

enum sensor_kind { SENSOR_OFF, SENSOR_LINEAR, SENSOR_NTC };

/* Stored in EEPROM as part of `struct settings`. */
struct calibration {
    union {
        struct {
            float mv1, value1, mv2, value2;
        } linear;
        struct {
            float ohms_at_25, beta, fixed_ohms, offset;
        } ntc;
        float numbers[4];
    };
    uint16_t low_mv, high_mv; /* outside these, the sensor is open or shorted */
    uint8_t kind;
    uint8_t unused[3];
};

flash_text channel_name(enum channel channel);
/* Both give NaN for a missing value. */
float level_millivolts(uint16_t level);
float calibrate(const struct calibration *calibration, uint16_t level);

void sampler_configure(const struct calibration calibrations[CHANNELS]);
/* For the millisecond interrupt: takes one conversion, and names the channel to convert next. */
enum channel sampler_add(uint16_t count);
/* Gives the oldest finished second. Four are kept, so a slow EEPROM write loses none. */
bool sampler_take(struct levels *levels);
