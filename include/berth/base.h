/* What every part of Berth shares: status codes, the log and host memory.
 *
 * These rules hold in all of Berth's headers, unless a comment says otherwise. "The engine" is the program that calls
 * Berth. A pointer that you pass is borrowed only until the call returns. A call may wait briefly for a lock; "blocks"
 * means that it waits for the GPU, and "submits" that it uses a queue. "Refused" means that the call returns an error
 * and logs the reason. berth_status lists the failures that any call can have. */
#ifndef BERTH_BASE_H
#define BERTH_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
/* Marks a public function. In C++ it gives the function C linkage. */
#define BERTH_API extern "C"
#elif defined(BERTH_EXPORTING) /* only while the shared library is compiled */
/* Exports a public function from the shared library. */
#define BERTH_API __attribute__((visibility("default")))
#else
/* Marks a public function. */
#define BERTH_API
#endif

/* The bytes in `count` kibibytes, as a uint64_t. */
#define BERTH_KIB(count) ((uint64_t)(count) << 10)

/* The bytes in `count` mebibytes, as a uint64_t. */
#define BERTH_MIB(count) ((uint64_t)(count) << 20)

/* The bytes in `count` gibibytes, as a uint64_t. */
#define BERTH_GIB(count) ((uint64_t)(count) << 30)

/* The first number of Berth's version. A program that is written against one version compiles and works with every
 * later one. Structs may gain fields, so it has to be compiled again: the shared library's SONAME changes when one
 * does. */
#define BERTH_VERSION_MAJOR 0

/* The second number of Berth's version. */
#define BERTH_VERSION_MINOR 2

/* The third number of Berth's version. */
#define BERTH_VERSION_PATCH 0

/* The result of a call. Any call can return BERTH_ERROR_INVALID_ARGUMENT, and one that takes a handle
 * BERTH_ERROR_INVALID_HANDLE. One that allocates can run out of host memory, and one that reaches the driver can return
 * the driver's errors.
 *
 * A call that fails logs the cause, unless it was given no object that has a log. It creates no handle, and your
 * handles stay valid. But a failure is not free of effects. The call's outputs may be overwritten: a handle that it
 * would have returned is set to zero. Berth's tables and caches may have grown, empty blocks may have been allocated or
 * released, and pending transfers may have been submitted. Work that is done in steps keeps the steps that were done:
 * see berth_upload, berth_defragment and berth_streamer_update. */
typedef enum berth_status {
    BERTH_OK = 0,                     /* The call succeeded. */
    BERTH_ERROR_INVALID_ARGUMENT,     /* An argument is wrong, or the call is not allowed at this time. */
    BERTH_ERROR_INVALID_HANDLE,       /* A handle is zero, is already destroyed, or belongs to another owner. */
    BERTH_ERROR_FULL,                 /* An offset allocator, a pool or another store of limited size has no room. */
    BERTH_ERROR_OUT_OF_HOST_MEMORY,   /* An allocation of CPU memory failed. */
    BERTH_ERROR_OUT_OF_DEVICE_MEMORY, /* No suitable memory type has room. */
    BERTH_ERROR_OVER_BUDGET,          /* The allocation would take a heap over its budget. */
    BERTH_ERROR_LIMIT, /* A limit of the device or of Berth is reached, such as the count of driver allocations. */
    BERTH_ERROR_UNSUPPORTED, /* The device or its API cannot do this, or a feature that it needs is not enabled. */
    BERTH_ERROR_DEVICE_LOST, /* The device is lost for good. Destroy what you hold, and then the manager. */
    BERTH_ERROR_DRIVER,      /* A call of Vulkan or Direct3D 12 failed in any other way. */
    BERTH_ERROR_TIMEOUT,     /* The GPU has not finished the work yet. This status is not logged. */
} berth_status;

/* Returns a few words for the status, such as "out of device memory". The string is static, and never null. */
BERTH_API const char *berth_status_text(berth_status status);

/* How serious a log message is. */
typedef enum berth_severity {
    BERTH_SEVERITY_WARNING, /* Something deserves attention, but the call goes on. */
    BERTH_SEVERITY_ERROR,   /* A call failed, or Berth found a fault. */
} berth_severity;

/* Where Berth sends its messages.
 *
 * Every callback, `write` included, runs on the thread that called Berth. It may run on several threads at once, and
 * under Berth's locks, so it must not call the same manager unless its own comment allows that. A fiber may yield in a
 * callback, and continue on another thread. */
typedef struct berth_log {
    /* Receives one message, which is valid only during the call. If it is null, messages are dropped. */
    void (*write)(void *user, berth_severity severity, const char *message);
    void *user; /* Passed to `write`. */
} berth_log;

/* Where Berth gets CPU memory. Give both functions, or neither to use the C library. */
typedef struct berth_host_memory {
    /* Returns `size` bytes. `alignment` is a power of two, at most 128. It may return null at any time, and the call
     * that needed the memory then fails. */
    void *(*allocate)(void *user, size_t size, size_t alignment);
    void (*free)(void *user, void *memory, size_t size); /* Frees what `allocate` returned for that `size`. */
    void *user;                                          /* Passed to both functions. */
} berth_host_memory;

#endif
