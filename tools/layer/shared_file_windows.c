/* Implements shared_file.h with Windows file mappings and locks. */
#include "layer/shared_file.h"

#include <windows.h>

/* Windows blocks access to locked bytes, so the locks are at an offset of 1 TiB, beyond any contents. */
#define LOCKS_OFFSET_HIGH 0x100

bool shared_file_open(shared_file *file, const char *path, bool create) {
    HANDLE handle =
        CreateFileA(path, GENERIC_READ | GENERIC_WRITE, FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE, NULL,
                    create ? CREATE_NEW : OPEN_EXISTING, FILE_ATTRIBUTE_TEMPORARY, NULL);
    *file = (shared_file)handle;
    return handle != INVALID_HANDLE_VALUE;
}

void shared_file_close(shared_file file) {
    CloseHandle((HANDLE)file);
}

void *shared_file_map(shared_file file, uint64_t offset, uint32_t size) {
    uint64_t end = offset + size;
    HANDLE mapping = CreateFileMappingA((HANDLE)file, NULL, PAGE_READWRITE, (DWORD)(end >> 32), (DWORD)end, NULL);
    if (!mapping)
        return NULL;
    void *memory = MapViewOfFile(mapping, FILE_MAP_WRITE, (DWORD)(offset >> 32), (DWORD)offset, size);
    CloseHandle(mapping);
    return memory;
}

void shared_file_unmap(void *memory, uint32_t size) {
    (void)size;
    UnmapViewOfFile(memory);
}

bool shared_file_try_lock(shared_file file, uint32_t number) {
    return LockFile((HANDLE)file, number, LOCKS_OFFSET_HIGH, 1, 0);
}

void shared_file_unlock(shared_file file, uint32_t number) {
    UnlockFile((HANDLE)file, number, LOCKS_OFFSET_HIGH, 1, 0);
}

uint64_t shared_file_owner(void) {
    return GetCurrentProcessId();
}
