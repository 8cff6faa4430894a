/* The engine's side of an object: where its host memory comes from and where its messages go. */
#ifndef BERTH_BASE_HOST_H
#define BERTH_BASE_HOST_H

#include <berth/base.h>

#include <inttypes.h>

#include "base/compiler.h"

typedef struct host_callbacks {
    berth_host_memory memory;
    berth_log log;
} host_callbacks;

berth_status berth__host_init(host_callbacks *callbacks, berth_host_memory memory, berth_log log);

/* These log their failure, so a caller only has to return BERTH_ERROR_OUT_OF_HOST_MEMORY. */
void *berth__host_allocate(const host_callbacks *callbacks, uint64_t size, size_t alignment);
void *berth__host_allocate_zeroed(const host_callbacks *callbacks, uint64_t size, size_t alignment);
char *berth__host_copy_text(const host_callbacks *callbacks, const char *text);

/* Null is ignored. */
void berth__host_free(const host_callbacks *callbacks, void *memory, uint64_t size);
void berth__host_free_text(const host_callbacks *callbacks, char *text);

#define HOST_NEW(callbacks, type) ((type *)berth__host_allocate_zeroed(callbacks, sizeof(type), _Alignof(type)))
#define HOST_DELETE(callbacks, object) berth__host_free(callbacks, object, sizeof *(object))

COLD PRINTF_LIKE(3, 4) void berth__log_message(const host_callbacks *callbacks, berth_severity severity,
                                               const char *format, ...);

/* Logs an error and yields `status`. */
#define FAIL(callbacks, status, ...) (berth__log_message(callbacks, BERTH_SEVERITY_ERROR, __VA_ARGS__), (status))
#define REFUSE(callbacks, ...) FAIL(callbacks, BERTH_ERROR_INVALID_ARGUMENT, __VA_ARGS__)

/* For a call whose `names` may not be null. Without an `engine` there is no log to tell. */
COLD void berth__explain_null(const host_callbacks *callbacks, const char *call, const char *names);
#define REFUSE_NULL_IN(callbacks, call, names) \
    (berth__explain_null(callbacks, call, names), BERTH_ERROR_INVALID_ARGUMENT)

#define RETURN_IF_FAILED(call)             \
    do {                                   \
        berth_status status_ = (call);     \
        if (UNLIKELY(status_ != BERTH_OK)) \
            return status_;                \
    } while (0)

typedef struct size_text {
    char text[24];
} size_text;

/* "640 B", "12.0 MiB". The text of BYTES lasts to the end of the statement. */
size_text berth__size_text(uint64_t bytes);
#define BYTES(bytes) (berth__size_text(bytes).text)

/* Differs from one object and moment to the next. Generations start from it, so that a handle of one owner is not
 * taken for a handle of another. */
uint32_t berth__salt(const void *owner);

#endif
