#include "settings.h"

#include <string.h>

#include "crc.h"
#include "store.h"

#define DEFAULT_LOW_MV 100
#define DEFAULT_HIGH_MV 4900

/* The channels follow as keys of their own. */
enum key {
    SITE,
    STRING,
    BROKER,
    PORT,
    USERNAME,
    PASSWORD,
    ADDRESS,
    ROUTER,
    VOC,
    ISC,
    SERIES,
    PARALLEL,
    KEYS
};

static flash_text key_name(uint8_t key)
{
    static const FLASH char names[KEYS][9] = {"site",    "string", "broker", "port", "username", "password",
                                              "address", "router", "voc",    "isc",  "series",   "parallel"};
    return key < KEYS ? names[key] : channel_name(key - KEYS);
}

void settings_load(struct settings *settings)
{
    memset(settings, 0, sizeof *settings);
    settings->port = 1883;
    settings->series = settings->parallel = 1;
    for (uint8_t channel = 0; channel < CHANNELS; channel++)
        settings->calibrations[channel].high_mv = 5000; /* so that `status` shows what an unused pin sees */
    store_load(RECORD_SETTINGS, settings, sizeof *settings);
}

bool settings_complete(const struct settings *settings)
{
    return settings->site[0] && settings->string[0] && settings->broker;
}

uint32_t settings_string_id(const struct settings *settings)
{
    uint32_t crc = crc32(0, settings->site, strlen(settings->site));
    return crc32(crc32(crc, "/", 1), settings->string, strlen(settings->string));
}

void put_node_name(struct writer *out, uint32_t string_id)
{
    put_text(out, TEXT("pvnode"));
    put_hex32(out, string_id);
}

static bool set_string(char *field, size_t capacity, struct scanner value)
{
    if (value.left >= capacity || memchr(value.at, 0, value.left))
        return false;
    memset(field, 0, capacity);
    memcpy(field, value.at, value.left);
    return true;
}

static bool set_name(char *field, size_t capacity, struct scanner value)
{
    for (size_t i = 0; i < value.left; i++) {
        uint8_t c = value.at[i], lower = c | 0x20;
        bool alphanumeric = (lower >= 'a' && lower <= 'z') || (c >= '0' && c <= '9');
        if (!alphanumeric && !(i > 0 && (c == '_' || c == '-' || c == '.')))
            return false;
    }
    return value.left && set_string(field, capacity, value);
}

static bool set_ip(uint32_t *field, struct scanner value)
{
    uint32_t ip;
    if (!take_ip(&value, &ip) || value.left)
        return false;
    *field = ip;
    return true;
}

static bool set_address(struct address *address, struct scanner value)
{
    uint32_t ip = 0, prefix = 0;
    if (!take_text(&value, TEXT("dhcp")) && !(take_ip(&value, &ip) && take_text(&value, TEXT("/")) &&
                                              take_unsigned(&value, 30, &prefix) && ip && prefix))
        return false;
    if (value.left)
        return false;
    address->ip = ip;
    address->mask = ~(UINT32_MAX >> prefix);
    return true;
}

static bool is_count(struct scanner value, uint32_t limit, uint32_t *count)
{
    return take_unsigned(&value, limit, count) && !value.left && *count > 0;
}

static bool set_count(uint8_t *field, struct scanner value)
{
    uint32_t count;
    if (!is_count(value, UINT8_MAX, &count))
        return false;
    *field = count;
    return true;
}

static bool set_port(uint16_t *field, struct scanner value)
{
    uint32_t port;
    if (!is_count(value, UINT16_MAX, &port))
        return false;
    *field = port;
    return true;
}

static bool set_rating(float *field, float limit, struct scanner value)
{
    float rating;
    if (!take_decimal(&value, &rating) || value.left || rating < 0 || rating > limit)
        return false;
    *field = rating;
    return true;
}

static bool take_sensor(struct scanner *value, struct calibration *calibration)
{
    uint32_t low = DEFAULT_LOW_MV, high = DEFAULT_HIGH_MV;
    if (take_word(value, TEXT("linear")))
        calibration->kind = SENSOR_LINEAR;
    else if (take_word(value, TEXT("ntc")))
        calibration->kind = SENSOR_NTC;
    else
        return false;
    for (uint8_t i = 0; i < 4; i++) {
        take_spaces(value);
        if (!take_decimal(value, &calibration->numbers[i]) || (value->left && !take_spaces(value)))
            return false;
    }
    if (value->left && !(take_unsigned(value, 5000, &low) && take_spaces(value) &&
                         take_unsigned(value, 5000, &high) && low < high))
        return false;
    calibration->low_mv = low;
    calibration->high_mv = high;
    return true;
}

static bool in_window(const struct calibration *calibration, float mv)
{
    return mv >= calibration->low_mv && mv <= calibration->high_mv;
}

static bool set_calibration(struct calibration *field, struct scanner value, flash_text *problem)
{
    struct calibration new = {.kind = SENSOR_OFF, .high_mv = 5000};
    *problem = TEXT("a sensor is off, linear MV1 VALUE1 MV2 VALUE2 [LOW_MV HIGH_MV], "
                    "or ntc OHMS_AT_25 BETA FIXED_OHMS OFFSET [LOW_MV HIGH_MV]");
    if (!(take_word(&value, TEXT("off")) || take_sensor(&value, &new)) || value.left)
        return false;
    if (new.kind == SENSOR_LINEAR) {
        *problem = TEXT("the two points must differ in millivolts and in value");
        if (new.linear.mv1 == new.linear.mv2 || new.linear.value1 == new.linear.value2)
            return false;
        *problem =
            TEXT("a point would count as an open or shorted sensor: give LOW_MV and HIGH_MV around both");
        if (!in_window(&new, new.linear.mv1) || !in_window(&new, new.linear.mv2))
            return false;
    }
    *problem = TEXT("the resistances and beta must be above zero");
    if (new.kind == SENSOR_NTC && (new.ntc.ohms_at_25 <= 0 || new.ntc.beta <= 0 || new.ntc.fixed_ohms <= 0))
        return false;
    *field = new;
    return true;
}

bool settings_set(struct settings *settings, struct scanner line, flash_text *problem)
{
    uint8_t key = 0;
    while (key < KEYS + CHANNELS && !take_word(&line, key_name(key)))
        key++;
    switch (key) {
    case SITE:
    case STRING:
        *problem = TEXT("a name is 1 to 31 letters, digits and _ - . and begins with a letter or digit");
        return set_name(key == SITE ? settings->site : settings->string, sizeof settings->site, line);
    case BROKER:
    case ROUTER:
        *problem = TEXT("give an IPv4 address such as 192.168.1.10: a node looks up no names");
        return set_ip(key == BROKER ? &settings->broker : &settings->address.router, line);
    case PORT:
        *problem = TEXT("a port is a number from 1 to 65535");
        return set_port(&settings->port, line);
    case USERNAME:
        *problem = TEXT("a username has at most 47 bytes");
        return set_string(settings->username, sizeof settings->username, line);
    case PASSWORD:
        *problem = TEXT("a password has at most 63 bytes");
        return set_string(settings->password, sizeof settings->password, line);
    case ADDRESS:
        *problem = TEXT("give dhcp, or an address and prefix length such as 192.168.1.20/24");
        return set_address(&settings->address, line);
    case VOC:
        *problem = TEXT("give one panel's open-circuit voltage, at most 100 V; series counts the panels");
        return set_rating(&settings->voc, 100, line);
    case ISC:
        *problem = TEXT("give one panel's short-circuit current, at most 25 A; parallel counts the rows");
        return set_rating(&settings->isc, 25, line);
    case SERIES:
    case PARALLEL:
        *problem = TEXT("give a whole number from 1 to 255");
        return set_count(key == SERIES ? &settings->series : &settings->parallel, line);
    case KEYS + CHANNELS:
        *problem = TEXT("no such setting; show lists them");
        return false;
    default:
        return set_calibration(&settings->calibrations[key - KEYS], line, problem);
    }
}

static void put_address(struct writer *out, const struct address *address)
{
    if (!address->ip) {
        put_text(out, TEXT("dhcp"));
        return;
    }
    put_ip(out, address->ip);
    put_byte(out, '/');
    put_unsigned(out, __builtin_popcountl(address->mask));
}

static void put_calibration(struct writer *out, const struct calibration *calibration)
{
    if (calibration->kind == SENSOR_OFF) {
        put_text(out, TEXT("off"));
        return;
    }
    put_text(out, calibration->kind == SENSOR_LINEAR ? TEXT("linear ") : TEXT("ntc "));
    for (uint8_t i = 0; i < 4; i++) {
        put_decimal(out, calibration->numbers[i], 3);
        put_byte(out, ' ');
    }
    put_unsigned(out, calibration->low_mv);
    put_byte(out, ' ');
    put_unsigned(out, calibration->high_mv);
}

bool settings_show(const struct settings *settings, uint8_t index, struct writer *out)
{
    if (index >= KEYS + CHANNELS)
        return false;
    put_text(out, key_name(index));
    put_byte(out, '=');
    switch (index) {
    case SITE:
    case STRING:
        put_string(out, index == SITE ? settings->site : settings->string);
        break;
    case BROKER:
    case ROUTER:
        put_ip(out, index == BROKER ? settings->broker : settings->address.router);
        break;
    case PORT:
        put_unsigned(out, settings->port);
        break;
    case USERNAME:
        put_string(out, settings->username);
        break;
    case PASSWORD:
        if (settings->password[0])
            put_text(out, TEXT("(hidden)"));
        break;
    case ADDRESS:
        put_address(out, &settings->address);
        break;
    case VOC:
    case ISC:
        put_decimal(out, index == VOC ? settings->voc : settings->isc, 3);
        break;
    case SERIES:
    case PARALLEL:
        put_unsigned(out, index == SERIES ? settings->series : settings->parallel);
        break;
    default:
        put_calibration(out, &settings->calibrations[index - KEYS]);
    }
    return true;
}
