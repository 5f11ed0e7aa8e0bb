#include "node.h"

#include <string.h>

#include "board.h"
#include "payloads.h"
#include "store.h"

#define GATEWAY_QUIET_S 16 /* three of its messages, and a second's grace */
#define STATUS_EVERY_S 60
#define NETWORK_EVERY_MS 100
/* Two slots of 100,000 writes each last 22 years at this rate, whatever a gateway sends. */
#define SAVE_EVERY_S 3600

static void configure(struct node *node)
{
    const struct settings *settings = &node->settings;
    uint32_t string_id = settings_string_id(settings);
    sampler_configure(settings->calibrations);

    if (!weights_valid(&node->weights, string_id))
        store_load(RECORD_WEIGHTS, &node->weights, sizeof node->weights);
    if (!weights_valid(&node->weights, string_id)) {
        weights_general(&node->weights, settings->voc * settings->series, settings->isc * settings->parallel);
        node->weights_unsaved = false;
    }
    memset(&node->fallback, 0, sizeof node->fallback);
    fallback_use(&node->fallback, &node->weights, settings);

    node->noise ^= string_id;
    session_stop(&node->session);
    network_start(&node->network, settings, node->seq);
}

void node_start(struct node *node)
{
    memset(node, 0, sizeof *node);
    memset(&node->levels, 0xFF, sizeof node->levels); /* LEVEL_MISSING */
    node->sampled_at = node->network_polled_at = board_millis();
    settings_load(&node->settings);
    configure(node);
}

bool node_save_settings(struct node *node, const struct settings *settings)
{
    if (!store_save(RECORD_SETTINGS, settings, sizeof *settings))
        return false;
    if (settings_string_id(settings) != settings_string_id(&node->settings)) {
        outbox_clear(&node->outbox, node->seq);
        node->gateway_fault = false;
    }
    node->settings = *settings;
    configure(node);
    return true;
}

bool node_in_fallback(const struct node *node)
{
    return node->seq - node->gateway_seq >= GATEWAY_QUIET_S;
}

bool node_alarm(const struct node *node)
{
    return node_in_fallback(node) ? node->fallback.fault != FAULT_NONE : node->gateway_fault;
}

static void take_second(struct node *node)
{
    float measured[CHANNELS];
    node->seq++;
    node->sampled_at += 1000;
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        measured[channel] = calibrate(&node->settings.calibrations[channel], node->levels.of[channel]);
        node->noise = node->noise * 25173U + 13849U + node->levels.of[channel];
    }
    outbox_add(&node->outbox, &node->levels);
    /* The gateway knows shade from a fault, so what it has dismissed must not linger until it leaves. */
    if (node->gateway_heard && !node_in_fallback(node) && !node->gateway_fault)
        node->fallback.fault = FAULT_NONE;
    fallback_step(&node->fallback, measured);
}

static void take_time(struct node *node, const struct mqtt_message *message)
{
    struct gateway_word word;
    if (message->retained || !parse_gateway_word(message->payload, &word)) {
        node->session.dropped_packets++;
        return;
    }
    clock_set(&node->clock, word.unix_ms, node->seq, board_millis() - node->sampled_at);
    node->gateway_seq = node->seq;
    node->gateway_heard = true;
    node->gateway_fault = word.fault;
}

static __attribute__((noinline)) void take_weights(struct node *node, struct scanner payload)
{
    struct weights offered;
    if (!weights_parse(&offered, payload.at, payload.left, settings_string_id(&node->settings))) {
        node->rejected_weights++;
    } else if (offered.crc != node->weights.crc) {
        node->weights = offered;
        node->weights_unsaved = true;
        fallback_use(&node->fallback, &node->weights, &node->settings);
    }
    node->next_status_seq = node->seq;
}

static void save_weights_when_due(struct node *node)
{
    if (node->weights_unsaved && node->seq >= node->next_save_seq) {
        node->weights_unsaved = !store_save(RECORD_WEIGHTS, &node->weights, sizeof node->weights);
        node->next_save_seq = node->seq + SAVE_EVERY_S;
    }
}

static __attribute__((noinline)) void publish(struct node *node, enum topic topic, uint8_t flags)
{
    uint8_t packet[MQTT_OUT_SIZE];
    struct writer out = WRITER(packet);
    session_begin_publish(&node->session, &out, &node->settings, topic, flags);
    if (topic == TOPIC_READING)
        put_reading(&out, node, clock_stamp(&node->clock, node->in_flight.seq));
    else if (topic == TOPIC_FALLBACK)
        put_fallback(&out, node);
    else
        put_status(&out, node);
    session_send(&node->session, &out);
}

static void publish_what_is_due(struct node *node)
{
    bool fallback = node_in_fallback(node);
    bool status_due = node->seq >= node->next_status_seq;
    bool fallback_due = fallback && node->fallback_sent_seq != node->seq;
    bool reading_due = !fallback && node->gateway_heard && node->outbox.gone != node->seq;
    if (!(status_due || fallback_due || reading_due) || !session_can_publish(&node->session))
        return;
    if (status_due) {
        node->next_status_seq = node->seq + STATUS_EVERY_S;
        publish(node, TOPIC_STATUS, MQTT_QOS_1 | MQTT_RETAIN);
    } else if (fallback_due) {
        node->fallback_sent_seq = node->seq;
        publish(node, TOPIC_FALLBACK, MQTT_QOS_1);
    } else if (outbox_next(&node->outbox, &node->in_flight)) {
        publish(node, TOPIC_READING, MQTT_QOS_1);
    }
}

static void talk_to_broker(struct node *node)
{
    struct mqtt_message message;
    switch (session_poll(&node->session, &node->settings, node->noise, &message)) {
    case EVENT_ONLINE:
        node->next_status_seq = node->seq;
        node->in_flight.seq = 0;
        node->gateway_heard = false;
        break;
    case EVENT_ACKNOWLEDGED:
        if (node->in_flight.seq)
            outbox_acknowledge(&node->outbox, node->in_flight.seq);
        node->in_flight.seq = 0;
        break;
    case EVENT_MESSAGE:
        if (message.topic == TOPIC_TIME)
            take_time(node, &message);
        else
            take_weights(node, message.payload);
        break;
    case EVENT_NONE:
        break;
    }
    save_weights_when_due(node); /* before the status that names them goes out */
    publish_what_is_due(node);
}

void node_poll(struct node *node)
{
    while (sampler_take(&node->levels))
        take_second(node);
    board_set_alarm(node_alarm(node));
    if (!settings_complete(&node->settings))
        return;

    uint32_t now = board_millis();
    if (now - node->network_polled_at >= NETWORK_EVERY_MS) {
        node->network_polled_at = now;
        network_poll(&node->network, &node->settings, node->seq, node->noise,
                     node->session.stage == STAGE_ONLINE);
    }
    if (node->network.state == NETWORK_READY) {
        talk_to_broker(node);
    } else {
        session_stop(&node->session);
        save_weights_when_due(node);
    }
}
