/* A file that several processes map at once. */
#ifndef BERTH_TOOLS_LAYER_SHARED_FILE_H
#define BERTH_TOOLS_LAYER_SHARED_FILE_H

#include <stdbool.h>
#include <stdint.h>

typedef intptr_t shared_file;

/* Opens the file. Child processes do not inherit it. With `create`, it must not exist yet. */
bool shared_file_open(shared_file *file, const char *path, bool create);
void shared_file_close(shared_file file);

/* Grows the file with zeros if it must, and never shrinks it. Null on failure. */
void *shared_file_map(shared_file file, uint64_t offset, uint32_t size);
void shared_file_unmap(void *memory, uint32_t size);

/* Numbered locks, which the system releases however their process ends. Neither call waits. */
bool shared_file_try_lock(shared_file file, uint32_t number);
void shared_file_unlock(shared_file file, uint32_t number);

/* Identifies the process that owns the locks. The value differs after a fork. */
uint64_t shared_file_owner(void);

#endif
