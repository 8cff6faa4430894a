#include "base/host.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/lock.h"

const char *berth_status_text(berth_status status) {
    switch (status) {
    case BERTH_OK:
        return "ok";
    case BERTH_ERROR_INVALID_ARGUMENT:
        return "invalid argument";
    case BERTH_ERROR_INVALID_HANDLE:
        return "invalid handle";
    case BERTH_ERROR_FULL:
        return "full";
    case BERTH_ERROR_OUT_OF_HOST_MEMORY:
        return "out of host memory";
    case BERTH_ERROR_OUT_OF_DEVICE_MEMORY:
        return "out of device memory";
    case BERTH_ERROR_OVER_BUDGET:
        return "over budget";
    case BERTH_ERROR_TIMEOUT:
        return "timed out";
    case BERTH_ERROR_LIMIT:
        return "limit reached";
    case BERTH_ERROR_UNSUPPORTED:
        return "unsupported";
    case BERTH_ERROR_DEVICE_LOST:
        return "device lost";
    case BERTH_ERROR_DRIVER:
        return "driver error";
    }
    return "unknown status";
}

berth_status berth__host_init(host_callbacks *callbacks, berth_host_memory memory, berth_log log) {
    *callbacks = (host_callbacks){memory, log};
    if (!memory.allocate != !memory.free)
        return REFUSE(callbacks, "host_memory needs both allocate and free, or neither");
    return BERTH_OK;
}

void *berth__host_allocate(const host_callbacks *callbacks, uint64_t size, size_t alignment) {
    void *memory = NULL;
    if (size <= SIZE_MAX / 2)
        CALL_ENGINE(memory = callbacks->memory.allocate
                                 ? callbacks->memory.allocate(callbacks->memory.user, (size_t)size, alignment)
                                 : berth__system_allocate((size_t)size, alignment));
    if (!memory)
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR, "out of host memory: %s asked", BYTES(size));
    return memory;
}

void *berth__host_allocate_zeroed(const host_callbacks *callbacks, uint64_t size, size_t alignment) {
    void *memory = berth__host_allocate(callbacks, size, alignment);
    return memory ? memset(memory, 0, (size_t)size) : NULL;
}

char *berth__host_copy_text(const host_callbacks *callbacks, const char *text) {
    size_t size = strlen(text) + 1;
    char *copy = berth__host_allocate(callbacks, size, 1);
    return copy ? memcpy(copy, text, size) : NULL;
}

void berth__host_free(const host_callbacks *callbacks, void *memory, uint64_t size) {
    if (!memory)
        return;
    if (callbacks->memory.free)
        CALL_ENGINE(callbacks->memory.free(callbacks->memory.user, memory, (size_t)size));
    else
        berth__system_free(memory);
}

void berth__host_free_text(const host_callbacks *callbacks, char *text) {
    if (text)
        berth__host_free(callbacks, text, strlen(text) + 1);
}

void berth__log_message(const host_callbacks *callbacks, berth_severity severity, const char *format, ...) {
    if (!callbacks->log.write)
        return;
    char message[768];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    CALL_ENGINE(callbacks->log.write(callbacks->log.user, severity, message));
}

size_text berth__size_text(uint64_t bytes) {
    size_text result;
    if (bytes < 1024) {
        snprintf(result.text, sizeof result.text, "%u B", (unsigned)bytes);
        return result;
    }
    /* In integers, so that the locale's decimal mark stays out of it. */
    uint32_t power = highest_bit(bytes) / 10;
    unsigned tenths = (unsigned)(((bytes >> (10 * power - 10)) * 10 + 512) >> 10);
    snprintf(result.text, sizeof result.text, "%u.%u %ciB", tenths / 10, tenths % 10, "KMGTPE"[power - 1]);
    return result;
}

uint32_t berth__salt(const void *owner) {
    return (uint32_t)scramble(scramble((uintptr_t)owner) + berth__clock_ns());
}

void berth__explain_null(const host_callbacks *callbacks, const char *call, const char *names) {
    if (callbacks)
        berth__log_message(callbacks, BERTH_SEVERITY_ERROR, "%s was given null for %s", call, names);
}
