/* Formats text for the terminal: sizes, JSON strings and the progress line. */
#ifndef WORLD_CONSOLE_H
#define WORLD_CONSOLE_H

#include <stdint.h>

typedef struct size_text {
    char text[24];
} size_text;

/* Formats a size, such as "640 B" or "12.0 MiB". The text of BYTES is valid until the end of the statement. */
size_text format_size(uint64_t bytes);
#define BYTES(bytes) (format_size(bytes).text)

/* Prints UTF-8 text to standard output as a JSON string. */
void print_json_string(const char *text);

/* Replaces the progress line, if standard error is a terminal. */
void progress_show(uint32_t frame, uint32_t frame_count, uint64_t reserved_bytes);

/* Erases the progress line. Call it before printing anything else. */
void progress_clear(void);

#endif
