/* A buffer and a texture on Direct3D 12, from C: create, write, read back, destroy. Link with d3d12. */
#define COBJMACROS
#define INITGUID
#include <berth/berth.h>
#include <berth/d3d12.h>

#include <stdio.h>
#include <string.h>

static void print_message(void *user, berth_severity severity, const char *message) {
    (void)user;
    fprintf(stderr, "%s: %s\n", severity == BERTH_SEVERITY_ERROR ? "error" : "warning", message);
}

static bool use_a_buffer(berth_manager *gpu) {
    static const float triangle[] = {0, 1, 1, -1, -1, -1};
    berth_buffer mesh;
    berth_buffer_desc desc = {.size = sizeof triangle, .usage = BERTH_BUFFER_VERTEX, .name = "triangle"};
    if (berth_buffer_create(gpu, &desc, &mesh) != BERTH_OK)
        return false;
    bool written = berth_buffer_write(gpu, mesh, 0, triangle, sizeof triangle) == BERTH_OK;
    ID3D12Resource *native = berth_d3d12_buffer(gpu, mesh); /* no reference is added */
    printf("the triangle is at GPU address %#llx\n", (unsigned long long)ID3D12Resource_GetGPUVirtualAddress(native));
    berth_buffer_destroy(gpu, mesh);
    return written;
}

static bool use_a_texture(berth_manager *gpu) {
    static const uint32_t checker[4] = {0xFFFFFFFF, 0xFF000000, 0xFF000000, 0xFFFFFFFF};
    uint32_t seen[4];
    berth_texture texture;
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8G8B8A8_SRGB, .width = 2, .height = 2},
                               .name = "checker"};
    if (berth_texture_create(gpu, &desc, &texture) != BERTH_OK)
        return false;
    bool same = berth_texture_write(gpu, texture, 0, 0, checker, sizeof checker) == BERTH_OK &&
                berth_texture_read(gpu, texture, 0, 0, seen, sizeof seen) == BERTH_OK &&
                !memcmp(seen, checker, sizeof seen);
    printf("the checker read back %s\n", same ? "the same" : "wrong");
    berth_texture_destroy(gpu, texture);
    return same;
}

int main(void) {
    ID3D12Device *device;
    ID3D12CommandQueue *queue;
    if (FAILED(D3D12CreateDevice(NULL, D3D_FEATURE_LEVEL_11_0, &IID_ID3D12Device, (void **)&device)) ||
        FAILED(ID3D12Device_CreateCommandQueue(device, &(D3D12_COMMAND_QUEUE_DESC){0}, &IID_ID3D12CommandQueue,
                                               (void **)&queue))) {
        fputs("there is no Direct3D 12 device\n", stderr);
        return 1;
    }

    berth_manager *gpu;
    berth_d3d12_desc desc = {
        .device = device, .queues[BERTH_QUEUE_GRAPHICS] = queue, .config.log.write = print_message};
    bool worked = berth_d3d12_create(&desc, &gpu) == BERTH_OK && use_a_buffer(gpu) && use_a_texture(gpu);
    berth_destroy(gpu);

    ID3D12CommandQueue_Release(queue);
    ID3D12Device_Release(device);
    return worked ? 0 : 1;
}
