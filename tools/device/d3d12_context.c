/* Loads the Direct3D 12 runtime and creates a device and its direct, compute and copy queues. */
#include "backend/d3d12/com.h"

#include "device/d3d12_context.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/platform.h"

#ifdef _WIN32
#define RUNTIME "d3d12.dll"
#else
#define RUNTIME "libvkd3d-utils.so.1"
#endif

#define ID_DEBUG COM_ID(0x344488b7, 0x6846, 0x474b, 0xb9, 0x89, 0xf0, 0x27, 0x44, 0x82, 0x45, 0xe0)
#define ID_DEVICE COM_ID(0x189819f1, 0x1db6, 0x4b57, 0xbe, 0x54, 0x18, 0x21, 0x33, 0x9b, 0x85, 0xf7)
#define ID_INFO_QUEUE COM_ID(0x0742a90b, 0xc387, 0x483f, 0xb9, 0x46, 0x30, 0xa7, 0xe4, 0xe6, 0x14, 0x58)
#define ID_QUEUE COM_ID(0x0ec870a6, 0x5d7e, 0x4c22, 0x8c, 0xfc, 0x5b, 0xaa, 0xe0, 0x76, 0x16, 0xed)

static void enable_debug_layer(void *runtime) {
    PFN_D3D12_GET_DEBUG_INTERFACE get =
        (PFN_D3D12_GET_DEBUG_INTERFACE)berth__library_function(runtime, "D3D12GetDebugInterface");
    void *debug;
    if (get && SUCCEEDED(get(ID_DEBUG, &debug))) {
        COM_CALL0((ID3D12Debug *)debug, EnableDebugLayer);
        com_release(debug);
    } else {
        fputs("berth: this Direct3D 12 runtime has no debug layer, so only COM references are checked\n", stderr);
    }
}

bool d3d12_context_open(berth_d3d12_desc *context, bool validate, problem *why) {
    *context = (berth_d3d12_desc){0};
    /* The library is never closed, because drivers leave threads and exit handlers behind. */
    void *runtime = berth__library_open(RUNTIME);
    PFN_D3D12_CREATE_DEVICE create =
        runtime ? (PFN_D3D12_CREATE_DEVICE)berth__library_function(runtime, "D3D12CreateDevice") : NULL;
    if (!create)
        return PROBLEM(why,
                       "cannot load " RUNTIME ": install it (on Debian: libvkd3d-utils1), or use --device d3d12-tier2");
    if (validate)
        enable_debug_layer(runtime);
    void *made;
    HRESULT result = create(NULL, D3D_FEATURE_LEVEL_11_0, ID_DEVICE, &made);
    if (FAILED(result))
        return PROBLEM(why, "no GPU here has Direct3D 12 (HRESULT 0x%08X): use --device d3d12-tier2", (unsigned)result);
    context->device = made;
    static const D3D12_COMMAND_LIST_TYPE types[] = {D3D12_COMMAND_LIST_TYPE_DIRECT, D3D12_COMMAND_LIST_TYPE_COMPUTE,
                                                    D3D12_COMMAND_LIST_TYPE_COPY};
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++) {
        D3D12_COMMAND_QUEUE_DESC desc = {.Type = types[queue]};
        result = COM_CALL(context->device, CreateCommandQueue, &desc, ID_QUEUE, &made);
        if (FAILED(result))
            return PROBLEM(why, "cannot create a Direct3D 12 queue (HRESULT 0x%08X)", (unsigned)result);
        context->queues[queue] = made;
    }
    return true;
}

static uint64_t print_debug_errors(ID3D12InfoQueue *messages) {
    uint64_t errors = 0;
    for (UINT64 index = 0; index < COM_CALL0(messages, GetNumStoredMessages); index++) {
        SIZE_T size = 0;
        COM_CALL(messages, GetMessage, index, NULL, &size);
        D3D12_MESSAGE *message = allocate_or_exit(1, size + sizeof *message);
        if (SUCCEEDED(COM_CALL(messages, GetMessage, index, message, &size)) &&
            message->Severity <= D3D12_MESSAGE_SEVERITY_ERROR) {
            fprintf(stderr, "d3d12: %s\n", message->pDescription);
            errors++;
        }
        free(message);
    }
    com_release(messages);
    return errors;
}

uint64_t d3d12_context_close(berth_d3d12_desc *context) {
    void *messages;
    uint64_t complaints = 0;
    if (context->device && SUCCEEDED(COM_CALL(context->device, QueryInterface, ID_INFO_QUEUE, &messages)))
        complaints = print_debug_errors(messages);
    for (int queue = 0; queue < BERTH_QUEUE_COUNT; queue++)
        complaints += com_release(context->queues[queue]);
    complaints += com_release(context->adapter);
    return complaints + com_release(context->device);
}
