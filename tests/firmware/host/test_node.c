/* The whole node against the fake broker: delivery, time, and the connection. */
#include "fake.h"

#include "payloads.h"

static void start(void)
{
    fake_reset(0);
    set_up();
    run(10);
}

/* Every second from `first` to the present is in exactly one reading, and times only rise. */
static void check_nothing_lost_since(unsigned first)
{
    for (unsigned i = first + 1; i < fake.reading_count; i++) {
        CHECK(fake.readings[i].seq == fake.readings[i - 1].seq + fake.readings[i].samples);
        CHECK(fake.readings[i].time > fake.readings[i - 1].time);
    }
    CHECK(fake.reading_count > first && fake.readings[fake.reading_count - 1].seq + 1 >= node.seq);
}

static void check_four_hours_offline(double clock_error)
{
    start();
    fake.clock_error = clock_error;
    run(300);
    unsigned before = fake.reading_count;
    fake.link = false;
    for (int minute = 0; minute < 245; minute++) {
        fake.counts[POA_GLOBAL] = 100 + minute;
        run(60);
    }
    fake.link = true;
    run(20);
    check_nothing_lost_since(0);
    for (unsigned minute = 0; minute < 240; minute++) {
        const struct received *reading = &fake.readings[before + minute];
        CHECK(reading->samples == 60);
        CHECK_NEAR(reading->time, EPOCH + 10 + (reading->seq - 10) * (1 + clock_error), 0.5);
        CHECK(minute == 0 || fabs(reading->poa_global - (100 + minute)) < 0.1);
    }
}

TEST(four_hours_of_minutes_are_dated_right_on_a_slow_clock)
{
    check_four_hours_offline(0.005);
}

TEST(four_hours_of_minutes_are_dated_right_on_a_fast_clock)
{
    check_four_hours_offline(-0.005);
}

TEST(a_full_backlog_drops_its_oldest_minutes_and_says_so)
{
    start();
    unsigned before = fake.reading_count;
    fake.link = false;
    run(280 * 60);
    fake.link = true;
    run(20);
    check_nothing_lost_since(before);
    CHECK(fake.readings[before].seq - fake.readings[before - 1].seq == 10 * 60);
    CHECK(strstr(fake.status, "\"dropped_s\":540,"));
}

TEST(a_short_break_costs_no_detail)
{
    start();
    fake.link = false;
    run(20);
    fake.link = true;
    run(5);
    check_nothing_lost_since(0);
    CHECK(fake.reading_count >= 34);
}

TEST(readings_from_before_the_gateway_first_spoke_are_dated)
{
    fake_reset(0);
    fake.gateway_up = false;
    set_up();
    run(200);
    CHECK(fake.reading_count == 0 && strstr(fake.fallback, "{\"time\":null,\"seq\":200,"));
    fake.gateway_up = true;
    run(10);
    check_nothing_lost_since(0);
    CHECK(fake.readings[0].seq == 60);
    CHECK_NEAR(fake.readings[0].time, EPOCH + 60, 0.05);
}

TEST(an_unacknowledged_reading_is_sent_again_with_the_same_time)
{
    start();
    run(0.5);
    fake.broker_answers = false;
    run(2);
    unsigned last = fake.reading_count - 1;
    fake.broker_answers = true;
    run(15);
    CHECK(fake.connects == 2);
    CHECK(fake.readings[last + 1].seq == fake.readings[last].seq);
    CHECK(fake.readings[last + 1].time == fake.readings[last].time);
    check_nothing_lost_since(last + 1);
}

TEST(a_late_time_message_turns_no_time_back)
{
    start();
    fake.gateway_up = false;
    const char *late = "{\"time\":1750000001}";
    deliver(TOPIC "node/time", late, strlen(late));
    run(5);
    fake.gateway_up = true;
    run(100);
    check_nothing_lost_since(0);
    CHECK_NEAR(fake.readings[14].time, EPOCH + 15, 0.2);
}

TEST(the_node_follows_when_the_gateways_clock_is_set)
{
    start();
    fake.now += 3 * 86400;
    run(10);
    CHECK_NEAR(fake.readings[fake.reading_count - 1].time, fake.now, 1.1);
}

TEST(a_retained_time_is_neither_a_time_nor_a_sign_of_life)
{
    uint8_t packet[128];
    fake_reset(0);
    fake.gateway_up = false;
    set_up();
    run(2);
    deliver_bytes(packet, make_publish(packet, MQTT_RETAIN, TOPIC "node/time", "{\"time\":1750000000}", 19));
    run(2);
    CHECK(!node.clock.set && node.session.dropped_packets == 1 && fake.reading_count == 0);
}

TEST(the_gateways_word_is_read_strictly_but_may_grow)
{
    struct gateway_word word;
    CHECK(parse_gateway_word(SCAN("{\"new\":1, \"fault\" : true,\"time\": 4102444800.25 }"), &word));
    CHECK(word.unix_ms == 4102444800250 && word.fault);
    CHECK(parse_gateway_word(SCAN("{\"time\":1750000000}"), &word) && !word.fault);
    const char *bad[] = {"",
                         "{}",
                         "{\"time\":5}",
                         "{\"time\":-1750000000}",
                         "{\"time\":1750000000000}",
                         "{\"time\":1750000000e3}",
                         "{\"time\":1750000000",
                         "{\"time\":\"noon\"}"};
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        CHECK(!parse_gateway_word(SCAN(bad[i]), &word));
}

TEST(retries_back_off_to_half_a_minute)
{
    fake_reset(0);
    fake.broker_up = false;
    set_up();
    run(150);
    for (unsigned i = 0; i < 8; i++) {
        double rest = fake.connected_at[i + 1] - fake.connected_at[i], longest = i < 5 ? 1 << i : 32;
        CHECK(rest > 0.74 * longest && rest < longest + 0.1);
    }
    CHECK(strstr(type("status"), "connection=nothing answers"));
    fake.broker_up = true;
    run(40);
    check_nothing_lost_since(0);
}

TEST(an_idle_connection_is_pinged_and_a_silent_one_dropped)
{
    fake_reset(0);
    set_up();
    struct mqtt_message message;
    for (int i = 0; i < 10000; i++, fake.millis += 10)
        session_poll(&node.session, &node.settings, 0, &message);
    CHECK(fake.pings == 6 && fake.connects == 1);
    fake.broker_answers = false;
    for (int i = 0; i < 1700; i++, fake.millis += 10)
        session_poll(&node.session, &node.settings, 0, &message);
    CHECK(fake.connects == 2);
}

static void live_through_trouble(uint32_t millis)
{
    fake_reset(millis);
    fake.broker_up = false;
    set_up();
    run(10);
    fake.broker_up = true;
    run(20);
    fake.broker_answers = false;
    run(25);
    fake.broker_answers = true;
    run(45);
}

TEST(the_millisecond_wrap_changes_nothing_whenever_it_falls)
{
    static struct fake usual;
    live_through_trouble(0);
    usual = fake;
    CHECK(usual.connects > 5 && usual.reading_count > 40);
    for (uint32_t wrap_ms = 5; wrap_ms < 100000; wrap_ms += 737) {
        live_through_trouble(-wrap_ms);
        CHECK(!memcmp(fake.connected_at, usual.connected_at, sizeof fake.connected_at));
        CHECK(!memcmp(fake.readings, usual.readings, sizeof fake.readings));
    }
}

TEST(oversized_and_malformed_packets_are_dropped_and_the_connection_kept)
{
    static uint8_t large[70000];
    start();
    deliver(TOPIC "node/weights", large, sizeof large);
    deliver_bytes((uint8_t[]){0x30, 3, 0xFF, 0xFF, 'p'}, 5); /* a topic longer than its packet */
    deliver_bytes((uint8_t[]){0x30, 0}, 2);
    deliver_bytes((uint8_t[]){0x40, 2, 0xAB, 0xCD}, 4); /* acknowledges nothing that was sent */
    deliver("pvedge/roof/eastern/node/time", "{\"time\":1850000000}", 19);
    run(10);
    CHECK(node.session.dropped_packets == 5 && fake.connects == 1);
    check_nothing_lost_since(0);
}

TEST(a_garbled_length_ends_the_connection)
{
    start();
    deliver_bytes((uint8_t[]){0x30, 0x80, 0x80, 0x80, 0x80, 1}, 6);
    run(3);
    CHECK(fake.connects == 2 && node.session.stage == STAGE_ONLINE);
}

TEST(the_longest_packets_fit)
{
    fake_reset(0);
    boot();
    struct settings *settings = &node.settings;
    memset(settings->site, 'a', sizeof settings->site - 1);
    memset(settings->string, 'b', sizeof settings->string - 1);
    memset(settings->username, 'c', sizeof settings->username - 1);
    memset(settings->password, 'd', sizeof settings->password - 1);
    for (int channel = 0; channel < CHANNELS; channel++) {
        settings->calibrations[channel].kind = SENSOR_LINEAR;
        settings->calibrations[channel].linear =
            (typeof(settings->calibrations[0].linear)){0, -999998.875f, 1, 0};
        node.levels.of[channel] = 0;
    }
    clock_set(&node.clock, UINT32_MAX * 1000LL, node.seq = UINT32_MAX, 1);
    node.clock.boot = node.in_flight.seq = node.outbox.dropped_seconds = node.session.connections =
        UINT32_MAX;
    node.network.chip_resets = node.session.dropped_packets = node.rejected_weights = UINT32_MAX;
    node.in_flight.average.samples = 60;
    node.weights.crc = 1;
    node.fallback.expected = (struct operating_point){999.99f, 999.999f};
    node.fallback.fault = FAULT_VOLTAGE_LOSS;

    uint8_t packet[MQTT_OUT_SIZE];
    for (int kind = 0; kind < 5; kind++) {
        struct writer out = WRITER(packet);
        if (kind <= TOPIC_FALLBACK)
            mqtt_publish(&out, settings, kind, MQTT_QOS_1, 1);
        if (kind == TOPIC_READING)
            put_reading(&out, &node, UINT32_MAX * 1000LL);
        else if (kind == TOPIC_STATUS)
            put_status(&out, &node);
        else if (kind == TOPIC_FALLBACK)
            put_fallback(&out, &node);
        else if (kind == 3)
            mqtt_connect(&out, settings);
        else
            mqtt_subscribe(&out, settings, 1);
        CHECK(out.size + 8 <= MQTT_OUT_SIZE && mqtt_finish(&out)); /* 8 for digits that these values lack */
    }
    CHECK(2 + strlen("pvedge///node/weights") + 2 * 31 + sizeof(struct weights) <= MQTT_IN_SIZE);
}
