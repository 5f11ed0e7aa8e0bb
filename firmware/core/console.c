#include "console.h"

#include <math.h>

#include "board.h"

#define LINE_SIZE 144

static void end_line(struct writer *out)
{
    put_text(out, TEXT("\r\n"));
    board_serial_write(out->data, out->size);
    out->size = 0;
}

static void say(struct writer *out, flash_text start, flash_text rest)
{
    put_text(out, start);
    put_text(out, rest);
    end_line(out);
}

static flash_text connection_text(const struct node *node)
{
    if (!settings_complete(&node->settings))
        return TEXT("not set up: needs site, string and broker");
    switch (node->network.state) {
    case NETWORK_NO_CHIP:
        return TEXT("the W5500 does not answer");
    case NETWORK_NO_LINK:
        return TEXT("no Ethernet link");
    case NETWORK_NO_ADDRESS:
        return TEXT("waiting for a DHCP server");
    case NETWORK_READY:
        break;
    }
    switch (node->session.problem) {
    case PROBLEM_UNREACHABLE:
        return TEXT("nothing answers at the broker's address and port");
    case PROBLEM_LOST:
        return TEXT("the broker closed the connection or fell silent");
    case PROBLEM_LOGIN:
        return TEXT("the broker refused the username or password");
    case PROBLEM_REFUSED:
        return TEXT("the broker refused the connection or the subscription");
    default:
        return node->session.stage == STAGE_ONLINE ? TEXT("online") : TEXT("connecting");
    }
}

static void show_channel(struct writer *out, const struct node *node, enum channel channel)
{
    const struct calibration *calibration = &node->settings.calibrations[channel];
    uint16_t level = node->levels.of[channel];
    put_text(out, channel_name(channel));
    put_byte(out, '=');
    if (level == LEVEL_MISSING) {
        put_text(out, node->seq ? TEXT("open or shorted") : TEXT("not yet sampled"));
    } else {
        if (calibration->kind == SENSOR_OFF)
            put_text(out, TEXT("off"));
        else
            put_decimal(out, calibrate(calibration, level), 2);
        put_text(out, TEXT(" at "));
        put_decimal(out, level_millivolts(level), 1);
        put_text(out, TEXT(" mV"));
    }
    end_line(out);
}

static void show_status(struct writer *out, const struct node *node)
{
    say(out, TEXT("firmware="), TEXT(FIRMWARE_VERSION));
    put_text(out, TEXT("uptime_s="));
    put_unsigned(out, node->seq);
    end_line(out);
    say(out, TEXT("connection="), connection_text(node));
    put_text(out, TEXT("ip="));
    put_ip(out, node->network.address.ip);
    end_line(out);
    say(out, TEXT("gateway="),
        node->gateway_heard && !node_in_fallback(node) ? TEXT("heard") : TEXT("quiet"));
    put_text(out, TEXT("weights="));
    put_weights_name(out, &node->weights);
    end_line(out);
    say(out, TEXT("alarm="), node_alarm(node) ? TEXT("on") : TEXT("off"));
    for (uint8_t channel = 0; channel < CHANNELS; channel++)
        show_channel(out, node, channel);
}

static bool save(const struct settings *draft, struct node *node, flash_text *problem)
{
    *problem = TEXT("a password needs a username");
    if (draft->password[0] && !draft->username[0])
        return false;
    *problem = TEXT("the EEPROM did not keep the settings");
    return node_save_settings(node, draft);
}

static bool execute(struct console *console, struct node *node, struct writer *out, flash_text *problem)
{
    struct scanner line = {console->line, console->size};
    *problem = TEXT("the line is too long");
    if (console->too_long)
        return false;
    if (take_word(&line, TEXT("set")))
        return settings_set(&console->draft, line, problem);
    if (take_word(&line, TEXT("save")))
        return save(&console->draft, node, problem);

    *problem = TEXT("the commands are show, set KEY VALUE, save, revert and status");
    if (take_word(&line, TEXT("show"))) {
        for (uint8_t index = 0; settings_show(&console->draft, index, out); index++)
            end_line(out);
    } else if (take_word(&line, TEXT("revert"))) {
        console->draft = node->settings;
    } else if (take_word(&line, TEXT("status"))) {
        show_status(out, node);
    } else {
        return false;
    }
    return true;
}

static void answer(struct console *console, struct node *node)
{
    uint8_t text[LINE_SIZE];
    struct writer out = WRITER(text);
    flash_text problem;
    if (execute(console, node, &out, &problem))
        say(&out, TEXT("ok"), TEXT(""));
    else
        say(&out, TEXT("error: "), problem);
}

void console_start(struct console *console, const struct node *node)
{
    uint8_t text[LINE_SIZE];
    console->draft = node->settings;
    console->size = 0;
    console->too_long = false;
    say(&WRITER(text), TEXT("pvedge node "), TEXT(FIRMWARE_VERSION));
}

void console_poll(struct console *console, struct node *node)
{
    char character;
    for (uint8_t i = 0; i < UINT8_MAX && board_serial_read(&character); i++) {
        if (character == '\b' || character == 0x7F) {
            console->size -= console->size > 0;
        } else if (character != '\r' && character != '\n') {
            if (console->size < sizeof console->line)
                console->line[console->size++] = character;
            else
                console->too_long = true;
        } else if (console->size || console->too_long) {
            answer(console, node);
            console->size = 0;
            console->too_long = false;
            return;
        }
    }
}
