/* From conversions to values, and from values to the node's own verdict. */
#include "fake.h"

#include "neural.h"

static struct levels sample_second(uint16_t (*count)(int conversion))
{
    struct calibration calibrations[CHANNELS];
    struct levels levels;
    for (int channel = 0; channel < CHANNELS; channel++)
        calibrations[channel] = (struct calibration){.low_mv = 100, .high_mv = 4900};
    sampler_configure(calibrations);
    for (int i = 0; i < 1000; i++)
        sampler_add(count(i / CHANNELS));
    CHECK(sampler_take(&levels) && !sampler_take(&levels));
    return levels;
}

static uint16_t between_two_steps(int conversion)
{
    return 500 + (conversion % 4 == 0);
}

static uint16_t with_spikes(int conversion)
{
    return conversion % 20 ? 500 : 1023;
}

static uint16_t coming_loose(int conversion)
{
    return conversion < 100 ? 500 : 0;
}

TEST(oversampling_resolves_less_than_a_step_and_skips_spikes)
{
    CHECK(sample_second(between_two_steps).of[V_DC] == 500 * 64 + 16);
    CHECK(sample_second(with_spikes).of[V_DC] == 500 * 64);
    CHECK(sample_second(coming_loose).of[V_DC] == LEVEL_MISSING);
}

TEST(a_thermistor_follows_its_beta)
{
    struct calibration ntc = {.kind = SENSOR_NTC, .ntc = {10000, 3950, 10000, 0.5f}};
    CHECK_NEAR(calibrate(&ntc, 32768), 25.5, 0.01);
    CHECK_NEAR(calibrate(&ntc, 16384), 52.46, 0.01); /* 3,333 ohms */
    CHECK(isnan(calibrate(&ntc, LEVEL_MISSING)) && isnan(calibrate(&ntc, 0)));
}

TEST(a_minute_is_missing_when_most_of_it_is)
{
    static struct outbox outbox;
    struct outgoing minute;
    for (int second = 0; second < 60 + OUTBOX_SECONDS; second++)
        outbox_add(&outbox,
                   &(struct levels){{second < 20 ? LEVEL_MISSING : 700, second < 40 ? LEVEL_MISSING : 700}});
    CHECK(outbox_next(&outbox, &minute) && minute.seq == 60);
    CHECK(minute.average.levels.of[0] == 700 && minute.average.levels.of[1] == LEVEL_MISSING);
}

TEST(decimals_round_and_never_break_json)
{
    uint8_t text[80] = "";
    struct writer out = WRITER(text);
    const float values[] = {0, -0.004f, -0.05f, 9.999f, 12.5f, NAN, -INFINITY, 1e6f};
    for (size_t i = 0; i < sizeof values / sizeof *values; i++) {
        put_decimal(&out, values[i], 2);
        put_byte(&out, ' ');
    }
    CHECK(!strcmp((char *)text, "0 0 -0.05 10 12.5 null null null "));
}

TEST(the_fixed_point_tanh_is_good_to_three_millionths)
{
    for (double x = -16; x <= 16; x += 0.0007) {
        activation one = ACTIVATION_ONE, result;
        tanh_layer((weight[]){to_weight(x), 0}, &one, 1, &result, 1);
        CHECK_NEAR((double)result / ACTIVATION_ONE, tanh(x), 3e-6);
    }
}

static void start_alone(void)
{
    fake_reset(0);
    fake.gateway_up = false;
    set_up();
    run(120);
    CHECK(!fake.alarm && strstr(fake.fallback, "\"fault\":false"));
}

static void check_raised_and_cleared(enum channel channel, uint16_t count, int seconds, const char *kind)
{
    start_alone();
    uint16_t healthy = fake.counts[channel];
    fake.counts[channel] = count;
    run(seconds - 1);
    CHECK(!fake.alarm);
    run(1.1);
    CHECK(fake.alarm && strstr(fake.fallback, kind));
    fake.counts[channel] = healthy;
    run(28);
    CHECK(fake.alarm);
    run(3.9);
    CHECK(!fake.alarm);
}

TEST(each_kind_of_fault_is_raised_and_cleared)
{
    check_raised_and_cleared(I_DC, 0, 10, "\"outage\"");
    check_raised_and_cleared(V_DC, 544 * 0.8, 180, "\"voltage_loss\"");
    check_raised_and_cleared(I_DC, 610 / 2, 180, "\"current_loss\"");
}

TEST(limiting_cloud_edges_dusk_and_broken_sensors_are_no_fault)
{
    start_alone();
    const uint16_t scenes[][CHANNELS] = {
        {800, 0, 450, 620, 300}, /* half the current, at a raised voltage */
        {60, 0, 200, 600, 0},    /* the inverter has stopped for the night */
        {0, 0, 100, 0, 0},
        {800, 0, 1023, 400, 610}, /* no temperature, so no telling what the voltage should be */
    };
    for (size_t i = 0; i < sizeof scenes / sizeof *scenes; i++) {
        memcpy(fake.counts, scenes[i], sizeof fake.counts);
        run(300);
        CHECK(!fake.alarm);
    }
    for (int cloud = 0; cloud < 20; cloud++) {
        memcpy(fake.counts, (uint16_t[]){800, 0, 450, 544, 150}, sizeof fake.counts);
        run(15);
        CHECK(!fake.alarm);
        fake.counts[I_DC] = 610;
        run(15);
    }
}

TEST(an_alarm_lasts_through_the_night)
{
    start_alone();
    fake.counts[I_DC] = 0;
    run(20);
    fake.counts[POA_GLOBAL] = 0;
    run(3600);
    CHECK(fake.alarm && strstr(fake.fallback, "\"i_dc_expected\":0,\"p_dc_expected\":0,\"fault\":true"));
}

TEST(without_a_rating_a_node_expects_nothing)
{
    start_alone();
    type("set voc 0");
    type("save");
    fake.counts[I_DC] = 0;
    run(100);
    CHECK(!fake.alarm && strstr(fake.fallback, "\"i_dc_expected\":null"));
}

TEST(the_pin_shows_the_gateways_verdict_while_there_is_one)
{
    fake_reset(0);
    set_up();
    fake.gateway_fault = true;
    run(6);
    CHECK(fake.alarm);
    fake.gateway_fault = false;
    fake.counts[I_DC] = 0;
    run(60);
    CHECK(!fake.alarm && !fake.fallback[0]);
    fake.link = false;
    run(17);
    CHECK(fake.alarm);
}
