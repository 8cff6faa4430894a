/* Declares what the files of the shim share. shim.mutex guards all of it. */
#ifndef BERTH_TESTS_VULKAN_SHIM_STATE_H
#define BERTH_TESTS_VULKAN_SHIM_STATE_H

#include <berth/format.h>

#include <uthash.h>

#include "base/lock.h"
#include "base/number.h"
#include "cli/problem.h"
#include "support/vulkan_shim/vulkan_shim.h"

#define SHIM_INSTANCE_FUNCTIONS(X) \
    X(GetDeviceProcAddr) X(GetPhysicalDeviceProperties) X(GetPhysicalDeviceProperties2) X(SetDebugUtilsObjectNameEXT)

// clang-format off
#define SHIM_DEVICE_FUNCTIONS(X)                                                                                  \
    X(AllocateCommandBuffers) X(AllocateMemory) X(BeginCommandBuffer) X(BindBufferMemory) X(BindImageMemory)      \
    X(CmdClearColorImage) X(CmdClearDepthStencilImage) X(CmdCopyBuffer) X(CmdCopyBufferToImage) X(CmdCopyImage)   \
    X(CmdCopyImageToBuffer) X(CmdFillBuffer) X(CmdPipelineBarrier) X(CmdPipelineBarrier2) X(CmdResetEvent2)       \
    X(CmdSetEvent2) X(CmdWaitEvents2) X(CreateBuffer) X(CreateCommandPool) X(CreateEvent) X(CreateFence)          \
    X(CreateImage) X(CreateSemaphore) X(DestroyBuffer) X(DestroyCommandPool) X(DestroyDevice) X(DestroyEvent)     \
    X(DestroyFence) X(DestroyImage) X(DestroySemaphore) X(FreeCommandBuffers) X(FreeMemory)                       \
    X(GetBufferMemoryRequirements) X(GetBufferMemoryRequirements2) X(GetDeviceBufferMemoryRequirements)           \
    X(GetDeviceImageMemoryRequirements) X(GetImageMemoryRequirements) X(GetImageMemoryRequirements2) X(MapMemory) \
    X(QueueSubmit) X(QueueWaitIdle) X(ResetCommandBuffer) X(ResetCommandPool) X(ResetEvent) X(SetEvent)
// clang-format on

/* The first member of every object that the shim tracks. A destroyed object is kept until the device is destroyed, so
 * that a command which names it can be reported. */
typedef struct shim_object {
    uint64_t handle;
    char name[64];
    bool destroyed;
    queue_clock last_use;
    UT_hash_handle hh;
    void (*finish)(struct shim_object *object);
} shim_object;

typedef struct shim_memory {
    shim_object object;
    hazard_memory hazards;
    uint32_t type;
    uint64_t size;
    uint8_t *bytes;  /* the contents as the device sees them */
    uint8_t *shadow; /* the contents as the host sees them, if the type is not coherent */
    uint64_t mapped_start;
    uint64_t mapped_end; /* 0 when it is not mapped */
} shim_memory;

typedef struct shim_resource {
    shim_object object;
    hazard_resource hazards;
    shim_memory *memory;
    uint32_t types;
    uint32_t families; /* a mask of the queue families that may use the resource */
    const berth_format_info *format;
    VkImageLayout first_layout;
} shim_resource;

typedef struct shim_event {
    shim_object object;
    hazard_event hazards;
} shim_event;

typedef enum step_kind {
    STEP_USE,
    STEP_BARRIERS,
    STEP_SET_EVENT,
    STEP_WAIT_EVENT,
    STEP_RESET_EVENT,
} step_kind;

typedef struct shim_step {
    step_kind kind;
    const char *command;
    hazard_use use; /* for STEP_RESET_EVENT, only the stages are set */
    shim_event *event;
    size_t first_barrier;
    size_t barrier_count;
} shim_step;

typedef struct shim_commands {
    shim_object object;
    VkCommandBuffer native;
    uint32_t family;
    bool simultaneous;
    bool broken;        /* it names a resource that has no memory */
    uint64_t recording; /* counts the resets */
    LIST(shim_step) steps;
    LIST(hazard_barrier) barriers;
    LIST(shim_object *) named;
} shim_commands;

typedef struct shim_signal {
    uint64_t value;
    uint32_t queue;
    uint64_t serial;
} shim_signal;

/* The shim implements semaphores and fences itself, and uses only the driver's handles. A fence or a binary semaphore
 * is a timeline too, whose `awaited` value goes up by one with each reset or wait. */
typedef struct shim_timeline {
    shim_object object;
    bool binary;
    uint64_t value;
    uint64_t awaited;
    LIST(shim_signal) signals; /* in order of value; those before index `passed` have happened */
    size_t passed;
} shim_timeline;

typedef struct shim_queue {
    VkQueue native;
    LIST(struct shim_submission *) held; /* oldest first, and the last has the serial `submitted` */
    queue_clock follows;                 /* the checked submissions and all that they are ordered after */
} shim_queue;

#define SHIM_DECLARE(name) PFN_vk##name name;

typedef struct shim_state {
    lock mutex;
    PFN_vkGetInstanceProcAddr next;
    struct {
        SHIM_INSTANCE_FUNCTIONS(SHIM_DECLARE)
        SHIM_DEVICE_FUNCTIONS(SHIM_DECLARE)
    } driver;
    VkDevice device;
    berth_device_info layout;
    vulkan_shim_settings settings;
    vulkan_shim_counts counts;
    hazards checker;
    shim_object *by_handle;
    LIST(shim_object *) objects;
    uint64_t heap_usage[BERTH_MAX_HEAPS];
    uint32_t block_count;
    shim_queue queues[BERTH_QUEUE_COUNT];
    queue_clock submitted;
    queue_clock complete; /* work runs only when the host waits or polls, so the host has seen all that ran */
    uint64_t arrivals;
    uint64_t polls;
} shim_state;

extern shim_state shim;

static inline void shim_enter(void) {
    lock_acquire(&shim.mutex);
}

static inline VkResult shim_leave(VkResult result) {
    lock_release(&shim.mutex);
    return result;
}

PRINTF_LIKE(2, 3) void shim_report(violation kind, const char *format, ...);
const void *shim_in_chain(const void *chain, VkStructureType type);

#define SHIM_KEY(handle) ((uint64_t)(handle))
void *shim_add(uint64_t handle, const char *what, size_t size, void (*finish)(shim_object *object));
/* Returns the object that has the handle. Aborts if it is not a live object of this device. */
void *shim_find(uint64_t handle);
/* If unfinished work uses the object, reports a violation and runs that work, so that the driver does not crash. */
void shim_expect_idle(shim_object *object, const char *action);
/* Marks the object as destroyed. Ignores a null handle. */
void shim_destroy(uint64_t handle);

/* Returns the mask of memory types that can hold a kind of resource. */
uint32_t shim_types_for(berth_kind kind, bool transient);

hazard_resource *shim_name_resource(shim_commands *list, uint64_t handle);
/* Feeds the commands to the hazard checker. Returns false if they would crash or hang the driver. */
bool shim_replay(shim_commands *list);

/* Returns the first signal that will take the timeline to a value that it has not reached, or null. */
const shim_signal *shim_signal_for(shim_timeline *timeline, uint64_t value);
uint64_t shim_value_of(shim_timeline *timeline);
void shim_promise(shim_timeline *timeline, shim_signal signal);
/* Checks each submission whose waits have all been promised a signal. */
void shim_check_submissions(void);
/* Runs the submissions up to `target`, and those that they wait for. Returns false if one waits for a signal that has
 * not been submitted. */
bool shim_run(queue_clock target);
void shim_finish_queues(void);
/* Releases the mutex for a moment, so that other threads can run. Returns VK_SUCCESS if a wait that began at `start`
 * should go on. */
VkResult shim_pause(uint64_t start, uint64_t timeout);

typedef struct shim_entry {
    const char *name;
    PFN_vkVoidFunction function;
} shim_entry;

/* The conditional makes the compiler compare the signatures. */
#define SHIM_ENTRY(name, function) \
    { "vk" #name, (PFN_vkVoidFunction)(1 ? (function) : (PFN_vk##name)0) }

/* Each table ends with an entry whose name is null. */
extern const shim_entry shim_memory_entries[], shim_resource_entries[], shim_command_entries[], shim_copy_entries[],
    shim_barrier_entries[], shim_queue_entries[], shim_timeline_entries[];

#endif
