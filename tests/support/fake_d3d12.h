/* A strict fake of the Direct3D 12 interfaces, for what neither Wine nor vkd3d has: heap tier 1, UMA, GPU_UPLOAD, tight
 * alignment, budgets that change, and removal. It holds real bytes, counts every reference, and rejects what the
 * runtime or its debug layer would. Its GPU runs only when a fence is read. One at a time, on one thread. */
#ifndef BERTH_TESTS_FAKE_D3D12_H
#define BERTH_TESTS_FAKE_D3D12_H

#include "backend/d3d12/com.h"

#include <berth/d3d12.h>

#include "device/d3d12_rules.h"

typedef enum small_answer {
    SMALL_GRANTED,
    SMALL_DECLINED,
    SMALL_FAILS,
} small_answer;

typedef struct fake_object {
    const void *methods;
    ULONG references;
    struct fake_object *parent; /* which it holds: its heap, or the device */
    void (*finish)(struct fake_object *self);
    WCHAR name[32];
} fake_object;

typedef struct fake_heap {
    fake_object object;
    D3D12_HEAP_DESC desc;
    uint8_t *bytes;
    uint64_t address;
} fake_heap;

typedef struct fake_subresource {
    D3D12_RESOURCE_STATES state;
    bool initialised;
} fake_subresource;

typedef struct fake_resource {
    fake_object object;
    D3D12_RESOURCE_DESC desc;
    berth_texture_shape shape;
    D3D12_CLEAR_VALUE clear;
    fake_heap *heap;
    uint64_t offset;
    bool committed;
    uint32_t maps;
    uint32_t pending_commands;
    fake_subresource *subresources;
} fake_resource;

typedef struct fake_state {
    d3d12_traits traits;
    bool old_runtime; /* it knows no feature query newer than Windows 10's first, and no IDXGIAdapter3 */
    small_answer small;
    bool removed;
    uint64_t budgets[2];
    uint64_t calls;           /* of methods that can fail */
    uint64_t call_failure_at; /* which fails with the next */
    HRESULT failure;

    uint64_t usage[2];
    uint32_t objects;
    uint32_t small_probes;
    uint32_t violations;
    char violation[256]; /* the last */
    fake_object *device;
} fake_state;

extern fake_state fake;

/* tier1, tier2, rebar or uma. */
d3d12_traits fake_traits_named(const char *name);
/* The caller has one reference to the device, the adapter and the queue. */
berth_d3d12_desc fake_d3d12_open(d3d12_traits traits);
/* No rule was broken, and every object is gone. */
void fake_d3d12_expect_clean(void);

/* The rest is between the fake's own files. */

#define METHOD STDMETHODCALLTYPE
/* Methods take their object as void *, so that one can serve several interfaces. */
#define AS_METHOD(function) (void *)(function)
#define UNKNOWN_METHODS \
    .QueryInterface = AS_METHOD(fake_query), .AddRef = AS_METHOD(fake_hold), .Release = AS_METHOD(fake_release)

HRESULT METHOD fake_query(void *self, REFIID id, void **object);
ULONG METHOD fake_hold(void *self);
ULONG METHOD fake_release(void *self);
void *fake_new(size_t size, const void *methods, fake_object *parent, void (*finish)(fake_object *self));
HRESULT fake_violation(const char *rule);
HRESULT fake_admit(void);

#define FAKE_ENTER()                     \
    do {                                 \
        HRESULT admitted = fake_admit(); \
        if (FAILED(admitted))            \
            return admitted;             \
    } while (0)

#define FAKE_RULE(condition, rule)       \
    do {                                 \
        if (!(condition))                \
            return fake_violation(rule); \
    } while (0)

/* A subresource's plane, tightly packed. */
uint8_t *fake_texels(const fake_resource *texture, uint32_t subresource);
uint32_t fake_subresource_count(const fake_resource *resource);

void fake_add_memory_methods(ID3D12DeviceVtbl *methods);
void fake_add_command_methods(ID3D12DeviceVtbl *methods);
ID3D12CommandQueue *fake_new_queue(void);

#endif
