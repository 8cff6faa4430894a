/* Creates the Direct3D 12 back end: reads the device's features and queues, and lists the operations. */
#include "backend/d3d12/d3d12_backend.h"
#include "device/device.h"

berth_status berth__d3d12_failure(const d3d12_backend *d3d12, const char *call, HRESULT result) {
    const host_callbacks *callbacks = &d3d12->base.callbacks;
    /* A removed device makes calls fail in all sorts of ways. */
    HRESULT reason = COM_CALL0(d3d12->device, GetDeviceRemovedReason);
    if (FAILED(reason) || result == RESULT_DEVICE_REMOVED || result == RESULT_DEVICE_HUNG ||
        result == RESULT_DEVICE_RESET)
        return FAIL(callbacks, BERTH_ERROR_DEVICE_LOST, "the device was removed, for reason 0x%08X",
                    (unsigned)(FAILED(reason) ? reason : result));
    if (result == E_OUTOFMEMORY)
        return BERTH_ERROR_OUT_OF_DEVICE_MEMORY;
    if (result == E_INVALIDARG)
        return REFUSE(callbacks, "the runtime rejected %s; its debug layer tells why", call);
    return FAIL(callbacks, BERTH_ERROR_DRIVER, "%s failed with HRESULT 0x%08X", call, (unsigned)result);
}

/* Returns false if the query fails, as it does for a feature that is newer than the runtime. */
static bool query_feature(const d3d12_backend *d3d12, D3D12_FEATURE feature, void *answer, size_t size) {
    return SUCCEEDED(COM_CALL(d3d12->device, CheckFeatureSupport, feature, answer, (UINT)size));
}

static void read_features(d3d12_backend *d3d12, const berth_d3d12_desc *desc) {
    D3D12_FEATURE_DATA_D3D12_OPTIONS options = {0};
    D3D12_FEATURE_DATA_ARCHITECTURE architecture = {0};
    options_7 features_7 = {0};
    options_16 features_16 = {0};
    UINT tight_tier = 0;
    d3d12_traits *traits = &d3d12->traits;
    traits->heap_tier =
        query_feature(d3d12, D3D12_FEATURE_D3D12_OPTIONS, &options, sizeof options) ? options.ResourceHeapTier : 1;
    traits->tiled_tier = options.TiledResourcesTier;
    d3d12->has_bindless = options.ResourceBindingTier >= D3D12_RESOURCE_BINDING_TIER_2;
    traits->uma =
        query_feature(d3d12, D3D12_FEATURE_ARCHITECTURE, &architecture, sizeof architecture) && architecture.UMA;
    traits->cache_coherent_uma = traits->uma && architecture.CacheCoherentUMA;
    traits->gpu_upload =
        query_feature(d3d12, FEATURE_OPTIONS_16, &features_16, sizeof features_16) && features_16.gpu_upload;
    traits->tight_alignment = !desc->no_tight_alignment &&
                              query_feature(d3d12, FEATURE_TIGHT_ALIGNMENT, &tight_tier, sizeof tight_tier) &&
                              tight_tier;
    options_5 features_5 = {0};
    traits->ray_tracing =
        query_feature(d3d12, FEATURE_OPTIONS_5, &features_5, sizeof features_5) && features_5.ray_tracing_tier;
    BOOL partial_blocks = FALSE;
    d3d12->has_partial_blocks =
        query_feature(d3d12, FEATURE_OPTIONS_8, &partial_blocks, sizeof partial_blocks) && partial_blocks;
    /* CREATE_NOT_ZEROED has no query of its own. It came with the runtime that added OPTIONS7. */
    d3d12->can_skip_zeroing = query_feature(d3d12, FEATURE_OPTIONS_7, &features_7, sizeof features_7);
#ifdef HAS_ENHANCED_BARRIERS
    D3D12_FEATURE_DATA_D3D12_OPTIONS12 features_12 = {0};
    if (!desc->legacy_barriers && query_feature(d3d12, D3D12_FEATURE_D3D12_OPTIONS12, &features_12, sizeof features_12))
        d3d12->base.has_enhanced_barriers = features_12.EnhancedBarriersSupported;
#endif
#ifdef HAS_SAMPLER_FEEDBACK
    void *device_8;
    if (d3d12->can_skip_zeroing && features_7.sampler_feedback_tier &&
        SUCCEEDED(COM_CALL(d3d12->device, QueryInterface, ID_DEVICE_8, &device_8)))
        d3d12->device_8 = device_8;
    d3d12->base.has_sampler_feedback = d3d12->device_8;
#endif
}

static D3D12_HEAP_PROPERTIES heap_properties_of(const d3d12_backend *d3d12, uint32_t type) {
    const berth_device_info *info = &d3d12->base.info;
    uint32_t flags = info->types[type].flags;
    bool local = flags & BERTH_TYPE_DEVICE_LOCAL;
    bool visible = flags & BERTH_TYPE_HOST_VISIBLE;
    if (info->gpu_read_only_types >> type & 1)
        return (D3D12_HEAP_PROPERTIES){.Type = D3D12_HEAP_TYPE_UPLOAD};
    if (info->gpu_write_only_types >> type & 1)
        return (D3D12_HEAP_PROPERTIES){.Type = D3D12_HEAP_TYPE_READBACK};
    if (local && (!visible || !d3d12->traits.uma))
        return (D3D12_HEAP_PROPERTIES){.Type = visible ? HEAP_TYPE_GPU_UPLOAD : D3D12_HEAP_TYPE_DEFAULT};
    D3D12_CPU_PAGE_PROPERTY pages = !visible                         ? D3D12_CPU_PAGE_PROPERTY_NOT_AVAILABLE
                                    : flags & BERTH_TYPE_HOST_CACHED ? D3D12_CPU_PAGE_PROPERTY_WRITE_BACK
                                                                     : D3D12_CPU_PAGE_PROPERTY_WRITE_COMBINE;
    return (D3D12_HEAP_PROPERTIES){.Type = D3D12_HEAP_TYPE_CUSTOM, pages, D3D12_MEMORY_POOL_L0};
}

static void finish(backend *self) {
    d3d12_backend *d3d12 = d3d12_of(self);
    berth__d3d12_finish_fence(&d3d12->fence);
    com_release(d3d12->clear_views[0].native);
    com_release(d3d12->clear_views[1].native);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        berth__d3d12_finish_fence(&d3d12->timelines[queue]);
        com_release(d3d12->queues[queue]);
    }
    berth__d3d12_leave_adapter(d3d12);
    com_release(d3d12->device_8);
    com_release(d3d12->device_1);
    com_release(d3d12->device);
    if (d3d12->dxgi)
        berth__library_close(d3d12->dxgi);
    berth__backend_free(self, sizeof *d3d12);
}

const backend_ops berth__d3d12_ops = {
    .finish = finish,
    .allocate = berth__d3d12_allocate,
    .release = berth__d3d12_release,
    .map = berth__d3d12_map,
    .unmap = berth__d3d12_unmap,
    .map_buffer = berth__d3d12_map_buffer,
    .unmap_buffer = berth__d3d12_unmap_buffer,
    .read_budgets = berth__d3d12_read_budgets,
    .has_new_budgets = berth__d3d12_has_new_budgets,
    .set_priority = berth__d3d12_set_priority,
    .set_residency = berth__d3d12_set_residency,
    .adopt_native_shape = berth__d3d12_adopt_native_shape,
    .describe = berth__d3d12_describe,
    .bind = berth__d3d12_bind,
    .destroy = berth__d3d12_destroy,
    .reserve = berth__d3d12_reserve,
    .typed_limit = berth__d3d12_typed_limit,
    .set_name = berth__d3d12_set_name,
    .open_list = berth__d3d12_open_list,
    .close_list = berth__d3d12_close_list,
    .destroy_list = berth__d3d12_destroy_list,
    .run_list = berth__d3d12_run_list,
    .clear_target = berth__d3d12_clear_target,
    .copy_bytes = berth__d3d12_copy_bytes,
    .copy_texels = berth__d3d12_copy_texels,
    .copy_subresource = berth__d3d12_copy_subresource,
    .barriers = berth__d3d12_barriers,
#ifdef HAS_SAMPLER_FEEDBACK
    .decode_feedback = berth__d3d12_decode_feedback,
    .clear_feedback = berth__d3d12_clear_feedback,
#endif
    .open_descriptors = berth__d3d12_open_descriptors,
    .close_descriptors = berth__d3d12_close_descriptors,
    .create_view = berth__d3d12_create_view,
    .create_sampler = berth__d3d12_create_sampler,
    .write_slots = berth__d3d12_write_slots,
    .write_table = berth__d3d12_write_table,
    .open_timeline = berth__d3d12_open_timeline,
    .submit = berth__d3d12_submit,
    .await = berth__d3d12_await,
    .map_tiles = berth__d3d12_map_tiles,
};

static berth_status inspect_queues(d3d12_backend *d3d12) {
    uint64_t natives[BERTH_QUEUE_COUNT];
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        D3D12_COMMAND_QUEUE_DESC desc = {0};
        if (d3d12->queues[queue])
            COM_CALL(d3d12->queues[queue], GetDesc, &desc);
        natives[queue] = native_of(d3d12->queues[queue]);
        d3d12->list_types[queue] = desc.Type;
        d3d12->base.textures_decay[queue] = desc.Type == D3D12_COMMAND_LIST_TYPE_COPY;
    }
    if (d3d12->list_types[BERTH_QUEUE_GRAPHICS] != D3D12_COMMAND_LIST_TYPE_DIRECT ||
        d3d12->list_types[BERTH_QUEUE_COMPUTE] == D3D12_COMMAND_LIST_TYPE_COPY)
        return REFUSE(&d3d12->base.callbacks,
                      "the graphics queue must be of type DIRECT, and the compute queue not COPY");
    assign_queues(&d3d12->base, natives);
    return BERTH_OK;
}

static berth_status open_device(d3d12_backend *d3d12, const berth_d3d12_desc *desc) {
    if (!desc->device)
        return REFUSE(&d3d12->base.callbacks, "the Direct3D 12 description needs a device");
    com_hold(d3d12->device = desc->device);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        com_hold(d3d12->queues[queue] = desc->queues[queue]);
    RETURN_IF_FAILED(d3d12_status(d3d12, "GetDeviceRemovedReason", COM_CALL0(d3d12->device, GetDeviceRemovedReason)));
    RETURN_IF_FAILED(inspect_queues(d3d12));
    void *device_1;
    if (SUCCEEDED(COM_CALL(d3d12->device, QueryInterface, ID_DEVICE_1, &device_1)))
        d3d12->device_1 = device_1;

    d3d12->base.has_timelines = true;
    d3d12->base.counts_references = true;

    berth_device_info *info = &d3d12->base.info;
    char name[sizeof info->name];
    read_features(d3d12, desc);
    berth__d3d12_read_adapter(d3d12, desc->adapter, name);
    berth__d3d12_describe_device(&d3d12->traits, info);
    memcpy(info->name, name, sizeof name);
    info->bindless = d3d12->has_bindless;
    for (uint32_t type = 0; type < info->type_count; type++)
        d3d12->heap_properties[type] = heap_properties_of(d3d12, type);
    return BERTH_OK;
}

berth_status berth__d3d12_open(const berth_d3d12_desc *desc, backend **opened) {
    backend *self;
    RETURN_IF_FAILED(berth__backend_allocate(&desc->config, &berth__d3d12_ops, sizeof(d3d12_backend), &self));
    berth_status status = open_device(d3d12_of(self), desc);
    if (status == BERTH_OK)
        *opened = self;
    else
        finish(self);
    return status;
}
