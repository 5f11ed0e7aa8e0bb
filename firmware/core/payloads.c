#include "payloads.h"

#include <math.h>

#define YEAR_2000 946684800UL

/* Moves `json` to the value of a key in a flat object. */
static bool find_value(struct scanner *json, flash_text quoted_key)
{
    struct scanner skipped;
    while (!take_text(json, quoted_key))
        if (!take_bytes(json, 1, &skipped))
            return false;
    take_spaces(json);
    bool found = take_text(json, TEXT(":"));
    take_spaces(json);
    return found;
}

bool parse_gateway_word(struct scanner json, struct gateway_word *word)
{
    struct scanner time = json;
    uint32_t seconds;
    if (!find_value(&time, TEXT("\"time\"")) || !take_unsigned(&time, UINT32_MAX, &seconds))
        return false;
    word->unix_ms = seconds * 1000LL + take_fraction(&time) / 10;
    word->fault = find_value(&json, TEXT("\"fault\"")) && take_text(&json, TEXT("true"));
    take_spaces(&time);
    /* A gateway whose own clock is not yet set has no time to give. */
    return seconds >= YEAR_2000 && (take_text(&time, TEXT(",")) || take_text(&time, TEXT("}")));
}

static void put_key(struct writer *out, flash_text key)
{
    put_text(out, TEXT(",\""));
    put_text(out, key);
    put_text(out, TEXT("\":"));
}

static void put_count(struct writer *out, flash_text key, uint32_t count)
{
    put_key(out, key);
    put_unsigned(out, count);
}

static void put_quantity(struct writer *out, flash_text key, float value, uint8_t decimals)
{
    put_key(out, key);
    put_decimal(out, value, decimals);
}

static void put_time(struct writer *out, int64_t unix_ms)
{
    put_unsigned(out, unix_ms / 1000);
    put_byte(out, '.');
    put_digits(out, (uint64_t)unix_ms % 1000, 3);
}

static void put_measured(struct writer *out, const struct settings *settings, const struct levels *levels)
{
    static const FLASH uint8_t decimals[CHANNELS] = {1, 2, 2, 2, 3};
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        const struct calibration *calibration = &settings->calibrations[channel];
        if (calibration->kind != SENSOR_OFF)
            put_quantity(out, channel_name(channel), calibrate(calibration, levels->of[channel]),
                         decimals[channel]);
    }
}

void put_reading(struct writer *out, const struct node *node, int64_t unix_ms)
{
    put_text(out, TEXT("{\"time\":"));
    put_time(out, unix_ms);
    put_count(out, TEXT("boot"), node->clock.boot);
    put_count(out, TEXT("seq"), node->in_flight.seq);
    put_count(out, TEXT("samples"), node->in_flight.average.samples);
    put_measured(out, &node->settings, &node->in_flight.average.levels);
    put_byte(out, '}');
}

void put_fallback(struct writer *out, const struct node *node)
{
    struct operating_point expected = node->fallback.expected;
    put_text(out, TEXT("{\"time\":"));
    if (node->clock.set)
        put_time(out, clock_estimate(&node->clock, node->seq));
    else
        put_text(out, TEXT("null"));
    put_count(out, TEXT("seq"), node->seq);
    put_measured(out, &node->settings, &node->levels);
    put_quantity(out, TEXT("v_dc_expected"), expected.volts, 2);
    put_quantity(out, TEXT("i_dc_expected"), expected.amps, 3);
    put_quantity(out, TEXT("p_dc_expected"), expected.amps == 0 ? 0 : expected.volts * expected.amps, 1);
    if (node->fallback.fault == FAULT_NONE) {
        put_text(out, TEXT(",\"fault\":false,\"kind\":null}"));
    } else {
        put_text(out, TEXT(",\"fault\":true,\"kind\":\""));
        put_text(out, fault_name(node->fallback.fault));
        put_text(out, TEXT("\"}"));
    }
}

void put_status(struct writer *out, const struct node *node)
{
    put_text(out, TEXT("{\"online\":true,\"firmware\":\"" FIRMWARE_VERSION "\",\"weights\":\""));
    put_weights_name(out, &node->weights);
    put_byte(out, '"');
    put_count(out, TEXT("weights_version"), WEIGHTS_VERSION);
    put_count(out, TEXT("uptime_s"), node->seq);
    put_count(out, TEXT("backlog_s"), node->seq - node->outbox.gone);
    put_count(out, TEXT("dropped_s"), node->outbox.dropped_seconds);
    put_count(out, TEXT("connections"), node->session.connections);
    put_count(out, TEXT("chip_resets"), node->network.chip_resets);
    put_count(out, TEXT("dropped_packets"), node->session.dropped_packets);
    put_count(out, TEXT("rejected_weights"), node->rejected_weights);
    put_byte(out, '}');
}
