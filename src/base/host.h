/* The engine's side of an object: where its host memory comes from and where its messages go. */
#ifndef BERTH_BASE_HOST_H
#define BERTH_BASE_HOST_H

#include <berth/base.h>

#include <inttypes.h>

#include "base/compiler.h"

typedef struct host {
    berth_host_memory memory;
    berth_log log;
} host;

berth_status berth_host_init(host *engine, berth_host_memory memory, berth_log log);

/* These log their failure, so a caller only has to return BERTH_ERROR_OUT_OF_HOST_MEMORY. */
void *berth_host_allocate(const host *engine, uint64_t size, size_t alignment);
void *berth_host_allocate_zeroed(const host *engine, uint64_t size, size_t alignment);
char *berth_host_copy_text(const host *engine, const char *text);

/* Null is ignored. */
void berth_host_free(const host *engine, void *memory, uint64_t size);
void berth_host_free_text(const host *engine, char *text);

#define HOST_NEW(engine, type) ((type *)berth_host_allocate_zeroed(engine, sizeof(type), _Alignof(type)))
#define HOST_DELETE(engine, object) berth_host_free(engine, object, sizeof *(object))

COLD PRINTF_LIKE(3, 4) void berth_say(const host *engine, berth_severity severity, const char *format, ...);

/* Logs an error and yields `status`. */
#define FAIL(engine, status, ...) (berth_say(engine, BERTH_SEVERITY_ERROR, __VA_ARGS__), (status))
#define REFUSE(engine, ...) FAIL(engine, BERTH_ERROR_INVALID_ARGUMENT, __VA_ARGS__)

/* For a call whose `names` may not be null. Without an `engine` there is no log to tell. */
COLD void berth_explain_null(const host *engine, const char *call, const char *names);
#define REFUSE_NULL_IN(engine, call, names) (berth_explain_null(engine, call, names), BERTH_ERROR_INVALID_ARGUMENT)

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
size_text berth_size_text(uint64_t bytes);
#define BYTES(bytes) (berth_size_text(bytes).text)

/* Differs from one object and moment to the next. Generations start from it, so that a handle of one owner is not
 * taken for a handle of another. */
uint32_t berth_salt(const void *owner);

#endif
