/* Includes Microsoft's Direct3D 12 headers in a form that Windows and vkd3d share, and declares what older versions
 * lack. */
#ifndef BERTH_BACKEND_D3D12_COM_H
#define BERTH_BACKEND_D3D12_COM_H

#include <stdint.h>

#ifdef _WIN32

#include <windows.h>

/* DXGI's first: Microsoft's <d3d12.h> would demand a newer <rpcndr.h> than MinGW claims to have. */
#include <dxgi1_4.h>

#include <d3d12.h>

#else

#include <basetsd.h>

/* vkd3d keeps Windows' calling convention, and its way of returning a struct through a pointer. */
#if defined(__x86_64__)
#undef STDMETHODCALLTYPE
#undef WINAPI
#define STDMETHODCALLTYPE __attribute__((ms_abi))
#define WINAPI STDMETHODCALLTYPE
#endif
#include <unknwn.h>
#define _WIN32 // NOLINT(bugprone-reserved-identifier)
#include <d3d12.h>
#undef _WIN32

/* There are no DXGI headers here, so this declares the part of an adapter that Berth calls. */
typedef struct DXGI_ADAPTER_DESC {
    WCHAR Description[128];
    UINT VendorId, DeviceId, SubSysId, Revision;
    SIZE_T DedicatedVideoMemory, DedicatedSystemMemory, SharedSystemMemory;
    LUID AdapterLuid;
} DXGI_ADAPTER_DESC;

typedef struct DXGI_QUERY_VIDEO_MEMORY_INFO {
    UINT64 Budget, CurrentUsage, AvailableForReservation, CurrentReservation;
} DXGI_QUERY_VIDEO_MEMORY_INFO;

typedef enum DXGI_MEMORY_SEGMENT_GROUP {
    DXGI_MEMORY_SEGMENT_GROUP_LOCAL,
    DXGI_MEMORY_SEGMENT_GROUP_NON_LOCAL,
} DXGI_MEMORY_SEGMENT_GROUP;

typedef struct IDXGIAdapter IDXGIAdapter, IDXGIAdapter3;

typedef struct IDXGIAdapter3Vtbl {
    HRESULT(STDMETHODCALLTYPE *QueryInterface)(IDXGIAdapter3 *self, REFIID id, void **object);
    ULONG(STDMETHODCALLTYPE *AddRef)(IDXGIAdapter3 *self);
    ULONG(STDMETHODCALLTYPE *Release)(IDXGIAdapter3 *self);
    void *slots_3_to_7[5];
    HRESULT(STDMETHODCALLTYPE *GetDesc)(IDXGIAdapter3 *self, DXGI_ADAPTER_DESC *desc);
    void *slots_9_to_13[5];
    HRESULT(STDMETHODCALLTYPE *QueryVideoMemoryInfo)
    (IDXGIAdapter3 *self, UINT node, DXGI_MEMORY_SEGMENT_GROUP group, DXGI_QUERY_VIDEO_MEMORY_INFO *info);
} IDXGIAdapter3Vtbl;

struct IDXGIAdapter {
    IDXGIAdapter3Vtbl *lpVtbl;
};

#endif

/* Older SDKs declare the methods that return a struct in a way that crashes when it is called from C. */
typedef D3D12_RESOURCE_DESC *(STDMETHODCALLTYPE *desc_getter)(ID3D12Resource *self, D3D12_RESOURCE_DESC *desc);
_Static_assert(_Generic(((ID3D12ResourceVtbl *)0)->GetDesc, desc_getter : 1, default : 0),
               "Berth needs Windows SDK 10.0.20348 or later, or Microsoft's DirectX-Headers");

#define COM_CALL(object, method, ...) (object)->lpVtbl->method(object, __VA_ARGS__)
#define COM_CALL0(object, method) (object)->lpVtbl->method(object)

/* Adds a reference, and returns the new count. It ignores null. */
static inline ULONG com_hold(void *object) {
    return object ? COM_CALL0((IUnknown *)object, AddRef) : 0;
}

/* Releases a reference, and returns the new count. It ignores null. */
static inline ULONG com_release(void *object) {
    return object ? COM_CALL0((IUnknown *)object, Release) : 0;
}

/* Interface identifiers. They are written out so that the engine need not link dxguid. */
#define COM_ID(a, b, c, ...) (&(const IID){a, b, c, {__VA_ARGS__}})
#define ID_ALLOCATOR COM_ID(0x6102dee4, 0xaf59, 0x4b09, 0xb9, 0x99, 0xb4, 0x4d, 0x73, 0xf0, 0x9b, 0x24)
#define ID_COMMAND_LIST COM_ID(0x5b160d0f, 0xac1b, 0x4185, 0x8b, 0xa8, 0xb3, 0xae, 0x42, 0xa5, 0xa4, 0x55)
#define ID_COMMAND_LIST_1 COM_ID(0x553103fb, 0x1fe7, 0x4557, 0xbb, 0x38, 0x94, 0x6d, 0x7d, 0x0e, 0x7c, 0xa7)
#define ID_COMMAND_LIST_7 COM_ID(0xdd171223, 0x8b61, 0x4769, 0x90, 0xe3, 0x16, 0x0c, 0xcd, 0xe4, 0xe2, 0xc1)
#define ID_DESCRIPTOR_HEAP COM_ID(0x8efb471d, 0x616c, 0x4f49, 0x90, 0xf7, 0x12, 0x7b, 0xb7, 0x63, 0xfa, 0x51)
#define ID_DEVICE_1 COM_ID(0x77acce80, 0x638e, 0x4e65, 0x88, 0x95, 0xc1, 0xf2, 0x33, 0x86, 0x86, 0x3e)
#define ID_DEVICE_8 COM_ID(0x9218e6bb, 0xf944, 0x4f7e, 0xa7, 0x5c, 0xb1, 0xb2, 0xc7, 0xb7, 0x01, 0xf3)
#define ID_FENCE COM_ID(0x0a753dcf, 0xc4d8, 0x4b91, 0xad, 0xf6, 0xbe, 0x5a, 0x60, 0xd9, 0x5a, 0x76)
#define ID_HEAP COM_ID(0x6b3b2502, 0x6e51, 0x45b3, 0x90, 0xee, 0x98, 0x84, 0x26, 0x5e, 0x8d, 0xf3)
#define ID_RESOURCE COM_ID(0x696442be, 0xa72e, 0x4059, 0xbc, 0x79, 0x5b, 0x5c, 0x98, 0x04, 0x0f, 0xad)
#define ID_ADAPTER COM_ID(0x2411e7e1, 0x12ac, 0x4ccf, 0xbd, 0x14, 0x97, 0x98, 0xe8, 0x53, 0x4d, 0xc0)
#define ID_ADAPTER_3 COM_ID(0x645967a4, 0x1392, 0x4310, 0xa7, 0x98, 0x80, 0x53, 0xce, 0x3e, 0x93, 0xfd)
#define ID_FACTORY_4 COM_ID(0x1bc6ea02, 0xef36, 0x464f, 0xbf, 0x0c, 0x21, 0xca, 0x39, 0xe5, 0x16, 0x8a)

#ifdef __ID3D12GraphicsCommandList7_INTERFACE_DEFINED__
#define HAS_ENHANCED_BARRIERS
#endif

#ifdef __ID3D12Device8_INTERFACE_DEFINED__
#define HAS_SAMPLER_FEEDBACK
#endif

/* Values that older headers lack. */
#define FORMAT_MIN_MIP ((DXGI_FORMAT)189)
#define FEATURE_OPTIONS_3 ((D3D12_FEATURE)21)
#define FEATURE_OPTIONS_5 ((D3D12_FEATURE)27)
#define FEATURE_OPTIONS_7 ((D3D12_FEATURE)32)
#define FEATURE_OPTIONS_8 ((D3D12_FEATURE)36)
#define FEATURE_OPTIONS_16 ((D3D12_FEATURE)45)
#define FEATURE_TIGHT_ALIGNMENT ((D3D12_FEATURE)54)
#define HEAP_TYPE_GPU_UPLOAD ((D3D12_HEAP_TYPE)5)

#define RESOURCE_FLAG_TIGHT_ALIGNMENT 0x400

#define STATE_ACCELERATION_STRUCTURE 0x400000

/* options_N has the layout of D3D12_FEATURE_DATA_D3D12_OPTIONSN, which older headers lack. */
typedef struct options_3 {
    UINT copy_queue_timestamps, casts_typed_formats, immediate_writes, view_instancing_tier, barycentrics;
} options_3;

typedef struct options_5 {
    UINT tiled_tier_3_for_reading, render_pass_tier, ray_tracing_tier;
} options_5;

typedef struct options_7 {
    UINT mesh_shader_tier, sampler_feedback_tier;
} options_7;

typedef struct options_16 {
    BOOL dynamic_depth_bias, gpu_upload;
} options_16;

#define RESULT_DEVICE_REMOVED ((HRESULT)0x887A0005)
#define RESULT_DEVICE_HUNG ((HRESULT)0x887A0006)
#define RESULT_DEVICE_RESET ((HRESULT)0x887A0007)

#endif
