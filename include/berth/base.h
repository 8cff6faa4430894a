/* What every part of Berth shares: status codes, the log and host memory. */
#ifndef BERTH_BASE_H
#define BERTH_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define BERTH_API extern "C"
#elif defined(BERTH_EXPORTING) /* only while the shared library is compiled */
#define BERTH_API __attribute__((visibility("default")))
#else
#define BERTH_API
#endif

#define BERTH_KIB(count) ((uint64_t)(count) << 10)
#define BERTH_MIB(count) ((uint64_t)(count) << 20)
#define BERTH_GIB(count) ((uint64_t)(count) << 30)

/* A program that is written against one version compiles and works with every later one. Structs may gain fields, so it
 * has to be compiled again: the shared library's SONAME changes when one does. */
#define BERTH_VERSION_MAJOR 0
#define BERTH_VERSION_MINOR 2
#define BERTH_VERSION_PATCH 0

/* A call that fails changes nothing, clears its results, and sends the log the cause, unless it was given no object
 * that has a log. */
typedef enum berth_status {
    BERTH_OK = 0,
    BERTH_ERROR_INVALID_ARGUMENT,
    BERTH_ERROR_INVALID_HANDLE, /* zero, stale, freed twice, or from another owner */
    BERTH_ERROR_FULL,           /* an offset allocator or a pool has no room */
    BERTH_ERROR_OUT_OF_HOST_MEMORY,
    BERTH_ERROR_OUT_OF_DEVICE_MEMORY,
    BERTH_ERROR_OVER_BUDGET,
    BERTH_ERROR_LIMIT, /* of the device or of Berth, such as the count of driver allocations */
    BERTH_ERROR_UNSUPPORTED,
    BERTH_ERROR_DEVICE_LOST, /* permanent: free what you hold and destroy the manager */
    BERTH_ERROR_DRIVER,      /* any other failure of a native call */
    BERTH_ERROR_TIMEOUT,     /* the GPU is not there yet; this alone is not logged */
} berth_status;

/* A few words for the status, such as "out of device memory". Never null. */
BERTH_API const char *berth_status_text(berth_status status);

typedef enum berth_severity {
    BERTH_SEVERITY_WARNING,
    BERTH_SEVERITY_ERROR,
} berth_severity;

/* Like every callback, `write` runs on the thread that called Berth, possibly on several at once and under Berth's
 * locks, so it must not call back into the same manager unless its own comment allows that. A fiber may yield in a
 * callback, and go on in another thread. Without `write`, messages are dropped. */
typedef struct berth_log {
    void (*write)(void *user, berth_severity severity, const char *message);
    void *user;
} berth_log;

/* Give both functions or neither; the default is the C library. `alignment` is a power of two, at most 128.
 * `allocate` may return null at any time, and the call that needed it then fails. */
typedef struct berth_host_memory {
    void *(*allocate)(void *user, size_t size, size_t alignment);
    void (*free)(void *user, void *memory, size_t size);
    void *user;
} berth_host_memory;

#endif
