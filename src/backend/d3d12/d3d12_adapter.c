/* Reads what only DXGI knows: the GPU's name, the sizes of its memory, and the budgets. */
#include "backend/d3d12/d3d12_backend.h"

#include <stdio.h>

#ifdef _WIN32
static IDXGIAdapter *look_up_adapter(d3d12_backend *d3d12) {
    typedef HRESULT(WINAPI * factory_function)(REFIID id, void **factory);
    d3d12->dxgi = berth__library_open("dxgi.dll");
    factory_function create_factory =
        d3d12->dxgi ? (factory_function)berth__library_function(d3d12->dxgi, "CreateDXGIFactory1") : NULL;
    void *factory;
    if (!create_factory || FAILED(create_factory(ID_FACTORY_4, &factory)))
        return NULL;
    LUID luid;
    void *adapter;
    COM_CALL(d3d12->device, GetAdapterLuid, &luid);
    HRESULT result = COM_CALL((IDXGIFactory4 *)factory, EnumAdapterByLuid, luid, ID_ADAPTER, &adapter);
    com_release(factory);
    return SUCCEEDED(result) ? adapter : NULL;
}

static void watch_budgets(d3d12_backend *d3d12) {
    DWORD cookie;
    HANDLE event = d3d12->adapter ? CreateEventW(NULL, FALSE, FALSE, NULL) : NULL;
    if (event &&
        SUCCEEDED(COM_CALL(d3d12->adapter, RegisterVideoMemoryBudgetChangeNotificationEvent, event, &cookie))) {
        d3d12->budget_event = event;
        d3d12->budget_cookie = cookie;
    } else if (event) {
        CloseHandle(event);
    }
}
#else
/* There is no DXGI here, so only the engine can give an adapter, and nothing signals a change of budgets. */
#define look_up_adapter(d3d12) NULL
#define watch_budgets(d3d12) ((void)0)
#endif

bool berth__d3d12_has_new_budgets(backend *self) {
#ifdef _WIN32
    return d3d12_of(self)->budget_event && WaitForSingleObject(d3d12_of(self)->budget_event, 0) == WAIT_OBJECT_0;
#else
    (void)self;
    return false;
#endif
}

void berth__d3d12_leave_adapter(d3d12_backend *d3d12) {
#ifdef _WIN32
    if (d3d12->budget_event) {
        COM_CALL(d3d12->adapter, UnregisterVideoMemoryBudgetChangeNotification, d3d12->budget_cookie);
        CloseHandle(d3d12->budget_event);
    }
#endif
    com_release(d3d12->adapter);
}

void berth__d3d12_read_budgets(backend *self, driver_budget budgets[BERTH_MAX_HEAPS]) {
    d3d12_backend *d3d12 = d3d12_of(self);
    for (int heap = 0; d3d12->adapter && heap < (d3d12->traits.uma ? 1 : 2); heap++) {
        DXGI_QUERY_VIDEO_MEMORY_INFO reported;
        DXGI_MEMORY_SEGMENT_GROUP segment =
            heap ? DXGI_MEMORY_SEGMENT_GROUP_NON_LOCAL : DXGI_MEMORY_SEGMENT_GROUP_LOCAL;
        if (SUCCEEDED(COM_CALL(d3d12->adapter, QueryVideoMemoryInfo, 0, segment, &reported)))
            budgets[heap] = (driver_budget){true, reported.Budget, reported.CurrentUsage};
    }
}

/* DXGI describes at most 4 GiB to a 32-bit process, so the budget may be the better figure. */
static uint64_t heap_size(uint64_t described, driver_budget reported) {
    uint64_t size = max_u64(described, reported.budget);
    return size ? size : BERTH_MAX_SIZE;
}

void berth__d3d12_read_adapter(d3d12_backend *d3d12, IDXGIAdapter *given, char name[256]) {
    IDXGIAdapter *adapter = given ? given : look_up_adapter(d3d12);
    DXGI_ADAPTER_DESC desc = {0};
    void *adapter_3;
    if (adapter && FAILED(COM_CALL(adapter, GetDesc, &desc)))
        desc = (DXGI_ADAPTER_DESC){0};
    if (adapter && SUCCEEDED(COM_CALL(adapter, QueryInterface, ID_ADAPTER_3, &adapter_3)))
        d3d12->adapter = adapter_3;
    if (!given)
        com_release(adapter);
    watch_budgets(d3d12);

    driver_budget reported[BERTH_MAX_HEAPS] = {0};
    berth__d3d12_read_budgets(&d3d12->base, reported);
    uint64_t system = (uint64_t)desc.DedicatedSystemMemory + desc.SharedSystemMemory;
    d3d12->traits.local_size = heap_size(desc.DedicatedVideoMemory + (d3d12->traits.uma ? system : 0), reported[0]);
    d3d12->traits.non_local_size = heap_size(system, reported[1]);

    size_t length = 0;
    for (; length < COUNT_OF(desc.Description) && desc.Description[length]; length++)
        name[length] = (char)((uint32_t)desc.Description[length] < 0x80 ? desc.Description[length] : '?');
    snprintf(name + length, 256 - length, "%s", length ? "" : "Direct3D 12 device");
}
