/* Reads DDS and KTX2 files into the form in which an engine would hand them to Berth. */
#ifndef BERTH_TESTS_TEXTURE_FILE_H
#define BERTH_TESTS_TEXTURE_FILE_H

#include <berth/resource.h>

#include "cli/problem.h"

typedef struct texture_file {
    berth_texture_shape shape; /* every extent, the layers and the mips are at least 1 */
    uint8_t *bytes;            /* the caller frees it; layer after layer, each with its largest mip first */
    uint64_t size;
} texture_file;

/* Reads a file, whose first bytes show whether it is DDS or KTX2. On failure there is nothing to free. */
bool texture_file_read(const char *path, texture_file *file, problem *why);

/* Returns where one mip of one layer starts in `bytes`. */
uint64_t texture_file_offset(const texture_file *file, uint32_t layer, uint32_t mip);

#endif
