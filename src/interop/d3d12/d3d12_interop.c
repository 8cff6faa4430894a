/* The public functions of berth/d3d12.h that need a manager: they give out Direct3D 12 objects, and import the engine's
 * resources. */
#include "backend/d3d12/d3d12_backend.h"

#include "descriptor/descriptors.h"
#include "memory/alloc/allocation.h"
#include "memory/manager/manager.h"
#include "resource/resource.h"
#include "resource/texture_rules.h"

berth_status berth_d3d12_create(const berth_d3d12_desc *desc, berth_manager **gpu) {
    backend *driver;
    if (gpu)
        *gpu = NULL;
    RETURN_IF_FAILED(desc && gpu ? berth__d3d12_open(desc, &driver) : BERTH_ERROR_INVALID_ARGUMENT);
    return berth__manager_create(driver, gpu);
}

FORCE_INLINE berth_status expect_d3d12(const berth_manager *gpu) {
    return berth__expect_backend(gpu, &berth__d3d12_ops, "d3d12");
}

ID3D12Resource *berth_d3d12_buffer(berth_manager *gpu, berth_buffer buffer) {
    return expect_d3d12(gpu) == BERTH_OK ? pointer_of(berth__resource_native(gpu, buffer.id, OBJECT_BUFFER)) : NULL;
}

ID3D12Resource *berth_d3d12_texture(berth_manager *gpu, berth_texture texture) {
    return expect_d3d12(gpu) == BERTH_OK ? pointer_of(berth__resource_native(gpu, texture.id, OBJECT_TEXTURE)) : NULL;
}

ID3D12Heap *berth_d3d12_heap(berth_manager *gpu, berth_allocation allocation) {
    if (expect_d3d12(gpu) != BERTH_OK)
        return NULL;
    native_block block = berth__native_block(gpu, allocation);
    return block.committed ? NULL : pointer_of(block.memory);
}

ID3D12Fence *berth_d3d12_fence(berth_manager *gpu, berth_queue queue) {
    queue = expect_d3d12(gpu) == BERTH_OK ? berth__fenced_queue(gpu, queue) : BERTH_QUEUE_COUNT;
    return queue < BERTH_QUEUE_COUNT ? d3d12_of(gpu->device.driver)->timelines[queue].native : NULL;
}

berth_status berth_d3d12_heaps(berth_manager *gpu, ID3D12DescriptorHeap *heaps[2]) {
    descriptor_module *descriptors;
    uint32_t copy;
    if (!heaps)
        return REFUSE_NULL(gpu, "heaps");
    heaps[0] = heaps[1] = NULL;
    RETURN_IF_FAILED(expect_d3d12(gpu));
    RETURN_IF_FAILED(enter_descriptors(gpu, "give the heaps", &descriptors));
    RETURN_IF_FAILED(leave_descriptors(descriptors, berth__bindless_show(gpu, descriptors, &copy)));
    heaps[0] = d3d12_of(gpu->device.driver)->heaps.frames[copy].native;
    heaps[1] = d3d12_of(gpu->device.driver)->heaps.samplers.native;
    return BERTH_OK;
}

size_t berth_d3d12_view(berth_manager *gpu, berth_view view) {
    return expect_d3d12(gpu) == BERTH_OK ? (size_t)berth__descriptor_of_view(gpu, view).native : 0;
}

uint64_t berth_d3d12_sampler(berth_manager *gpu, berth_sampler sampler) {
    return expect_d3d12(gpu) == BERTH_OK ? berth__descriptor_of_sampler(gpu, sampler).native : 0;
}

static berth_status read_native_desc(berth_manager *gpu, ID3D12Resource *native, object_type type, const char *name,
                                     D3D12_RESOURCE_DESC *info) {
    RETURN_IF_FAILED(expect_d3d12(gpu));
    if (!native)
        return REFUSE(callbacks_of(gpu), "cannot import %s: the native resource is null", LABEL(type, name));
    COM_CALL(native, GetDesc, info);
    if ((info->Dimension == D3D12_RESOURCE_DIMENSION_BUFFER) != (type == OBJECT_BUFFER))
        return REFUSE(callbacks_of(gpu), "cannot import %s: the native resource is of the other sort",
                      LABEL(type, name));
    return BERTH_OK;
}

static berth_status hold_if_imported(ID3D12Resource *native, berth_status status) {
    if (status == BERTH_OK)
        com_hold(native);
    return status;
}

static uint8_t copy_restrictions(ID3D12Resource *native) {
    D3D12_HEAP_PROPERTIES heap;
    D3D12_HEAP_FLAGS flags;
    if (FAILED(COM_CALL(native, GetHeapProperties, &heap, &flags))) /* a reserved resource has none */
        return 0;
    return heap.Type == D3D12_HEAP_TYPE_UPLOAD ? NO_COPY_TO : heap.Type == D3D12_HEAP_TYPE_READBACK ? NO_COPY_FROM : 0;
}

berth_status berth_d3d12_buffer_import(berth_manager *gpu, ID3D12Resource *native, const char *name,
                                       berth_buffer *buffer) {
    if (!buffer)
        return REFUSE_NULL(gpu, "buffer");
    buffer->id = 0;
    D3D12_RESOURCE_DESC info;
    RETURN_IF_FAILED(read_native_desc(gpu, native, OBJECT_BUFFER, name, &info));
    berth_buffer_desc desc = berth_d3d12_buffer_desc(&info);
    desc.name = name;
    resource_info resource = {.buffer = &desc,
                              .native = native_of(native),
                              .address = COM_CALL0(native, GetGPUVirtualAddress),
                              .restrictions = copy_restrictions(native) | READ_USES_UNKNOWN | HAS_NATIVE_USAGE,
                              .native_usage = (uint16_t)desc.usage};
    return hold_if_imported(native, berth__buffer_import(gpu, resource, buffer));
}

berth_status berth_d3d12_texture_import(berth_manager *gpu, ID3D12Resource *native, const char *name,
                                        berth_texture *texture) {
    if (!texture)
        return REFUSE_NULL(gpu, "texture");
    texture->id = 0;
    D3D12_RESOURCE_DESC info;
    RETURN_IF_FAILED(read_native_desc(gpu, native, OBJECT_TEXTURE, name, &info));
    berth_texture_desc desc = berth_d3d12_texture_desc(&info);
    desc.name = name;
    berth_texture_desc resolved;
    RETURN_IF_FAILED(berth__texture_check(gpu, &desc, &resolved));
    resource_info resource = {
        .texture = &resolved, .native = native_of(native), .texture_flags = berth__d3d12_texture_flags(&info)};
    return hold_if_imported(native, berth__texture_import(gpu, resource, texture));
}

berth_status berth_d3d12_attach(berth_manager *gpu, berth_allocation allocation, ID3D12Resource *native) {
    RETURN_IF_FAILED(expect_d3d12(gpu));
    com_hold(native);
    berth_status status = berth__attach(gpu, allocation, OBJECT_BUFFER, native_of(native));
    if (status != BERTH_OK)
        com_release(native);
    return status;
}

ID3D12Resource *berth_d3d12_attached(berth_manager *gpu, berth_allocation allocation) {
    object_type type;
    return expect_d3d12(gpu) == BERTH_OK ? pointer_of(berth__attached(gpu, allocation, &type)) : NULL;
}
