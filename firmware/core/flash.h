/* The AVR copies every constant to its 8 kB of RAM unless told otherwise. */
#pragma once

#ifdef __AVR__
#define FLASH __flash
#define TEXT(literal)                                                                                        \
    ({                                                                                                       \
        static const __flash char in_flash[] = literal;                                                      \
        &in_flash[0];                                                                                        \
    })
#else
#define FLASH
#define TEXT(literal) (literal)
#endif

typedef const FLASH char *flash_text;
