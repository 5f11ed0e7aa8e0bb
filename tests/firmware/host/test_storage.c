/* Settings and weights: the console, the EEPROM, and power cuts. */
#include "fake.h"

#include "crc.h"
#include "store.h"

static void send_weights(const struct weights *weights)
{
    deliver(TOPIC "node/weights", weights, sizeof *weights);
    run(0.2);
}

static void start(void)
{
    fake_reset(0);
    set_up();
    run(2);
}

TEST(the_crc_is_zlibs)
{
    CHECK(crc32(crc32(0, "1234", 4), "56789", 5) == 0xCBF43926);
}

TEST(a_power_cut_at_any_byte_leaves_the_old_weights)
{
    static uint8_t before[sizeof fake.eeprom];
    start();
    for (unsigned round = 1; round <= 3; round++) { /* into a blank slot, and over an old set */
        struct weights old = some_weights(round * 100), new = some_weights(round * 100 + 50);
        CHECK(store_save(RECORD_WEIGHTS, &old, sizeof old));
        memcpy(before, fake.eeprom, sizeof before);
        long cut = 1;
        for (;; cut++) {
            memcpy(fake.eeprom, before, sizeof before);
            fake.writes_left = cut;
            bool saved = store_save(RECORD_WEIGHTS, &new, sizeof new);
            fake.writes_left = -1;
            boot();
            CHECK(node.weights.crc == (saved ? new.crc : old.crc) && settings_complete(&node.settings));
            if (saved)
                break;
        }
        CHECK(cut > 50);
    }
}

TEST(a_failed_save_is_reported_and_the_old_settings_stay)
{
    start();
    type("set site barn");
    fake.writes_left = 100;
    CHECK(strstr(type("save"), "error: the EEPROM"));
    boot();
    CHECK(!strcmp(node.settings.site, "roof"));
}

TEST(a_gateway_that_floods_weights_cannot_wear_the_eeprom_out)
{
    start();
    memset(fake.wear, 0, sizeof fake.wear);
    struct weights weights;
    for (unsigned minute = 1; minute < 4 * 60; minute++) {
        weights = some_weights(minute);
        send_weights(&weights);
        CHECK(node.weights.crc == weights.crc);
        run(59.8);
    }
    unsigned most = 0;
    for (size_t cell = 0; cell < sizeof fake.eeprom; cell++)
        most = fake.wear[cell] > most ? fake.wear[cell] : most;
    CHECK(most == 2); /* in four hours: 43,800 in ten years, of the 100,000 that a cell is good for */
    run(120);
    boot();
    CHECK(node.weights.crc == weights.crc);
}

TEST(bad_weights_are_refused_and_counted)
{
    start();
    struct weights good = some_weights(0), bad[8];
    send_weights(&good);
    for (int i = 0; i < 8; i++)
        bad[i] = some_weights(1);
    bad[1].version = 2;
    bad[2].string_id++;
    bad[3].values[46] = NAN;
    bad[4].values[0] = -16.5f;
    bad[5].volts = INFINITY;
    bad[6].amps = 0;
    bad[7].current_tolerance = 100;
    for (int i = 0; i < 8; i++)
        seal(&bad[i]);
    bad[0].values[3] += 1;
    for (int i = 0; i < 8; i++)
        send_weights(&bad[i]);
    deliver(TOPIC "node/weights", &good, sizeof good - 1);
    run(1);
    CHECK(node.weights.crc == good.crc && strstr(fake.status, "\"rejected_weights\":9}"));
}

TEST(a_node_moved_to_another_string_leaves_its_weights_and_backlog_behind)
{
    start();
    struct weights weights = some_weights(0);
    send_weights(&weights);
    fake.link = false;
    run(100);
    type("set port 1884");
    type("save");
    CHECK(node.weights.crc == weights.crc && node.seq - node.outbox.gone >= 100);
    type("set string west");
    type("save");
    CHECK(node.weights.crc == 0 && node.seq == node.outbox.gone);
}

TEST(a_shorter_record_leaves_later_settings_at_their_defaults)
{
    start();
    CHECK(store_save(RECORD_SETTINGS, &node.settings, offsetof(struct settings, series)));
    boot();
    CHECK(!strcmp(node.settings.string, "east") && node.settings.series == 1);
}

TEST(settings_read_back_as_they_were_typed)
{
    const char *pairs[][2] = {{"site", "Roof-1.a_b"},
                              {"port", "65535"},
                              {"username", "a user"},
                              {"address", "192.168.1.20/23"},
                              {"router", "192.168.1.1"},
                              {"voc", "49.125"},
                              {"parallel", "255"},
                              {"address", "dhcp"},
                              {"i_dc", "linear 2500.5 -0.05 4400 12 200 4800"},
                              {"temp_air", "ntc 100000 3950 47000 -0.5 100 4900"},
                              {"v_dc", "off"}};
    start();
    for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++) {
        char line[100];
        sprintf(line, "set %s %s", pairs[i][0], pairs[i][1]);
        CHECK(!strcmp(type(line), "ok\r\n") && !strcmp(type("save"), "ok\r\n"));
        boot();
        sprintf(line, "%s=%s\r\n", pairs[i][0], pairs[i][1]);
        CHECK(strstr(type("show"), line));
    }
}

TEST(a_bad_setting_gets_a_whole_error_and_changes_nothing)
{
    const char *lines[] = {
        "set site a/b",
        "set site",
        "set site _gateway",
        "set string 12345678901234567890123456789012",
        "set broker gateway.local",
        "set broker 1.2.3",
        "set broker 1.2.3.256",
        "set port 0",
        "set port 65536",
        "set address 1.2.3.4",
        "set address 1.2.3.4/31",
        "set voc 369",
        "set voc 36,9",
        "set isc -1",
        "set series 0",
        "set series 2.5",
        "set colour red",
        "set v_dc linear 880 0 4400",
        "set v_dc offf",
        "set v_dc linear 880 0 880 500",
        "set v_dc linear 0 0 4400 500",
        "set v_dc linear 880 0 4400 500 4900 100",
        "set temp_air ntc 0 3950 10000 0",
        "help",
        "set",
        "set password "
        "123456789012345678901234567890123456789012345678901234567890123456789012345678901234567890"};
    char before[2048];
    start();
    strcpy(before, type("show"));
    for (size_t i = 0; i < sizeof lines / sizeof *lines; i++) {
        const char *answer = type(lines[i]);
        CHECK(!strncmp(answer, "error: ", 7) && strstr(answer, "\r\n"));
        CHECK(!strcmp(type("show"), before));
    }
}

TEST(the_password_is_never_shown)
{
    start();
    type("set password open sesame");
    CHECK(strstr(type("save"), "needs a username"));
    CHECK(!strstr(type("show"), "sesame") && strstr(type("show"), "password=(hidden)"));
}
