/* Provides a Direct3D 12 device that does nothing, so that only the allocator's work is left. One object stands for
 * every heap and resource. */
#include "backend/d3d12/com.h"

#include "bench.h"

#define SET_METHOD(slot, function) ((slot) = (__typeof__(slot))(void (*)(void))(function))

/* Stands in for any method that returns S_OK or a count. */
static HRESULT STDMETHODCALLTYPE do_nothing(void) {
    return S_OK;
}

static UINT64 STDMETHODCALLTYPE get_address(void) {
    return 1;
}

static ID3D12Resource object;

static HRESULT STDMETHODCALLTYPE create_heap(void *self, const void *desc, REFIID id, void **heap) {
    (void)self, (void)desc, (void)id;
    *heap = &object;
    return S_OK;
}

static HRESULT STDMETHODCALLTYPE create_placed(void *self, void *heap, UINT64 offset, const void *desc, UINT state,
                                               const void *clear, REFIID id, void **resource) {
    (void)heap, (void)offset, (void)state, (void)clear;
    return create_heap(self, desc, id, resource);
}

/* Reports only support for 2D textures. Every other answer stays zero, which means heap tier 1 and no optional
 * feature. */
static HRESULT STDMETHODCALLTYPE check_feature(void *self, D3D12_FEATURE feature, void *answer, UINT size) {
    (void)self, (void)size;
    if (feature == D3D12_FEATURE_FORMAT_SUPPORT)
        ((D3D12_FEATURE_DATA_FORMAT_SUPPORT *)answer)->Support1 = D3D12_FORMAT_SUPPORT1_TEXTURE2D;
    return S_OK;
}

static void *STDMETHODCALLTYPE measure(void *self, D3D12_RESOURCE_ALLOCATION_INFO *info, UINT mask, UINT count,
                                       const D3D12_RESOURCE_DESC *desc) {
    (void)self, (void)mask, (void)count;
    info->Alignment = desc->Alignment ? desc->Alignment : D3D12_DEFAULT_RESOURCE_PLACEMENT_ALIGNMENT;
    info->SizeInBytes = (4 * desc->Width * desc->Height + info->Alignment - 1) & (0 - info->Alignment);
    return info;
}

static HRESULT STDMETHODCALLTYPE have_nothing_newer(void) {
    return E_NOINTERFACE;
}

berth_d3d12_desc null_d3d12(void) {
    static ID3D12ResourceVtbl object_methods;
    static ID3D12DeviceVtbl device_methods;
    static ID3D12Device device = {&device_methods};
    SET_METHOD(object_methods.Release, do_nothing);
    SET_METHOD(object_methods.GetGPUVirtualAddress, get_address);
    SET_METHOD(device_methods.QueryInterface, have_nothing_newer);
    SET_METHOD(device_methods.AddRef, do_nothing);
    SET_METHOD(device_methods.Release, do_nothing);
    SET_METHOD(device_methods.GetDeviceRemovedReason, do_nothing);
    SET_METHOD(device_methods.CheckFeatureSupport, check_feature);
    SET_METHOD(device_methods.CreateHeap, create_heap);
    SET_METHOD(device_methods.CreatePlacedResource, create_placed);
    SET_METHOD(device_methods.GetResourceAllocationInfo, measure);
    object.lpVtbl = &object_methods;
    return (berth_d3d12_desc){.device = &device};
}
