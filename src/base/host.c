/* Calls the engine's allocator and log, and formats statuses and sizes for messages. */
#include "base/host.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/lock.h"

/* Messages are formatted on the stack, so that logging works when host memory is out. A longer one is cut. */
#define MAX_MESSAGE_SIZE 768

const char *berth_status_text(berth_status status) {
    static const char *const texts[] = {
        [BERTH_OK] = "ok",
        [BERTH_ERROR_INVALID_ARGUMENT] = "invalid argument",
        [BERTH_ERROR_INVALID_HANDLE] = "invalid handle",
        [BERTH_ERROR_FULL] = "full",
        [BERTH_ERROR_OUT_OF_HOST_MEMORY] = "out of host memory",
        [BERTH_ERROR_OUT_OF_DEVICE_MEMORY] = "out of device memory",
        [BERTH_ERROR_OVER_BUDGET] = "over budget",
        [BERTH_ERROR_TIMEOUT] = "timed out",
        [BERTH_ERROR_LIMIT] = "limit reached",
        [BERTH_ERROR_UNSUPPORTED] = "unsupported",
        [BERTH_ERROR_DEVICE_LOST] = "device lost",
        [BERTH_ERROR_DRIVER] = "driver error",
    };
    return (size_t)status < COUNT_OF(texts) ? texts[status] : "unknown status";
}

berth_status berth__host_init(host_callbacks *callbacks, berth_host_memory memory, berth_log log) {
    *callbacks = (host_callbacks){memory, log};
    if (!memory.allocate != !memory.free)
        return REFUSE(callbacks, "host_memory needs both allocate and free, or neither");
    return BERTH_OK;
}

void *berth__host_allocate(const host_callbacks *callbacks, uint64_t size, size_t alignment) {
    assert(alignment && is_power_of_two(alignment) && alignment <= CACHE_LINE);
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
    char message[MAX_MESSAGE_SIZE];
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
    /* Integers keep the locale's decimal mark out of the text. */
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
