/* Shows Berth on Direct3D 12 in C: uploads a mesh and a texture, draws a few frames, and checks the pixels.
 *
 * The engine makes the device, the pipeline and the command lists. Berth makes the resources, descriptors and barriers.
 * Link with d3d12 and d3dcompiler. Wine 8 needs a Vulkan driver with descriptor indexing, or all pixels are black. */
#define COBJMACROS
#define INITGUID
#include <berth/berth.h>
#include <berth/d3d12.h>

#include <d3dcompiler.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The target is this many pixels wide, so that each of the picture's four texels covers many pixels. */
#define SIDE 64
/* There are more frames than frames in flight, so that each command allocator is reused. */
#define FRAMES 4
#define FRAMES_IN_FLIGHT 2

/* BERTH_OK and S_OK are both 0. */
#define CHECK(call) require((call) == 0, #call " failed")

static const char shaders[] = "Texture2D picture : register(t0);\n"
                              "SamplerState nearest : register(s0);\n"
                              "cbuffer constants : register(b0) { float4 tint; };\n"
                              "struct corner { float4 position : SV_Position; float2 uv : TEXCOORD; };\n"
                              "corner place(float2 uv : TEXCOORD) {\n"
                              "    corner result;\n"
                              "    result.position = float4(uv.x * 2 - 1, 1 - uv.y * 2, 0, 1);\n"
                              "    result.uv = uv;\n"
                              "    return result;\n"
                              "}\n"
                              "float4 shade(corner at) : SV_Target { return picture.Sample(nearest, at.uv) * tint; }\n";

static const float triangle[3][2] = {{0, 0}, {2, 0}, {0, 2}}; /* the triangle covers the whole target */
static const uint32_t texels[2][2] = {{0xFF102030, 0xFF405060}, {0xFF708090, 0xFFA0B0C0}};
/* Each frame has its own tint. `kept_bits` holds the bits of a texel that each tint keeps. */
static const float tints[FRAMES][4] = {{1, 1, 1, 1}, {1, 0, 0, 1}, {0, 1, 0, 1}, {0, 0, 1, 1}};
static const uint32_t kept_bits[FRAMES] = {0xFFFFFFFF, 0xFF0000FF, 0xFF00FF00, 0xFFFF0000};

typedef struct engine {
    ID3D12Device *device;
    ID3D12CommandQueue *queue;
    ID3D12CommandAllocator *allocators[FRAMES_IN_FLIGHT];
    ID3D12GraphicsCommandList *list;
    ID3D12RootSignature *signature;
    ID3D12PipelineState *pipeline;
    berth_manager *gpu;
    berth_frame_cursor cursor;
} engine;

typedef struct scene {
    berth_buffer mesh;
    berth_texture picture, target;
    berth_view picture_view, target_view;
    berth_sampler nearest;
} scene;

static void require(bool holds, const char *otherwise) {
    if (holds)
        return;
    fprintf(stderr, "%s\n", otherwise);
    exit(1);
}

static void print_message(void *user, berth_severity severity, const char *message) {
    (void)user;
    fprintf(stderr, "%s: %s\n", severity == BERTH_SEVERITY_ERROR ? "error" : "warning", message);
}

/* Berth's part */

static scene create_scene(berth_manager *gpu) {
    scene made;
    berth_buffer_desc mesh = {.size = sizeof triangle, .usage = BERTH_BUFFER_VERTEX, .data = triangle, .name = "mesh"};
    berth_texture_desc picture = {.shape = {.format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 2, .height = 2},
                                  .data = texels,
                                  .data_size = sizeof texels,
                                  .name = "picture"};
    berth_texture_desc target = {.shape = {.format = BERTH_FORMAT_R8G8B8A8_UNORM,
                                           .width = SIDE,
                                           .height = SIDE,
                                           .usage = BERTH_TEXTURE_COLOR_TARGET},
                                 .clear.given = true,
                                 .name = "target"};
    CHECK(berth_buffer_create(gpu, &mesh, &made.mesh));
    CHECK(berth_texture_create(gpu, &picture, &made.picture));
    CHECK(berth_texture_create(gpu, &target, &made.target));
    CHECK(berth_view_create(gpu, &(berth_view_desc){.texture = made.picture}, &made.picture_view));
    CHECK(berth_view_create(gpu, &(berth_view_desc){.texture = made.target, .use = BERTH_USE_COLOR_TARGET},
                            &made.target_view));
    CHECK(berth_sampler_create(gpu, &(berth_sampler_desc){.magnify = BERTH_FILTER_NEAREST}, &made.nearest));
    return made;
}

/* Berth keeps each object until the GPU has finished with it. Destroying a resource also destroys its views. */
static void destroy_scene(berth_manager *gpu, const scene *old) {
    CHECK(berth_sampler_destroy(gpu, old->nearest));
    CHECK(berth_texture_destroy(gpu, old->target));
    CHECK(berth_texture_destroy(gpu, old->picture));
    CHECK(berth_buffer_destroy(gpu, old->mesh));
}

static void draw(engine *self, const scene *what, const float tint[4]) {
    berth_manager *gpu = self->gpu;
    ID3D12GraphicsCommandList *list = self->list;

    /* Declare what the pass uses, and Berth records the barriers. */
    berth_recorder recorder;
    CHECK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, list, &recorder));
    berth_use_desc uses[] = {{.buffer = what->mesh, .use = BERTH_USE_VERTEX},
                             {.texture = what->picture, .use = BERTH_USE_PIXEL_READ},
                             {.texture = what->target, .use = BERTH_USE_COLOR_TARGET, .flags = BERTH_USE_DISCARD}};
    CHECK(berth_pass(gpu, recorder, uses, ARRAYSIZE(uses)));

    /* The constants and the table of descriptors are valid only in this frame. */
    berth_frame_range constants;
    CHECK(berth_frame_alloc(gpu, &self->cursor, sizeof(float[4]), 0, &constants));
    memcpy(constants.pointer, tint, sizeof(float[4]));
    berth_table_entry entries[] = {
        {.view = what->picture_view},
        {.constants = constants.buffer, .offset = constants.offset, .size = sizeof(float[4])}};
    berth_table table;
    CHECK(berth_table_create(gpu, entries, ARRAYSIZE(entries), &table));

    ID3D12DescriptorHeap *heaps[2];
    CHECK(berth_d3d12_heaps(gpu, heaps));
    berth_buffer_info mesh;
    CHECK(berth_buffer_get(gpu, what->mesh, &mesh));
    D3D12_VERTEX_BUFFER_VIEW vertices = {mesh.address, sizeof triangle, sizeof triangle[0]};
    D3D12_CPU_DESCRIPTOR_HANDLE target = {berth_d3d12_view(gpu, what->target_view)};
    D3D12_GPU_DESCRIPTOR_HANDLE views = {table.native};
    D3D12_GPU_DESCRIPTOR_HANDLE sampler = {berth_d3d12_sampler(gpu, what->nearest)};

    ID3D12GraphicsCommandList_SetDescriptorHeaps(list, 2, heaps);
    ID3D12GraphicsCommandList_SetGraphicsRootSignature(list, self->signature);
    ID3D12GraphicsCommandList_SetGraphicsRootDescriptorTable(list, 0, views);
    ID3D12GraphicsCommandList_SetGraphicsRootDescriptorTable(list, 1, sampler);
    ID3D12GraphicsCommandList_IASetPrimitiveTopology(list, D3D_PRIMITIVE_TOPOLOGY_TRIANGLELIST);
    ID3D12GraphicsCommandList_IASetVertexBuffers(list, 0, 1, &vertices);
    ID3D12GraphicsCommandList_RSSetViewports(list, 1, (&(D3D12_VIEWPORT){0, 0, SIDE, SIDE, 0, 1}));
    ID3D12GraphicsCommandList_RSSetScissorRects(list, 1, (&(D3D12_RECT){0, 0, SIDE, SIDE}));
    ID3D12GraphicsCommandList_OMSetRenderTargets(list, 1, &target, FALSE, NULL);
    ID3D12GraphicsCommandList_ClearRenderTargetView(list, target, (float[4]){0}, 0, NULL);
    ID3D12GraphicsCommandList_DrawInstanced(list, 3, 1, 0, 0);
}

/* Returns without waiting for this frame. `pixels` holds the picture once the ticket is complete. */
static berth_ticket run_frame(engine *self, const scene *what, uint32_t frame, uint32_t pixels[SIDE][SIDE]) {
    /* This call waits for the frame that last used the command allocator. */
    CHECK(berth_frame_begin(self->gpu, BERTH_FOREVER));
    ID3D12CommandAllocator *allocator = self->allocators[frame % FRAMES_IN_FLIGHT];
    CHECK(ID3D12CommandAllocator_Reset(allocator));
    CHECK(ID3D12GraphicsCommandList_Reset(self->list, allocator, self->pipeline));
    draw(self, what, tints[frame]);
    CHECK(ID3D12GraphicsCommandList_Close(self->list));

    /* The uploads go ahead of the list, and the readback after it, each with its barriers. */
    CHECK(berth_submit(self->gpu, &(berth_submit_desc){.list_count = 1, .lists = &self->list}, NULL));
    berth_ticket ticket;
    berth_transfer_desc all = {.texture = what->target, .size = sizeof(uint32_t[SIDE][SIDE])};
    CHECK(berth_readback(self->gpu, &all, pixels, &ticket));
    CHECK(berth_frame_end(self->gpu, NULL));
    return ticket;
}

/* Plain Direct3D 12 */

static ID3DBlob *compile(const char *function, const char *profile) {
    ID3DBlob *code, *errors = NULL;
    HRESULT result =
        D3DCompile(shaders, strlen(shaders), "shaders", NULL, NULL, function, profile, 0, 0, &code, &errors);
    if (errors) {
        fputs(ID3D10Blob_GetBufferPointer(errors), stderr);
        ID3D10Blob_Release(errors);
    }
    require(SUCCEEDED(result), "a shader did not compile");
    return code;
}

/* Root table 0 matches the entries that draw() gives. A sampler is a table by itself. */
static void create_signature(engine *self) {
    D3D12_DESCRIPTOR_RANGE views[] = {
        {.RangeType = D3D12_DESCRIPTOR_RANGE_TYPE_SRV, .NumDescriptors = 1},
        {.RangeType = D3D12_DESCRIPTOR_RANGE_TYPE_CBV, .NumDescriptors = 1, .OffsetInDescriptorsFromTableStart = 1}};
    D3D12_DESCRIPTOR_RANGE sampler = {.RangeType = D3D12_DESCRIPTOR_RANGE_TYPE_SAMPLER, .NumDescriptors = 1};
    D3D12_ROOT_PARAMETER tables[] = {{.DescriptorTable = {2, views}}, {.DescriptorTable = {1, &sampler}}};
    D3D12_ROOT_SIGNATURE_DESC desc = {.NumParameters = 2,
                                      .pParameters = tables,
                                      .Flags = D3D12_ROOT_SIGNATURE_FLAG_ALLOW_INPUT_ASSEMBLER_INPUT_LAYOUT};
    ID3DBlob *blob;
    CHECK(D3D12SerializeRootSignature(&desc, D3D_ROOT_SIGNATURE_VERSION_1, &blob, NULL));
    CHECK(ID3D12Device_CreateRootSignature(self->device, 0, ID3D10Blob_GetBufferPointer(blob),
                                           ID3D10Blob_GetBufferSize(blob), &IID_ID3D12RootSignature,
                                           (void **)&self->signature));
    ID3D10Blob_Release(blob);
}

static void create_pipeline(engine *self) {
    ID3DBlob *vertex = compile("place", "vs_5_0");
    ID3DBlob *pixel = compile("shade", "ps_5_0");
    D3D12_INPUT_ELEMENT_DESC uv = {.SemanticName = "TEXCOORD", .Format = DXGI_FORMAT_R32G32_FLOAT};
    D3D12_GRAPHICS_PIPELINE_STATE_DESC desc = {
        .pRootSignature = self->signature,
        .VS = {ID3D10Blob_GetBufferPointer(vertex), ID3D10Blob_GetBufferSize(vertex)},
        .PS = {ID3D10Blob_GetBufferPointer(pixel), ID3D10Blob_GetBufferSize(pixel)},
        .BlendState.RenderTarget[0].RenderTargetWriteMask = D3D12_COLOR_WRITE_ENABLE_ALL,
        .SampleMask = UINT32_MAX,
        .RasterizerState = {.FillMode = D3D12_FILL_MODE_SOLID, .CullMode = D3D12_CULL_MODE_NONE},
        .InputLayout = {&uv, 1},
        .PrimitiveTopologyType = D3D12_PRIMITIVE_TOPOLOGY_TYPE_TRIANGLE,
        .NumRenderTargets = 1,
        .RTVFormats = {DXGI_FORMAT_R8G8B8A8_UNORM},
        .SampleDesc.Count = 1};
    CHECK(ID3D12Device_CreateGraphicsPipelineState(self->device, &desc, &IID_ID3D12PipelineState,
                                                   (void **)&self->pipeline));
    ID3D10Blob_Release(vertex);
    ID3D10Blob_Release(pixel);
}

static void open_device(engine *self) {
    require(SUCCEEDED(D3D12CreateDevice(NULL, D3D_FEATURE_LEVEL_11_0, &IID_ID3D12Device, (void **)&self->device)),
            "there is no Direct3D 12 device");
    CHECK(ID3D12Device_CreateCommandQueue(self->device, &(D3D12_COMMAND_QUEUE_DESC){0}, &IID_ID3D12CommandQueue,
                                          (void **)&self->queue));
    for (uint32_t index = 0; index < FRAMES_IN_FLIGHT; index++)
        CHECK(ID3D12Device_CreateCommandAllocator(self->device, D3D12_COMMAND_LIST_TYPE_DIRECT,
                                                  &IID_ID3D12CommandAllocator, (void **)&self->allocators[index]));
    CHECK(ID3D12Device_CreateCommandList(self->device, 0, D3D12_COMMAND_LIST_TYPE_DIRECT, self->allocators[0], NULL,
                                         &IID_ID3D12GraphicsCommandList, (void **)&self->list));
    CHECK(ID3D12GraphicsCommandList_Close(self->list));
    create_signature(self);
    create_pipeline(self);
}

static void close_device(engine *self) {
    ID3D12PipelineState_Release(self->pipeline);
    ID3D12RootSignature_Release(self->signature);
    ID3D12GraphicsCommandList_Release(self->list);
    for (uint32_t index = 0; index < FRAMES_IN_FLIGHT; index++)
        ID3D12CommandAllocator_Release(self->allocators[index]);
    ID3D12CommandQueue_Release(self->queue);
    ID3D12Device_Release(self->device);
}

int main(void) {
    engine self = {0};
    open_device(&self);
    berth_d3d12_desc desc = {.device = self.device,
                             .queues[BERTH_QUEUE_GRAPHICS] = self.queue,
                             .config = {.log.write = print_message, .frames_in_flight = FRAMES_IN_FLIGHT}};
    CHECK(berth_d3d12_create(&desc, &self.gpu));

    static uint32_t pixels[FRAMES][SIDE][SIDE];
    berth_ticket tickets[FRAMES];
    scene what = create_scene(self.gpu);
    for (uint32_t frame = 0; frame < FRAMES; frame++)
        tickets[frame] = run_frame(&self, &what, frame, pixels[frame]);
    destroy_scene(self.gpu, &what);

    unsigned wrong = 0;
    for (uint32_t frame = 0; frame < FRAMES; frame++) {
        CHECK(berth_ticket_wait(self.gpu, tickets[frame], BERTH_FOREVER));
        for (uint32_t y = 0; y < SIDE; y++)
            for (uint32_t x = 0; x < SIDE; x++)
                wrong += pixels[frame][y][x] != (texels[y * 2 / SIDE][x * 2 / SIDE] & kept_bits[frame]);
    }
    printf("%d frames of %d x %d pixels read back: %u wrong\n", FRAMES, SIDE, SIDE, wrong);

    berth_destroy(self.gpu);
    close_device(&self);
    return wrong ? 1 : 0;
}
