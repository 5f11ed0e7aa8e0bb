#include "session.h"

#include "board.h"
#include "ethernet.h"

#define ANSWER_MS 10000
#define PING_MS (MQTT_KEEP_ALIVE_S * 1000UL / 2)
#define FIRST_REST_MS 1000UL
#define MOST_DOUBLINGS 5
#define STEADY_MS 60000UL /* a connection that ends sooner still counts as a failure */
#define BYTES_PER_POLL 512
#define FIRST_DYNAMIC_PORT 0xC000

enum { ACCEPTED = 0, BAD_CREDENTIALS = 4, NOT_AUTHORISED = 5, SUBSCRIPTION_REFUSED = 0x80 };

static void enter(struct session *session, enum session_stage stage)
{
    session->stage = stage;
    session->stage_since = board_millis();
    session->awaited = 0;
}

void session_stop(struct session *session)
{
    if (session->stage != STAGE_RESTING)
        tcp_close();
    enter(session, STAGE_RESTING);
    session->rest_ms = session->failures = 0;
    session->problem = PROBLEM_NONE;
}

static void fail(struct session *session, enum session_problem problem, uint16_t noise)
{
    tcp_close();
    enter(session, STAGE_RESTING);
    session->problem = problem;
    session->rest_ms = FIRST_REST_MS << session->failures;
    session->rest_ms -= noise % (session->rest_ms / 4);
    if (session->failures < MOST_DOUBLINGS)
        session->failures++;
}

static uint16_t next_packet_id(struct session *session)
{
    return session->packet_id = session->packet_id % UINT16_MAX + 1; /* never 0 */
}

static uint8_t answer_to(uint8_t type)
{
    switch (type & ~MQTT_RETAIN) {
    case MQTT_CONNECT:
        return MQTT_CONNACK;
    case MQTT_SUBSCRIBE:
        return MQTT_SUBACK;
    case MQTT_PINGREQ:
        return MQTT_PINGRESP;
    case MQTT_PUBLISH | MQTT_QOS_1:
        return MQTT_PUBACK;
    default:
        return 0;
    }
}

void session_send(struct session *session, struct writer *out)
{
    if (!mqtt_finish(out)) {
        session->dropped_packets++;
        return;
    }
    tcp_send(out->data, out->size);
    session->awaited = answer_to(out->data[0]);
    if (session->awaited)
        session->asked_at = board_millis();
}

bool session_can_publish(const struct session *session)
{
    return session->stage == STAGE_ONLINE && !session->awaited && tcp_can_send(MQTT_OUT_SIZE);
}

void session_begin_publish(struct session *session, struct writer *out, const struct settings *settings,
                           enum topic topic, uint8_t flags)
{
    mqtt_publish(out, settings, topic, flags, next_packet_id(session));
}

/* Kept out of line so that its buffer is not on the stack while messages are handled. */
static __attribute__((noinline)) void send_request(struct session *session, const struct settings *settings)
{
    uint8_t packet[MQTT_OUT_SIZE];
    struct writer out = WRITER(packet);
    if (session->stage == STAGE_CONNECTING)
        mqtt_connect(&out, settings);
    else if (session->stage == STAGE_SUBSCRIBING)
        mqtt_subscribe(&out, settings, next_packet_id(session));
    else
        mqtt_ping(&out);
    session_send(session, &out);
}

static bool is_awaited_answer(const struct session *session)
{
    const struct mqtt_reader *reader = &session->reader;
    if (!session->awaited || reader->type != session->awaited)
        return false;
    if (reader->type == MQTT_PINGRESP || reader->type == MQTT_CONNACK)
        return reader->length == (reader->type == MQTT_CONNACK ? 2 : 0);
    return reader->length == (reader->type == MQTT_SUBACK ? 4 : 2) &&
           ((uint16_t)reader->body[0] << 8 | reader->body[1]) == session->packet_id;
}

static enum session_event take_answer(struct session *session, uint16_t noise)
{
    const uint8_t *body = session->reader.body;
    session->awaited = 0;
    switch (session->reader.type) {
    case MQTT_CONNACK:
        if (body[1] == ACCEPTED)
            enter(session, STAGE_SUBSCRIBING);
        else if (body[1] == BAD_CREDENTIALS || body[1] == NOT_AUTHORISED)
            fail(session, PROBLEM_LOGIN, noise);
        else
            fail(session, PROBLEM_REFUSED, noise);
        return EVENT_NONE;
    case MQTT_SUBACK:
        if ((body[2] | body[3]) & SUBSCRIPTION_REFUSED) {
            fail(session, PROBLEM_REFUSED, noise);
            return EVENT_NONE;
        }
        enter(session, STAGE_ONLINE);
        session->problem = PROBLEM_NONE;
        session->connections++;
        return EVENT_ONLINE;
    case MQTT_PUBACK:
        return EVENT_ACKNOWLEDGED;
    default:
        return EVENT_NONE;
    }
}

/* Reads up to the end of one packet. */
static enum mqtt_progress receive(struct mqtt_reader *reader)
{
    enum mqtt_progress progress = MQTT_INCOMPLETE;
    for (uint16_t total = 0; progress == MQTT_INCOMPLETE && total < BYTES_PER_POLL;) {
        uint8_t chunk[64];
        uint32_t wanted = reader->stage == AT_BODY ? reader->length - reader->received : 1;
        size_t size = tcp_receive(chunk, wanted < sizeof chunk ? wanted : sizeof chunk);
        if (!size)
            break;
        for (size_t i = 0; i < size; i++)
            progress = mqtt_read(reader, chunk[i]);
        total += size;
    }
    return progress;
}

static void keep_going(struct session *session, const struct settings *settings, uint16_t noise)
{
    uint32_t now = board_millis();
    bool online = session->stage == STAGE_ONLINE;
    if (online && now - session->stage_since > STEADY_MS)
        session->failures = 0;

    /* A chip that will not send gets no more time than a broker that does not answer. */
    uint32_t waited = now - (online ? session->asked_at : session->stage_since);
    uint32_t allowed = online && !session->awaited ? PING_MS + ANSWER_MS : ANSWER_MS;
    if (waited > allowed || tcp_state() == TCP_CLOSED)
        fail(session, PROBLEM_LOST, noise);
    else if (!session->awaited && (!online || waited >= PING_MS) && tcp_can_send(MQTT_OUT_SIZE))
        send_request(session, settings);
}

enum session_event session_poll(struct session *session, const struct settings *settings, uint16_t noise,
                                struct mqtt_message *message)
{
    uint32_t in_stage = board_millis() - session->stage_since;
    if (session->stage == STAGE_RESTING) {
        if (in_stage >= session->rest_ms) {
            tcp_connect(settings->broker, settings->port, FIRST_DYNAMIC_PORT | noise);
            session->reader.stage = AT_TYPE;
            enter(session, STAGE_TCP);
        }
        return EVENT_NONE;
    }
    if (session->stage == STAGE_TCP) {
        enum tcp_state state = tcp_state();
        if (state == TCP_OPEN)
            enter(session, STAGE_CONNECTING);
        else if (state == TCP_CLOSED || in_stage > ANSWER_MS)
            fail(session, PROBLEM_UNREACHABLE, noise);
        return EVENT_NONE;
    }

    /* Reading comes first: a broker that refuses a login says so and closes at once. */
    enum mqtt_progress progress = receive(&session->reader);
    if (progress == MQTT_COMPLETE && is_awaited_answer(session))
        return take_answer(session, noise);
    bool delivered = progress == MQTT_COMPLETE && mqtt_message(&session->reader, settings, message);
    if (progress != MQTT_INCOMPLETE && !delivered)
        session->dropped_packets++;
    if (progress == MQTT_GARBLED)
        fail(session, PROBLEM_LOST, noise);
    else
        keep_going(session, settings, noise);
    return delivered ? EVENT_MESSAGE : EVENT_NONE;
}
