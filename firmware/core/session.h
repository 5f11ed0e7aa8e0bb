/* The connection to the broker: connect, subscribe, keep alive, and back off when any of it fails.
 * At most one request awaits an answer, and never for longer than a fixed time. */
#pragma once

#include "mqtt.h"

enum session_stage { STAGE_RESTING, STAGE_TCP, STAGE_CONNECTING, STAGE_SUBSCRIBING, STAGE_ONLINE };
enum session_problem { PROBLEM_NONE, PROBLEM_UNREACHABLE, PROBLEM_LOST, PROBLEM_LOGIN, PROBLEM_REFUSED };
enum session_event { EVENT_NONE, EVENT_ONLINE, EVENT_ACKNOWLEDGED, EVENT_MESSAGE };

struct session {
    enum session_stage stage;
    enum session_problem problem; /* why the last connection ended */
    uint32_t stage_since, rest_ms;
    uint8_t failures;
    uint8_t awaited; /* the type of the answer that is due, or 0 */
    uint32_t asked_at;
    uint16_t packet_id;
    uint32_t connections, dropped_packets;
    struct mqtt_reader reader;
};

/* Closes the connection, so that the next poll makes a new one without a rest. */
void session_stop(struct session *session);
/* `noise` spreads the retries of many nodes and picks the local port. */
enum session_event session_poll(struct session *session, const struct settings *settings, uint16_t noise,
                                struct mqtt_message *message);

bool session_can_publish(const struct session *session);
/* Begin, write the payload, send. A QoS 1 message ends in EVENT_ACKNOWLEDGED or in a new connection. */
void session_begin_publish(struct session *session, struct writer *out, const struct settings *settings,
                           enum topic topic, uint8_t flags);
void session_send(struct session *session, struct writer *out);
