/* Every second that the broker has not yet acknowledged, oldest first.
 *
 * The newest seconds are kept as they are, so that a reconnection costs no detail. Older ones are folded
 * into one-minute averages. Seconds are numbered from 1 at start-up and none is skipped, so a record
 * needs no number of its own. */
#pragma once

#include "sensors.h"

#define OUTBOX_SECONDS 30
#define OUTBOX_MINUTES 270

struct average {
    struct levels levels;
    uint8_t samples;
};

struct outgoing {
    struct average average;
    uint32_t seq; /* the number of its last second */
};

struct outbox {
    uint32_t gone; /* the number of the last second to have left */
    uint32_t dropped_seconds;
    struct average minutes[OUTBOX_MINUTES];
    uint16_t first_minute, minute_count;
    struct {
        uint32_t sum[CHANNELS];
        uint8_t valid[CHANNELS], samples;
    } folding;
    struct levels seconds[OUTBOX_SECONDS];
    uint8_t first_second, second_count;
};

void outbox_clear(struct outbox *outbox, uint32_t last_second);
/* When it is full, the oldest minute makes room. */
void outbox_add(struct outbox *outbox, const struct levels *levels);
/* Call only when ready to send: it may close an unfinished minute. */
bool outbox_next(struct outbox *outbox, struct outgoing *next);
void outbox_acknowledge(struct outbox *outbox, uint32_t seq);
