/* The packets of MQTT 3.1.1 that a node sends and reads. No I/O and no state but the reader's. */
#pragma once

#include "scanner.h"
#include "settings.h"
#include "writer.h"

#define MQTT_KEEP_ALIVE_S 30
/* Tests build the longest packet of each kind, to show that these are enough. */
#define MQTT_OUT_SIZE 400
#define MQTT_IN_SIZE 300

/* A packet's first byte. */
enum {
    MQTT_CONNECT = 0x10,
    MQTT_CONNACK = 0x20,
    MQTT_PUBLISH = 0x30,
    MQTT_PUBACK = 0x40,
    MQTT_SUBSCRIBE = 0x82,
    MQTT_SUBACK = 0x90,
    MQTT_PINGREQ = 0xC0,
    MQTT_PINGRESP = 0xD0,
};
/* Flags of MQTT_PUBLISH. */
enum { MQTT_RETAIN = 0x01, MQTT_QOS_1 = 0x02 };

enum topic { TOPIC_READING, TOPIC_STATUS, TOPIC_FALLBACK, TOPIC_TIME, TOPIC_WEIGHTS };

/* Each begins a packet in an empty writer, and `mqtt_finish` ends it. A payload goes in between. */
void mqtt_connect(struct writer *out, const struct settings *settings);
void mqtt_subscribe(struct writer *out, const struct settings *settings, uint16_t packet_id);
void mqtt_ping(struct writer *out);
void mqtt_publish(struct writer *out, const struct settings *settings, enum topic topic, uint8_t flags,
                  uint16_t packet_id);
/* False if the packet did not fit. */
bool mqtt_finish(struct writer *out);

enum mqtt_progress {
    MQTT_INCOMPLETE,
    MQTT_COMPLETE,
    MQTT_OVERSIZED, /* and skipped; the next packet can be read */
    MQTT_GARBLED,   /* there is no telling where the next packet begins */
};

/* All zeros is a reader that waits for a packet's first byte. */
struct mqtt_reader {
    enum { AT_TYPE, AT_LENGTH, AT_BODY } stage;
    uint8_t type, length_bytes;
    uint32_t length, received;
    uint8_t body[MQTT_IN_SIZE];
};

enum mqtt_progress mqtt_read(struct mqtt_reader *reader, uint8_t byte);

struct mqtt_message {
    enum topic topic;
    bool retained;
    struct scanner payload; /* within the reader */
};

/* False unless the reader holds a QoS 0 PUBLISH on one of this node's two inbound topics. */
bool mqtt_message(const struct mqtt_reader *reader, const struct settings *settings,
                  struct mqtt_message *message);
