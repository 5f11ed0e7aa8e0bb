/* Dates the node's numbered seconds, in Unix milliseconds, from the time that the gateway sends.
 *
 * A board's resonator can be half a per cent off, which is over a minute in four hours. The gateway
 * rejects a time that goes backwards, so a correction is spread over the readings, not applied at once. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct clock {
    bool set, stamped;
    uint32_t boot;       /* Unix seconds at start-up, as first worked out */
    int64_t second_zero; /* by the gateway's latest word */
    uint32_t set_at_seq, last_seq;
    int64_t last_stamp;
};

/* It is `unix_ms` now, `since_ms` after second number `seq` ended. */
void clock_set(struct clock *clock, int64_t unix_ms, uint32_t seq, uint32_t since_ms);
int64_t clock_estimate(const struct clock *clock, uint32_t seq);
/* For readings, in order. The same `seq` again gets the same time, so a repeat is seen to be one. */
int64_t clock_stamp(struct clock *clock, uint32_t seq);
