/* The least that C needs to have tests. test_host.py runs each in a process of its own. */
#pragma once

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void register_test(const char *name, void (*test)(void));

#define TEST(name)                                                                                           \
    static void name(void);                                                                                  \
    static __attribute__((constructor)) void register_##name(void)                                           \
    {                                                                                                        \
        register_test(#name, name);                                                                          \
    }                                                                                                        \
    static void name(void)

#define CHECK(condition)                                                                                     \
    do {                                                                                                     \
        if (!(condition)) {                                                                                  \
            fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition);                                  \
            exit(1);                                                                                         \
        }                                                                                                    \
    } while (0)

#define CHECK_NEAR(value, expected, tolerance)                                                               \
    CHECK(fabs((double)(value) - (double)(expected)) <= (tolerance))
#define SCAN(text) ((struct scanner){(const uint8_t *)(text), strlen(text)})
