/* The whole node. Call `node_start` once and `node_poll` about every 10 ms.
 *
 * While the gateway sends its time, readings go out in order and the alarm pin shows the gateway's
 * verdict. While it does not, readings wait in the outbox, since a broker would not keep hours of them,
 * and the node publishes and shows a verdict of its own. */
#pragma once

#include "clock.h"
#include "fallback.h"
#include "network.h"
#include "outbox.h"
#include "session.h"

#define FIRMWARE_VERSION "0.1.0"

struct node {
    struct settings settings;

    uint32_t seq, sampled_at; /* the last finished second, and board_millis() at its end */
    struct levels levels;
    uint16_t noise;
    struct outbox outbox;
    struct clock clock;

    struct weights weights;
    struct fallback fallback;
    bool weights_unsaved;
    uint32_t next_save_seq, rejected_weights;

    struct network network;
    uint32_t network_polled_at;
    struct session session;
    struct outgoing in_flight; /* its seq is 0 if no reading awaits an acknowledgement */
    uint32_t next_status_seq, fallback_sent_seq;

    uint32_t gateway_seq; /* when it was last heard */
    bool gateway_heard;   /* on this connection */
    bool gateway_fault;
};

void node_start(struct node *node);
void node_poll(struct node *node);
/* Stores the settings and takes them into use; false if the EEPROM failed. */
bool node_save_settings(struct node *node, const struct settings *settings);

bool node_in_fallback(const struct node *node);
bool node_alarm(const struct node *node);
