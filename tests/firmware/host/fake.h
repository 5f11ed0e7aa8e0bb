/* A board, a network chip, a broker and a gateway in memory, around the real portable logic. */
#pragma once

#include "check.h"
#include "console.h"

#define EPOCH 1750000000.0
#define TOPIC "pvedge/roof/east/"

struct received {
    double time;
    unsigned seq, samples;
    double poa_global;
};

struct fake {
    uint32_t millis;
    double now;         /* true Unix seconds */
    double clock_error; /* of the board: 0.005 is half a per cent slow */
    uint16_t counts[CHANNELS];
    bool alarm;

    uint8_t eeprom[4096];
    unsigned wear[4096];
    long writes_left; /* until the power fails; never, if negative */

    bool link, broker_up, broker_answers, gateway_up, gateway_fault;
    uint8_t connack;
    unsigned connects, pings, statuses, chip_resets;
    double connected_at[64];
    char status[MQTT_OUT_SIZE], fallback[MQTT_OUT_SIZE];
    struct received readings[20000];
    unsigned reading_count;
};

extern struct fake fake;
extern struct node node;

/* A blank EEPROM, and everything else in working order. */
void fake_reset(uint32_t millis);
void boot(void);
/* Sets a node up for roof/east in healthy sunshine, and leaves it to connect. */
void set_up(void);
void run(double seconds);
/* Types a line on the serial port, and returns the answer. */
const char *type(const char *line);

void deliver_bytes(const void *data, size_t size);
size_t make_publish(uint8_t *packet, uint8_t flags, const char *topic, const void *payload, size_t size);
void deliver(const char *topic, const void *payload, size_t size);
/* Valid weights for roof/east; `variant` makes them differ. */
struct weights some_weights(unsigned variant);
void seal(struct weights *weights);
