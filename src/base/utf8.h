/* Checks UTF-8, for text that goes into files. */
#ifndef BERTH_BASE_UTF8_H
#define BERTH_BASE_UTF8_H

#include <berth/base.h>

/* Whether a code point is half of a UTF-16 surrogate pair, which UTF-8 may not encode. */
static inline bool is_surrogate(int64_t unit) {
    return unit >= 0xD800 && unit < 0xE000;
}

/* Returns the length in bytes of the character at `bytes`, or 0 if it is not well formed. The text must have a
 * terminator. */
static inline size_t utf8_length(const uint8_t *bytes) {
    if (bytes[0] < 0x80)
        return 1;
    size_t length = bytes[0] < 0xC2 ? 0 : bytes[0] < 0xE0 ? 2 : bytes[0] < 0xF0 ? 3 : bytes[0] < 0xF5 ? 4 : 0;
    uint32_t point = bytes[0] & 0x7FU >> length;
    for (size_t index = 1; index < length; index++) {
        if ((bytes[index] & 0xC0) != 0x80)
            return 0;
        point = point << 6 | (bytes[index] & 0x3F);
    }
    bool overlong = (length == 3 && point < 0x800) || (length == 4 && point < 0x10000);
    return overlong || is_surrogate(point) || point > 0x10FFFF ? 0 : length;
}

#endif
