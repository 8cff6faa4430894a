/* Buffers and escapes the text of dumps and traces. */
#include "inspect/sink.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/lock.h"
#include "base/utf8.h"

/* Enough for the longest format in this folder, with its numbers. */
#define MAX_PRINTED 256

bool berth__sink_flush(sink *out) {
    CALL_ENGINE(out->failed = out->failed || (out->used && !out->writer.write(out->writer.user, out->text, out->used)));
    out->used = 0;
    return !out->failed;
}

static void put(sink *out, const char *bytes, size_t size) {
    assert(size <= SINK_SIZE);
    if (out->used + size > SINK_SIZE)
        berth__sink_flush(out);
    memcpy(out->text + out->used, bytes, size);
    out->used += size;
}

void berth__print(sink *out, const char *format, ...) {
    char text[MAX_PRINTED];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    put(out, text, strlen(text));
}

/* Writes one UTF-8 character, or U+FFFD for an invalid byte. Returns how many bytes of `text` it consumed. */
static size_t put_character(sink *out, const char *text) {
    size_t length = utf8_length((const uint8_t *)text);
    put(out, length ? text : "\xEF\xBF\xBD", length ? length : 3);
    return length ? length : 1;
}

static bool is_control(char letter) {
    return (unsigned char)letter < ' ';
}

void berth__print_json(sink *out, const char *prefix, const char *text) {
    berth__print(out, "%s\"", prefix);
    while (*text) {
        if (is_control(*text) || *text == '"' || *text == '\\')
            berth__print(out, "\\u%04x", (unsigned)*text++);
        else
            text += put_character(out, text);
    }
    put(out, "\"", 1);
}

void berth__print_csv(sink *out, const char *text) {
    put(out, ",", 1);
    while (*text && (*text == ' ' || is_control(*text)))
        text++;
    if (!*text)
        return;
    /* A spreadsheet would run a cell that starts with one of these characters as a formula, so an apostrophe goes
     * first. */
    put(out, "\"'", strchr("=+-@", *text) ? 2 : 1);
    for (size_t taken = 0; text[taken] && taken < MAX_CELL_BYTES;) {
        if (text[taken] == '"')
            put(out, "\"", 1);
        taken += put_character(out, is_control(text[taken]) ? " " : text + taken);
    }
    put(out, "\"", 1);
}
