#include "check.h"

static struct {
    const char *name;
    void (*run)(void);
} tests[128];
static size_t count;

void register_test(const char *name, void (*test)(void))
{
    tests[count].name = name;
    tests[count++].run = test;
}

int main(int argc, char **argv)
{
    for (size_t i = 0; i < count; i++) {
        if (argc == 2 && !strcmp(argv[1], tests[i].name)) {
            tests[i].run();
            return 0;
        }
    }
    fprintf(stderr, "usage: host-tests NAME_OF_A_TEST\n");
    return 2;
}
