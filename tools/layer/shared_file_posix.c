/* Implements shared_file.h with mmap and POSIX file locks. */
#include "layer/shared_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

bool shared_file_open(shared_file *file, const char *path, bool create) {
    *file = open(path, O_RDWR | O_CLOEXEC | (create ? O_CREAT | O_EXCL : 0), 0600);
    return *file >= 0;
}

void shared_file_close(shared_file file) {
    close((int)file);
}

void *shared_file_map(shared_file file, uint64_t offset, uint32_t size) {
    /* Writing to a hole on a full disk would kill the program with SIGBUS, so the space is taken first. */
    do
        errno = posix_fallocate((int)file, (off_t)offset, (off_t)size);
    while (errno == EINTR);
    void *memory = errno ? MAP_FAILED : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, (int)file, (off_t)offset);
    return memory == MAP_FAILED ? NULL : memory;
}

void shared_file_unmap(void *memory, uint32_t size) {
    munmap(memory, size);
}

static bool set_lock(shared_file file, uint32_t number, short type) {
    struct flock range = {.l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)number, .l_len = 1};
    return !fcntl((int)file, F_SETLK, &range);
}

bool shared_file_try_lock(shared_file file, uint32_t number) {
    return set_lock(file, number, F_WRLCK);
}

void shared_file_unlock(shared_file file, uint32_t number) {
    set_lock(file, number, F_UNLCK);
}

uint64_t shared_file_owner(void) {
    return (uint64_t)getpid();
}
