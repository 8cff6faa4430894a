/* The programs in this folder stand for users' code. Add to them, but never change one: each has to keep compiling and
 * working as it is, and frozen.sha256 holds them to that. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static inline void check(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "failed: %s\n", what);
        exit(1);
    }
}

#define CHECK(condition) check(condition, #condition)
#define MUST(call) check((call) == BERTH_OK, #call)

#endif
