#include "weights.h"

#include <math.h>
#include <string.h>

#include "crc.h"
#include "flash.h"
#include "neural.h"

/* Wide, since nothing is known of the plant but a datasheet: not its age, cables, dirt or sensor. */
#define GENERAL_VOLTAGE_TOLERANCE 15
#define GENERAL_CURRENT_TOLERANCE 30

static bool is_tolerance(uint8_t per_cent)
{
    return per_cent > 0 && per_cent < 100;
}

static bool is_scale(float scale)
{
    return scale > 0 && scale < 1e5f;
}

bool weights_valid(const struct weights *weights, uint32_t string_id)
{
    if (weights->version != WEIGHTS_VERSION ||
        weights->crc != crc32(0, weights, offsetof(struct weights, crc)))
        return false;
    for (uint8_t i = 0; i < NARX_WEIGHTS; i++)
        if (!(fabsf(weights->values[i]) <= WEIGHT_LIMIT)) /* written so that NaN fails */
            return false;
    return weights->string_id == string_id && is_scale(weights->volts) && is_scale(weights->amps) &&
           is_tolerance(weights->voltage_tolerance) && is_tolerance(weights->current_tolerance);
}

bool weights_parse(struct weights *weights, const uint8_t *data, size_t size, uint32_t string_id)
{
    if (size != sizeof *weights)
        return false;
    memcpy(weights, data, size);
    return weights_valid(weights, string_id);
}

void weights_general(struct weights *weights, float volts, float amps)
{
    static const FLASH float general[NARX_WEIGHTS] = {
#include "general_weights.inc"
    };
    *weights = (struct weights){
        .version = WEIGHTS_VERSION,
        .voltage_tolerance = GENERAL_VOLTAGE_TOLERANCE,
        .current_tolerance = GENERAL_CURRENT_TOLERANCE,
        .volts = volts,
        .amps = amps,
    };
    for (uint8_t i = 0; i < NARX_WEIGHTS; i++)
        weights->values[i] = general[i];
}

void put_weights_name(struct writer *out, const struct weights *weights)
{
    if (weights->crc)
        put_hex32(out, weights->crc);
    else
        put_text(out, TEXT("general"));
}
