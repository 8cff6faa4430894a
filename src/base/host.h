/* Host memory and error messages, through the callbacks that the engine gave. Nothing here needs a lock. */
#ifndef BERTH_BASE_HOST_H
#define BERTH_BASE_HOST_H

#include <berth/base.h>

#include <inttypes.h>

#include "base/number.h"

/* The engine's allocator and log. `memory` has both functions or neither. */
typedef struct host_callbacks {
    berth_host_memory memory;
    berth_log log;
} host_callbacks;

/* Fills `callbacks`. Fails if `memory` has only one of its two functions. */
berth_status berth__host_init(host_callbacks *callbacks, berth_host_memory memory, berth_log log);

/* Allocates host memory. On failure it logs and returns null, so the caller only has to return
 * BERTH_ERROR_OUT_OF_HOST_MEMORY. */
void *berth__host_allocate(const host_callbacks *callbacks, uint64_t size, size_t alignment);

/* As berth__host_allocate, but fills the memory with zeros. */
void *berth__host_allocate_zeroed(const host_callbacks *callbacks, uint64_t size, size_t alignment);

/* Copies a string into host memory. Fails as berth__host_allocate does. */
char *berth__host_copy_text(const host_callbacks *callbacks, const char *text);

/* Frees host memory, given the size that it was allocated with. Null is ignored. */
void berth__host_free(const host_callbacks *callbacks, void *memory, uint64_t size);

/* Frees a string from berth__host_copy_text. Null is ignored. */
void berth__host_free_text(const host_callbacks *callbacks, char *text);

/* Allocates one zeroed object, which HOST_DELETE frees. */
#define HOST_NEW(callbacks, type) ((type *)berth__host_allocate_zeroed(callbacks, sizeof(type), _Alignof(type)))
#define HOST_DELETE(callbacks, object) berth__host_free(callbacks, object, sizeof *(object))

/* Formats a message, and sends it to the engine's log if there is one. */
COLD PRINTF_LIKE(3, 4) void berth__log_message(const host_callbacks *callbacks, berth_severity severity,
                                               const char *format, ...);

/* Logs an error and yields `status`. */
#define FAIL(callbacks, status, ...) (berth__log_message(callbacks, BERTH_SEVERITY_ERROR, __VA_ARGS__), (status))

/* Logs an error and yields BERTH_ERROR_INVALID_ARGUMENT. */
#define REFUSE(callbacks, ...) FAIL(callbacks, BERTH_ERROR_INVALID_ARGUMENT, __VA_ARGS__)

/* Logs that `call` was given null for one of the parameters in `names`. With null `callbacks` it logs nothing. */
COLD void berth__explain_null(const host_callbacks *callbacks, const char *call, const char *names);

/* Logs a null argument and yields BERTH_ERROR_INVALID_ARGUMENT. */
#define REFUSE_NULL_IN(callbacks, call, names) \
    (berth__explain_null(callbacks, call, names), BERTH_ERROR_INVALID_ARGUMENT)

/* Returns the status of `call` from the enclosing function, unless it is BERTH_OK. */
#define RETURN_IF_FAILED(call)             \
    do {                                   \
        berth_status status_ = (call);     \
        if (UNLIKELY(status_ != BERTH_OK)) \
            return status_;                \
    } while (0)

typedef struct size_text {
    char text[24];
} size_text;

/* Formats a size for a message, such as "640 B" or "12.0 MiB". */
size_text berth__size_text(uint64_t bytes);

/* A size as a string, which lasts to the end of the statement. */
#define BYTES(bytes) (berth__size_text(bytes).text)

/* Returns a number that differs between owners and over time. Generations start from it, so that a handle of one owner
 * is unlikely to be taken for a handle of another. */
uint32_t berth__salt(const void *owner);

#endif
