#include "mqtt.h"

#include <string.h>

#define PROTOCOL_LEVEL 4
#define HEADER_SIZE 3 /* the type, and room for a length of two bytes */

enum {
    CLEAN_SESSION = 0x02,
    WILL = 0x04,
    WILL_QOS_1 = 0x08,
    WILL_RETAIN = 0x20,
    PASSWORD = 0x40,
    USERNAME = 0x80
};

static flash_text topic_leaf(enum topic topic)
{
    static const FLASH char leaves[][15] = {"/reading", "/node/status", "/node/fallback", "/node/time",
                                            "/node/weights"};
    return leaves[topic];
}

static void begin_packet(struct writer *out, uint8_t type)
{
    put_byte(out, type);
    put_be16(out, 0);
}

/* A string follows its length, which is filled in afterwards. */
static size_t begin_string(struct writer *out)
{
    put_be16(out, 0);
    return out->size;
}

static void end_string(struct writer *out, size_t start)
{
    if (!out->overflowed) {
        out->data[start - 2] = (out->size - start) >> 8;
        out->data[start - 1] = out->size - start;
    }
}

static void put_credential(struct writer *out, const char *credential)
{
    put_be16(out, strlen(credential));
    put_string(out, credential);
}

static void put_topic(struct writer *out, const struct settings *settings, enum topic topic)
{
    size_t start = begin_string(out);
    put_text(out, TEXT("pvedge/"));
    put_string(out, settings->site);
    put_byte(out, '/');
    put_string(out, settings->string);
    put_text(out, topic_leaf(topic));
    end_string(out, start);
}

void mqtt_connect(struct writer *out, const struct settings *settings)
{
    bool username = settings->username[0], password = username && settings->password[0];
    begin_packet(out, MQTT_CONNECT);
    put_be16(out, 4);
    put_text(out, TEXT("MQTT"));
    put_byte(out, PROTOCOL_LEVEL);
    /* A clean session, since the outbox keeps what is unsent, and a queued time would be a wrong one. */
    put_byte(out, CLEAN_SESSION | WILL | WILL_QOS_1 | WILL_RETAIN | (username ? USERNAME : 0) |
                      (password ? PASSWORD : 0));
    put_be16(out, MQTT_KEEP_ALIVE_S);

    size_t start = begin_string(out);
    put_node_name(out, settings_string_id(settings));
    end_string(out, start);

    put_topic(out, settings, TOPIC_STATUS);
    start = begin_string(out);
    put_text(out, TEXT("{\"online\":false}"));
    end_string(out, start);

    if (username)
        put_credential(out, settings->username);
    if (password)
        put_credential(out, settings->password);
}

void mqtt_subscribe(struct writer *out, const struct settings *settings, uint16_t packet_id)
{
    begin_packet(out, MQTT_SUBSCRIBE);
    put_be16(out, packet_id);
    for (enum topic topic = TOPIC_TIME; topic <= TOPIC_WEIGHTS; topic++) {
        put_topic(out, settings, topic);
        put_byte(out, 0); /* QoS 0: the gateway repeats both */
    }
}

void mqtt_ping(struct writer *out)
{
    begin_packet(out, MQTT_PINGREQ);
}

void mqtt_publish(struct writer *out, const struct settings *settings, enum topic topic, uint8_t flags,
                  uint16_t packet_id)
{
    begin_packet(out, MQTT_PUBLISH | flags);
    put_topic(out, settings, topic);
    if (flags & MQTT_QOS_1)
        put_be16(out, packet_id);
}

bool mqtt_finish(struct writer *out)
{
    if (out->overflowed)
        return false;
    size_t length = out->size - HEADER_SIZE;
    if (length < 128) {
        out->data[1] = length;
        memmove(out->data + 2, out->data + HEADER_SIZE, length);
        out->size--;
    } else {
        out->data[1] = length | 0x80;
        out->data[2] = length >> 7;
    }
    return true;
}

enum mqtt_progress mqtt_read(struct mqtt_reader *reader, uint8_t byte)
{
    switch (reader->stage) {
    case AT_TYPE:
        reader->type = byte;
        reader->length = reader->received = reader->length_bytes = 0;
        reader->stage = AT_LENGTH;
        return MQTT_INCOMPLETE;
    case AT_LENGTH:
        reader->length |= (uint32_t)(byte & 0x7F) << 7 * reader->length_bytes++;
        if (byte & 0x80) {
            if (reader->length_bytes < 4)
                return MQTT_INCOMPLETE;
            reader->stage = AT_TYPE;
            return MQTT_GARBLED;
        }
        reader->stage = AT_BODY;
        break;
    case AT_BODY:
        if (reader->received < sizeof reader->body)
            reader->body[reader->received] = byte;
        reader->received++;
    }
    if (reader->received < reader->length)
        return MQTT_INCOMPLETE;
    reader->stage = AT_TYPE;
    return reader->length <= sizeof reader->body ? MQTT_COMPLETE : MQTT_OVERSIZED;
}

bool mqtt_message(const struct mqtt_reader *reader, const struct settings *settings,
                  struct mqtt_message *message)
{
    struct scanner topic;
    uint32_t topic_size;
    message->retained = reader->type & MQTT_RETAIN;
    message->payload = (struct scanner){reader->body, reader->length};
    if ((reader->type & ~MQTT_RETAIN) != MQTT_PUBLISH || !take_be(&message->payload, 2, &topic_size) ||
        !take_bytes(&message->payload, topic_size, &topic))
        return false;
    if (!take_text(&topic, TEXT("pvedge/")) || !take_string(&topic, settings->site) ||
        !take_text(&topic, TEXT("/")) || !take_string(&topic, settings->string))
        return false;
    for (message->topic = TOPIC_TIME; message->topic <= TOPIC_WEIGHTS; message->topic++)
        if (take_text(&topic, topic_leaf(message->topic)))
            return !topic.left;
    return false;
}
