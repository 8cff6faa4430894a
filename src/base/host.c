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

berth_status berth_host_init(host *engine, berth_host_memory memory, berth_log log) {
    *engine = (host){memory, log};
    if (!memory.allocate != !memory.free)
        return REFUSE(engine, "host_memory needs both allocate and free, or neither");
    return BERTH_OK;
}

void *berth_host_allocate(const host *engine, uint64_t size, size_t alignment) {
    void *memory = NULL;
    if (size <= SIZE_MAX / 2)
        CALL_ENGINE(memory = engine->memory.allocate
                                 ? engine->memory.allocate(engine->memory.user, (size_t)size, alignment)
                                 : berth_system_allocate((size_t)size, alignment));
    if (!memory)
        berth_say(engine, BERTH_SEVERITY_ERROR, "out of host memory: %s asked", BYTES(size));
    return memory;
}

void *berth_host_allocate_zeroed(const host *engine, uint64_t size, size_t alignment) {
    void *memory = berth_host_allocate(engine, size, alignment);
    return memory ? memset(memory, 0, (size_t)size) : NULL;
}

char *berth_host_copy_text(const host *engine, const char *text) {
    size_t size = strlen(text) + 1;
    char *copy = berth_host_allocate(engine, size, 1);
    return copy ? memcpy(copy, text, size) : NULL;
}

void berth_host_free(const host *engine, void *memory, uint64_t size) {
    if (!memory)
        return;
    if (engine->memory.free)
        CALL_ENGINE(engine->memory.free(engine->memory.user, memory, (size_t)size));
    else
        berth_system_free(memory);
}

void berth_host_free_text(const host *engine, char *text) {
    if (text)
        berth_host_free(engine, text, strlen(text) + 1);
}

void berth_say(const host *engine, berth_severity severity, const char *format, ...) {
    if (!engine->log.write)
        return;
    char message[768];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    CALL_ENGINE(engine->log.write(engine->log.user, severity, message));
}

size_text berth_size_text(uint64_t bytes) {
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

uint32_t berth_salt(const void *owner) {
    return (uint32_t)scramble(scramble((uintptr_t)owner) + berth_clock_ns());
}

void berth_explain_null(const host *engine, const char *call, const char *names) {
    if (engine)
        berth_say(engine, BERTH_SEVERITY_ERROR, "%s was given null for %s", call, names);
}
