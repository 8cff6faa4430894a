/* What the libFuzzer targets share. Each aborts if a reader crashes, leaks, or refuses its input without a cause. */
#ifndef BERTH_TESTS_FUZZ_H
#define BERTH_TESTS_FUZZ_H

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/problem.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static inline void demand(bool holds) {
    if (!holds)
        abort();
}

/* The readers take a path. This one leads to a file with no name. */
static inline const char *path_to(const uint8_t *data, size_t size) {
    static FILE *file;
    static char path[32];
    if (!file) {
        demand((file = tmpfile()) != NULL);
        snprintf(path, sizeof path, "/proc/self/fd/%d", fileno(file));
    }
    demand(!ftruncate(fileno(file), 0) && pwrite(fileno(file), data, size, 0) == (ssize_t)size);
    return path;
}

#endif
