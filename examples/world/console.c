/* Formats text for the terminal: sizes, JSON strings and the progress line. */
#include "console.h"

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <unistd.h>

/* Narrower than a terminal, because a line that has wrapped cannot be overwritten. */
#define PROGRESS_WIDTH 72

static bool is_progress_shown;

size_text format_size(uint64_t bytes) {
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double amount = (double)bytes;
    int unit = 0;
    for (; amount >= 1024; unit++)
        amount /= 1024;
    amount = round(amount * 10) / 10; /* printf alone would round 1.25 down */
    size_text size;
    snprintf(size.text, sizeof size.text, "%.*f %s", unit ? 1 : 0, amount, units[unit]);
    return size;
}

void print_json_string(const char *text) {
    putchar('"');
    for (const unsigned char *letter = (const unsigned char *)text; *letter; letter++)
        printf(*letter < ' ' || *letter == '"' || *letter == '\\' ? "\\u%04x" : "%c", *letter);
    putchar('"');
}

void progress_show(uint32_t frame, uint32_t frame_count, uint64_t reserved_bytes) {
    if (!isatty(STDERR_FILENO))
        return;
    char line[PROGRESS_WIDTH + 1];
    snprintf(line, sizeof line, "frame %u of %u, %s reserved", frame, frame_count, BYTES(reserved_bytes));
    fprintf(stderr, "\r%-*s", PROGRESS_WIDTH, line);
    is_progress_shown = true;
}

void progress_clear(void) {
    if (is_progress_shown)
        fprintf(stderr, "\r%*s\r", PROGRESS_WIDTH, "");
    is_progress_shown = false;
}
