/* Draws and erases the progress line. */
#include "cli/progress.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/platform.h"

#ifdef _WIN32
#include <io.h>
#define IS_TERMINAL() _isatty(2)
#else
#include <unistd.h>
#define IS_TERMINAL() isatty(STDERR_FILENO)
#endif

/* Redrawing more often would slow the run, and could not be read. */
#define INTERVAL_NS 100000000

/* The line is narrower than a terminal, because a line that has wrapped cannot be overwritten. */
#define WIDTH 72

static bool is_shown;
static uint64_t shown_at;

void progress_show(const char *format, ...) {
    if ((is_shown && berth__clock_ns() - shown_at < INTERVAL_NS) || !IS_TERMINAL())
        return;
    char line[WIDTH + 1];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    fprintf(stderr, "\r%-*s", WIDTH, line);
    is_shown = true;
    shown_at = berth__clock_ns();
}

void progress_clear(void) {
    if (is_shown)
        fprintf(stderr, "\r%*s\r", WIDTH, "");
    is_shown = false;
}
