#include "clock.h"

#include <math.h>

#define SMOOTHING_S 30
#define MOST_DRIFT_MS_PER_S 20.0f
#define JUMP_MS 30000.0f /* more than drift or a late message explains: the gateway's clock was set */

void clock_set(struct clock *clock, int64_t unix_ms, uint32_t seq, uint32_t since_ms)
{
    clock->second_zero = unix_ms - since_ms - seq * 1000LL;
    clock->set_at_seq = seq;
    if (!clock->set)
        clock->boot = clock->second_zero / 1000;
    clock->set = true;
}

int64_t clock_estimate(const struct clock *clock, uint32_t seq)
{
    return clock->second_zero + seq * 1000LL;
}

int64_t clock_stamp(struct clock *clock, uint32_t seq)
{
    if (clock->stamped && seq == clock->last_seq)
        return clock->last_stamp;
    int64_t stamp = clock_estimate(clock, seq);
    if (clock->stamped) {
        /* The error built up between the last stamp and the gateway's word, so it is shared out over that. */
        uint32_t elapsed = seq - clock->last_seq;
        uint32_t span = (clock->set_at_seq > seq ? clock->set_at_seq : seq) - clock->last_seq;
        int64_t unadjusted = clock->last_stamp + elapsed * 1000LL;
        float error = stamp - unadjusted;
        if (fabsf(error) < JUMP_MS + span * MOST_DRIFT_MS_PER_S) {
            float drift = error / (span > SMOOTHING_S ? span : SMOOTHING_S);
            drift = fmaxf(-MOST_DRIFT_MS_PER_S, fminf(drift, MOST_DRIFT_MS_PER_S));
            stamp = unadjusted + (int64_t)(drift * elapsed);
        }
    }
    clock->stamped = true;
    clock->last_seq = seq;
    return clock->last_stamp = stamp;
}
