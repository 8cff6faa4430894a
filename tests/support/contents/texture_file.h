/* DDS and KTX2 files, as an engine would hand them to Berth. */
#ifndef BERTH_TESTS_TEXTURE_FILE_H
#define BERTH_TESTS_TEXTURE_FILE_H

#include <berth/resource.h>

#include "cli/problem.h"

typedef struct texture_file {
    berth_texture_shape shape; /* with every extent, and the layers and mips, at least 1 */
    uint8_t *bytes;            /* to be freed: layer after layer, each with its mips from the largest */
    uint64_t size;
} texture_file;

/* Tells the two kinds apart by their first bytes. On failure there is nothing to free. */
bool texture_file_read(const char *path, texture_file *file, problem *why);

/* Where one mip of one layer starts in `bytes`. */
uint64_t texture_file_offset(const texture_file *file, uint32_t layer, uint32_t mip);

#endif
