#include "outbox.h"

#include <string.h>

void outbox_clear(struct outbox *outbox, uint32_t last_second)
{
    memset(outbox, 0, sizeof *outbox);
    outbox->gone = last_second;
}

static void remove_minute(struct outbox *outbox)
{
    outbox->gone += outbox->minutes[outbox->first_minute].samples;
    outbox->first_minute = (outbox->first_minute + 1) % OUTBOX_MINUTES;
    outbox->minute_count--;
}

static void remove_second(struct outbox *outbox)
{
    outbox->first_second = (outbox->first_second + 1) % OUTBOX_SECONDS;
    outbox->second_count--;
}

static void close_minute(struct outbox *outbox)
{
    if (outbox->minute_count == OUTBOX_MINUTES) {
        outbox->dropped_seconds += outbox->minutes[outbox->first_minute].samples;
        remove_minute(outbox);
    }
    struct average *minute =
        &outbox->minutes[(outbox->first_minute + outbox->minute_count++) % OUTBOX_MINUTES];
    minute->samples = outbox->folding.samples;
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        uint8_t valid = outbox->folding.valid[channel];
        bool usable = 2 * valid > minute->samples;
        minute->levels.of[channel] =
            usable ? (outbox->folding.sum[channel] + valid / 2) / valid : LEVEL_MISSING;
    }
    memset(&outbox->folding, 0, sizeof outbox->folding);
}

static void fold_oldest_second(struct outbox *outbox)
{
    const struct levels *oldest = &outbox->seconds[outbox->first_second];
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        if (oldest->of[channel] != LEVEL_MISSING) {
            outbox->folding.sum[channel] += oldest->of[channel];
            outbox->folding.valid[channel]++;
        }
    }
    remove_second(outbox);
    if (++outbox->folding.samples == 60)
        close_minute(outbox);
}

void outbox_add(struct outbox *outbox, const struct levels *levels)
{
    if (outbox->second_count == OUTBOX_SECONDS)
        fold_oldest_second(outbox);
    outbox->seconds[(outbox->first_second + outbox->second_count++) % OUTBOX_SECONDS] = *levels;
}

bool outbox_next(struct outbox *outbox, struct outgoing *next)
{
    if (!outbox->minute_count && outbox->folding.samples)
        close_minute(outbox);
    if (outbox->minute_count)
        next->average = outbox->minutes[outbox->first_minute];
    else if (outbox->second_count)
        next->average = (struct average){outbox->seconds[outbox->first_second], 1};
    else
        return false;
    next->seq = outbox->gone + next->average.samples;
    return true;
}

void outbox_acknowledge(struct outbox *outbox, uint32_t seq)
{
    /* While it was on its way, the record may have become part of a longer one, or made room for one. */
    struct outgoing oldest;
    if (!outbox_next(outbox, &oldest) || oldest.seq != seq)
        return;
    if (outbox->minute_count) {
        remove_minute(outbox);
    } else {
        outbox->gone++;
        remove_second(outbox);
    }
}
