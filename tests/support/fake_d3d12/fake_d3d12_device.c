/* Fakes the device and the adapter, counts references, and reports violations. */
#include "support/fake_d3d12/fake_d3d12_internal.h"

#include <stdio.h>

fake_state fake;

HRESULT fake_violation(const char *rule) {
    static const char *const queues[] = {"direct", "compute", "copy"};
    const fake_resource *resource = fake_call.resource;
    char name[COUNT_OF(resource->object.name)] = "";
    for (size_t index = 0; resource && index < sizeof name; index++)
        name[index] = (char)(resource->object.name[index] < 128 ? resource->object.name[index] : '?');
    if (resource)
        snprintf(fake.violation, sizeof fake.violation, "%s (%s \"%s\", subresource %u, on the %s queue)", rule,
                 is_buffer(resource) ? "buffer" : "texture", name, fake_call.subresource, queues[fake_call.queue]);
    else
        snprintf(fake.violation, sizeof fake.violation, "%s", rule);
    if (!fake.violations++)
        memcpy(fake.first_violation, fake.violation, sizeof fake.violation);
    return E_INVALIDARG;
}

HRESULT fake_admit(void) {
    if (fake.calls++ == fake.call_failure_at) {
        fake.removed |= fake.failure == RESULT_DEVICE_REMOVED;
        return fake.failure;
    }
    return fake.removed ? RESULT_DEVICE_REMOVED : S_OK;
}

void *fake_new(size_t size, const void *methods, fake_object *parent, void (*finish)(fake_object *self)) {
    fake_object *made = allocate_or_exit(1, size);
    *made = (fake_object){methods, 1, parent, finish};
    if (parent)
        parent->references++;
    fake.objects++;
    return made;
}

void *fake_grow(void *items, size_t *capacity, size_t count, size_t item_size) {
    if (count <= *capacity)
        return items;
    void *larger = allocate_or_exit(2 * count, item_size);
    if (items)
        memcpy(larger, items, *capacity * item_size);
    free(items);
    *capacity = 2 * count;
    return larger;
}

static void free_if_unused(fake_object *object) {
    if (object->references || object->pins)
        return;
    if (object->free_members)
        object->free_members(object);
    free(object);
}

void fake_pin(void *object) {
    if (object)
        ((fake_object *)object)->pins++;
}

void fake_unpin(void *object) {
    if (object && !--((fake_object *)object)->pins)
        free_if_unused(object);
}

bool fake_is_released(const void *object) {
    return object && !((const fake_object *)object)->references;
}

HRESULT METHOD fake_set_name(void *self, const WCHAR *name) {
    WCHAR *kept = ((fake_object *)self)->name;
    for (size_t index = 0; index < 32; index++)
        kept[index] = index < 31 && *name ? *name++ : 0;
    return S_OK;
}

HRESULT METHOD fake_query(void *self, REFIID id, void **object) {
    *object = NULL;
    bool is_known = self == fake.device ? !memcmp(id, ID_DEVICE_1, sizeof *id) || !memcmp(id, ID_DEVICE_8, sizeof *id)
                                        : !memcmp(id, ID_ADAPTER_3, sizeof *id);
    if (fake.old_runtime || !is_known)
        return E_NOINTERFACE;
    fake_hold(*object = self);
    return S_OK;
}

ULONG METHOD fake_hold(void *self) {
    return ++((fake_object *)self)->references;
}

ULONG METHOD fake_release(void *self) {
    ULONG left = ((fake_object *)self)->references - 1;
    for (fake_object *object = self; object && !--object->references; fake.objects--) {
        fake_object *parent = object->parent;
        if (object->finish)
            object->finish(object);
        free_if_unused(object);
        object = parent;
    }
    return left;
}

static HRESULT METHOD removed_reason(void *self) {
    return fake.removed ? RESULT_DEVICE_HUNG : S_OK;
}

static D3D12_FORMAT_SUPPORT1 format_support(DXGI_FORMAT dxgi) {
    const berth_format_info *format = berth_format_get(berth_format_from_dxgi(dxgi));
    UINT support = D3D12_FORMAT_SUPPORT1_TEXTURE1D | D3D12_FORMAT_SUPPORT1_TEXTURE2D;
    if (format->has_depth)
        return support | D3D12_FORMAT_SUPPORT1_DEPTH_STENCIL;
    if (format->block_width == 1 && format->block_bytes != 12)
        support |= D3D12_FORMAT_SUPPORT1_RENDER_TARGET |
                   (strstr(format->name, "_SRGB") ? 0 : D3D12_FORMAT_SUPPORT1_TYPED_UNORDERED_ACCESS_VIEW);
    return support | D3D12_FORMAT_SUPPORT1_TEXTURE3D | (format->block_width == 1 ? D3D12_FORMAT_SUPPORT1_BUFFER : 0);
}

static HRESULT METHOD check_feature(void *self, D3D12_FEATURE feature, void *answer, UINT size) {
    if (fake.old_runtime && feature > D3D12_FEATURE_FORMAT_INFO)
        return E_INVALIDARG;
    if (feature == D3D12_FEATURE_D3D12_OPTIONS && size == sizeof(D3D12_FEATURE_DATA_D3D12_OPTIONS)) {
        *(D3D12_FEATURE_DATA_D3D12_OPTIONS *)answer =
            (D3D12_FEATURE_DATA_D3D12_OPTIONS){.TiledResourcesTier = fake.traits.tiled_tier,
                                               .ResourceBindingTier = 3,
                                               .ResourceHeapTier = fake.traits.heap_tier};
    } else if (feature == D3D12_FEATURE_ARCHITECTURE && size == sizeof(D3D12_FEATURE_DATA_ARCHITECTURE)) {
        *(D3D12_FEATURE_DATA_ARCHITECTURE *)answer =
            (D3D12_FEATURE_DATA_ARCHITECTURE){0, FALSE, fake.traits.uma, fake.traits.cache_coherent_uma};
    } else if (feature == D3D12_FEATURE_FORMAT_SUPPORT) {
        D3D12_FEATURE_DATA_FORMAT_SUPPORT *support = answer;
        support->Support1 = format_support(support->Format);
        support->Support2 =
            fake.traits.tiled_tier && berth_format_get(berth_format_from_dxgi(support->Format))->block_bytes != 12
                ? D3D12_FORMAT_SUPPORT2_TILED
                : 0;
    } else if (feature == D3D12_FEATURE_MULTISAMPLE_QUALITY_LEVELS) {
        D3D12_FEATURE_DATA_MULTISAMPLE_QUALITY_LEVELS *levels = answer;
        levels->NumQualityLevels = levels->SampleCount <= 8;
    } else if (feature == D3D12_FEATURE_D3D12_OPTIONS3 && size == sizeof(D3D12_FEATURE_DATA_D3D12_OPTIONS3)) {
        *(D3D12_FEATURE_DATA_D3D12_OPTIONS3 *)answer =
            (D3D12_FEATURE_DATA_D3D12_OPTIONS3){.CastingFullyTypedFormatSupported = fake.traits.heap_tier > 1};
    } else if (feature == 27 && size == 12) {
        ((UINT *)answer)[2] = fake.traits.ray_tracing ? 10 : 0;
    } else if (feature == 36 && size == 4) {
        *(BOOL *)answer = FALSE;
    } else if (feature == D3D12_FEATURE_D3D12_OPTIONS12 && size == sizeof(D3D12_FEATURE_DATA_D3D12_OPTIONS12)) {
        *(D3D12_FEATURE_DATA_D3D12_OPTIONS12 *)answer =
            (D3D12_FEATURE_DATA_D3D12_OPTIONS12){.EnhancedBarriersSupported = fake.enhanced_barriers};
    } else if (feature == 45 && size == 8) {
        ((BOOL *)answer)[1] = fake.traits.gpu_upload;
    } else if (feature == 54 && size == 4) {
        *(UINT *)answer = fake.traits.tight_alignment;
    } else {
        FAKE_RULE(feature == 32 && size == 8, "an unknown feature query, or one of the wrong size");
        ((UINT *)answer)[1] = fake.sampler_feedback ? 90 : 0;
    }
    return S_OK;
}

static HRESULT METHOD adapter_desc(void *self, DXGI_ADAPTER_DESC *desc) {
    SIZE_T dedicated_size = BERTH_MIB(128);
    *desc = (DXGI_ADAPTER_DESC){.Description = L"Fake GPU",
                                .DedicatedVideoMemory = fake.traits.uma ? dedicated_size : fake.traits.local_size,
                                .SharedSystemMemory = fake.traits.uma ? fake.traits.local_size - dedicated_size
                                                                      : fake.traits.non_local_size};
    return S_OK;
}

static HRESULT METHOD memory_info(void *self, UINT node, DXGI_MEMORY_SEGMENT_GROUP group,
                                  DXGI_QUERY_VIDEO_MEMORY_INFO *info) {
    *info = (DXGI_QUERY_VIDEO_MEMORY_INFO){fake.budgets[group], fake.usage[group]};
    return S_OK;
}

#ifdef _WIN32
static HRESULT METHOD register_event(void *self, HANDLE event, DWORD *cookie) {
    fake.budget_event = event;
    *cookie = 7;
    return S_OK;
}

static void METHOD unregister_event(void *self, DWORD cookie) {
    fake.budget_event = cookie == 7 ? NULL : fake.budget_event;
}

#define NOTIFYING_METHODS                                                          \
    .RegisterVideoMemoryBudgetChangeNotificationEvent = AS_METHOD(register_event), \
    .UnregisterVideoMemoryBudgetChangeNotification = AS_METHOD(unregister_event)
#else
#define NOTIFYING_METHODS
#endif

d3d12_traits fake_traits_named(const char *name) {
    bool uma = !strcmp(name, "uma");
    bool rebar = !strcmp(name, "rebar");
    bool oldest = !strcmp(name, "tier1");
    uint32_t tiled_tier = oldest ? 0 : uma ? 1 : rebar ? 4 : 2;
    return (d3d12_traits){oldest ? 1 : 2,         uma,          uma,       rebar, rebar, BERTH_GIB(4),
                          uma ? 0 : BERTH_GIB(8), rebar || uma, tiled_tier};
}

berth_d3d12_desc fake_d3d12_open(d3d12_traits traits) {
    static fake_device_methods device_methods = {UNKNOWN_METHODS, .GetDeviceRemovedReason = AS_METHOD(removed_reason),
                                                 .CheckFeatureSupport = AS_METHOD(check_feature)};
    static const IDXGIAdapter3Vtbl adapter_methods = {UNKNOWN_METHODS, .GetDesc = AS_METHOD(adapter_desc),
                                                      .QueryVideoMemoryInfo = AS_METHOD(memory_info),
                                                      NOTIFYING_METHODS};
    fake_add_memory_methods(&device_methods);
    fake_add_queue_methods(&device_methods);
    fake_add_command_methods(&device_methods);
    fake_add_descriptor_methods(&device_methods);
    fake_add_view_methods(&device_methods);
    fake_add_feedback_methods(&device_methods);
    fake_add_tile_methods(&device_methods);
    fake = (fake_state){.traits = traits,
                        .enhanced_barriers = traits.gpu_upload,
                        .sampler_feedback = traits.tiled_tier > 1,
                        .budgets = {traits.local_size / 8 * 7, traits.non_local_size / 2},
                        .call_failure_at = NEVER};
    fake.device = fake_new(sizeof(fake_object), &device_methods, NULL, NULL);
    return (berth_d3d12_desc){
        (ID3D12Device *)fake.device,
        fake_new(sizeof(fake_object), &adapter_methods, NULL, NULL),
        {fake_new_queue(BERTH_QUEUE_GRAPHICS), fake_new_queue(BERTH_QUEUE_COMPUTE), fake_new_queue(BERTH_QUEUE_COPY)}};
}

void fake_d3d12_expect_clean(void) {
    if (fake.violations)
        fail_msg("the fake saw %u broken rules, first: %s", fake.violations, fake.first_violation);
    assert_int_equal(fake.warnings, 0);
    assert_int_equal(fake.objects, 0);
    assert_null(fake.budget_event);
}
