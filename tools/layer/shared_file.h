/* Declares a file that several processes map at once. */
#ifndef BERTH_TOOLS_LAYER_SHARED_FILE_H
#define BERTH_TOOLS_LAYER_SHARED_FILE_H

#include <stdbool.h>
#include <stdint.h>

typedef intptr_t shared_file;

/* Opens the file. Child processes do not inherit it. With `create`, it must not exist yet. */
bool shared_file_open(shared_file *file, const char *path, bool create);
void shared_file_close(shared_file file);

/* Maps a range, and grows the file with zeros if needed. Never shrinks the file. Returns null on failure. */
void *shared_file_map(shared_file file, uint64_t offset, uint32_t size);
void shared_file_unmap(void *memory, uint32_t size);

/* Takes or releases a numbered lock, without waiting. The system releases a process's locks however the process
 * ends. */
bool shared_file_try_lock(shared_file file, uint32_t number);
void shared_file_unlock(shared_file file, uint32_t number);

/* Identifies the process that owns the locks. The value differs after a fork. */
uint64_t shared_file_owner(void);

#endif
