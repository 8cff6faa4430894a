/* Every pair of uses, on each kind of resource and queue, gets a barrier that is legal, sufficient and no wider than it
 * needs. Vulkan runs the real commands under the validation layer. The fake and the simulated device judge what the
 * commands would do, and the real Direct3D 12 runtimes get only the barriers. */
#include "support/fake_d3d12/fake_d3d12.h"

#include "backend/vulkan/vulkan_backend.h"
#include "barrier/operations.h"
#include "memory/context/context.h"

#define GPU (target_fixture()->gpu)
#define VK(name) VULKAN_FUNCTION(&target_fixture()->vulkan, vk##name)
#define BACKEND (target_fixture()->backend)
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM
#define STAGE(name) VK_PIPELINE_STAGE_2_##name##_BIT

typedef struct step {
    const operation *what;
    berth_queue queue;
} step;

/* How the second use of a pair comes after the first. */
typedef enum joint {
    JOINT_SAME_LIST,
    JOINT_SPLIT,
    JOINT_NEXT_LIST,
    JOINT_HAND_OVER,
    JOINT_COUNT,
} joint;

static uint64_t barrier_stages;
static uint32_t barrier_calls;
static PFN_vkCmdPipelineBarrier2 real_barrier_2;
static PFN_vkCmdPipelineBarrier real_barrier;
static berth_pool structures;

static VKAPI_ATTR void VKAPI_CALL watch_barrier_2(VkCommandBuffer list, const VkDependencyInfo *all) {
    for (uint32_t index = 0; index < all->memoryBarrierCount; index++)
        barrier_stages |= all->pMemoryBarriers[index].srcStageMask | all->pMemoryBarriers[index].dstStageMask;
    for (uint32_t index = 0; index < all->imageMemoryBarrierCount; index++)
        barrier_stages |= all->pImageMemoryBarriers[index].srcStageMask | all->pImageMemoryBarriers[index].dstStageMask;
    barrier_calls++;
    real_barrier_2(list, all);
}

static VKAPI_ATTR void VKAPI_CALL watch_barrier(VkCommandBuffer list, VkPipelineStageFlags before,
                                                VkPipelineStageFlags after, VkDependencyFlags flags,
                                                uint32_t memory_count, const VkMemoryBarrier *memory,
                                                uint32_t buffer_count, const VkBufferMemoryBarrier *buffers,
                                                uint32_t image_count, const VkImageMemoryBarrier *images) {
    barrier_stages |= before | after;
    barrier_calls++;
    real_barrier(list, before, after, flags, memory_count, memory, buffer_count, buffers, image_count, images);
}

static void open_target(void) {
    /* The shim would only repeat what the validation layer under it does here. */
    if (target_is_shimmed())
        skip();
    operations_vulkan_request_features();
    target_open(watched_config());
    if (BACKEND == FIXTURE_BACKEND_VULKAN) {
        vulkan_functions *vk = &vulkan_of(GPU->device.driver)->vk;
        real_barrier = vk->CmdPipelineBarrier;
        real_barrier_2 = vk->CmdPipelineBarrier2;
        vk->CmdPipelineBarrier = watch_barrier;
        vk->CmdPipelineBarrier2 = real_barrier_2 ? watch_barrier_2 : NULL;
    }
    berth_pool_desc desc = {"structures", .size = BERTH_MIB(1), .buffer_usage = BERTH_BUFFER_ACCELERATION};
    structures = (berth_pool){0};
    if (berth_device_get(GPU)->acceleration_structures)
        OK(berth_pool_create(GPU, &desc, &structures));
}

static void close_target(void) {
    if (BACKEND == FIXTURE_BACKEND_VULKAN)
        operations_vulkan_close();
    if (structures.id)
        OK(berth_pool_destroy(GPU, structures));
    OK(berth_wait_idle(GPU, BERTH_FOREVER));
    berth_trim(GPU);
    target_abandon();
}

static uint64_t complaints(void) {
    return BACKEND == FIXTURE_BACKEND_VULKAN ? load_u32(&target_fixture()->vulkan.validation_messages)
           : target_is_faked()               ? fake.violations
                                             : watch.violations;
}

static berth_texture_shape shape_for(operand_kind kind) {
    bool is_depth = kind & (ON_DEPTH | ON_DEPTH_SAMPLES | ON_SAMPLED_DEPTH);
    berth_texture_shape shape = {.format = is_depth ? BERTH_FORMAT_D32_SFLOAT : RGBA,
                                 OPERAND_SIDE,
                                 OPERAND_SIDE,
                                 .samples = kind & (ON_COLOR_SAMPLES | ON_DEPTH_SAMPLES) ? 4 : 1,
                                 BERTH_TEXTURE_SAMPLED};
    shape.usage |= kind == ON_SAMPLED_DEPTH ? 0 : is_depth ? BERTH_TEXTURE_DEPTH_TARGET : BERTH_TEXTURE_COLOR_TARGET;
    shape.usage |= kind & (ON_COLOR | ON_SIMULTANEOUS) ? BERTH_TEXTURE_STORAGE : 0;
    return shape;
}

static operand create_operand(operand_kind kind) {
    operand made = {kind, .shape = shape_for(kind)};
    berth_buffer_desc buffer = {BERTH_KIB(256), BERTH_BUFFER_ADDRESS - 1};
    berth_texture_desc texture = {made.shape};
    D3D12_RESOURCE_DESC simultaneous = {D3D12_RESOURCE_DIMENSION_TEXTURE2D,
                                        0,
                                        OPERAND_SIDE,
                                        OPERAND_SIDE,
                                        1,
                                        1,
                                        DXGI_FORMAT_R8G8B8A8_UNORM,
                                        {1, 0},
                                        0,
                                        D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET |
                                            D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS |
                                            D3D12_RESOURCE_FLAG_ALLOW_SIMULTANEOUS_ACCESS};
    texture = kind == ON_SIMULTANEOUS ? berth_d3d12_texture_desc(&simultaneous) : texture;
    /* An alignment that suits scratch space and views alike. */
    buffer.memory.flags = structures.id && BACKEND == FIXTURE_BACKEND_VULKAN ? BERTH_MEMORY_DEDICATED : 0;
    buffer.usage |= structures.id ? BERTH_BUFFER_BUILD_INPUT | BERTH_BUFFER_SCRATCH : 0;
    if (kind == ON_BUFFER)
        OK(berth_buffer_create(GPU, &buffer, &made.named.buffer));
    else if (kind == ON_STRUCTURE)
        OK(berth_acceleration_create(GPU, &(berth_acceleration_desc){structures, BERTH_KIB(64)},
                                     &made.named.structure));
    else
        OK(berth_texture_create(GPU, &texture, &made.named.texture));
    return made;
}

static void destroy_operand(const operand *on) {
    OK(on->named.buffer.id    ? berth_buffer_destroy(GPU, on->named.buffer)
       : on->named.texture.id ? berth_texture_destroy(GPU, on->named.texture)
                              : berth_acceleration_destroy(GPU, on->named.structure));
}

static bool target_runs(const operation *what, operand_kind kind) {
    uint32_t features = target_fixture()->vulkan.desc.features;
    if (!(what->kinds & kind) || (what->traces_rays && !structures.id))
        return false;
    if (BACKEND == FIXTURE_BACKEND_VULKAN && what->command == COMMAND_RAY_SHADER)
        return features & BERTH_VULKAN_RAY_TRACING_PIPELINE;
    return what->use == BERTH_USE_HOST_READ ||
           (berth_device_get(GPU)->api == BERTH_API_VULKAN ? what->command : what->state);
}

/* Each operation on each queue of its own that can run it. */
static uint32_t list_steps(operand_kind kind, step *steps) {
    uint32_t count = 0;
    for (const operation *what = operations; what < operations + operation_count; what++)
        for (berth_queue queue = 0; queue <= what->last_queue && target_runs(what, kind); queue++)
            if (GPU->device.driver->serving[queue] == queue)
                steps[count++] = (step){what, queue};
    return count;
}

typedef struct open_list {
    engine_list list;
    berth_recorder recorder;
} open_list;

static void begin(open_list *made, berth_queue queue) {
    engine_list_begin(&made->list, queue);
    OK(berth_recorder_begin(GPU, queue, made->list.native, &made->recorder));
}

static void submit(open_list *done) {
    engine_list_end(&done->list);
    OK(berth_submit(GPU, &(berth_submit_desc){done->list.queue, 1, &done->list.native}, NULL));
}

static berth_use_desc use_of(const operand *on, const operation *what) {
    berth_use_desc use = on->named;
    use.use = what->use;
    return use;
}

static void declare(const open_list *in, const operand *on, const operation *what) {
    berth_use_desc use = use_of(on, what);
    OK(berth_pass(GPU, in->recorder, &use, 1));
}

static void perform(open_list *in, const operand *on, const operation *what) {
    declare(in, on, what);
    operation_record(&in->list, in->recorder, what, on);
}

static void finish_frame(open_list *lists, uint32_t count, const operand *on) {
    destroy_operand(on);
    OK(berth_frame_end(GPU, NULL));
    OK(berth_wait_idle(GPU, BERTH_FOREVER));
    for (uint32_t index = 0; index < count; index++)
        engine_list_free(&lists[index].list);
}

/* The stages that a barrier may name for a use. A buffer is made ready for all its reads at once, and tested depth for
 * sampling. */
static uint64_t widest_on_vulkan(uint32_t use, operand_kind kind) {
    uint64_t shaders = STAGE(PRE_RASTERIZATION_SHADERS) | STAGE(COMPUTE_SHADER) | STAGE(FRAGMENT_SHADER) |
                       VK_PIPELINE_STAGE_2_RAY_TRACING_SHADER_BIT_KHR | (real_barrier_2 ? 0 : STAGE(ALL_GRAPHICS));
    uint64_t build = VK_PIPELINE_STAGE_2_ACCELERATION_STRUCTURE_BUILD_BIT_KHR;
    uint64_t depth = STAGE(EARLY_FRAGMENT_TESTS) | STAGE(LATE_FRAGMENT_TESTS);
    if (use & (BERTH_USE_GENERAL | BERTH_USE_STRUCTURE_READ))
        return UINT64_MAX;
    if (kind == ON_BUFFER && (use & READ_USES))
        return shaders | build | STAGE(VERTEX_INPUT) | STAGE(DRAW_INDIRECT) | STAGE(TRANSFER) | STAGE(HOST);
    return use == BERTH_USE_PIXEL_READ                                 ? STAGE(FRAGMENT_SHADER)
           : use & (BERTH_USE_NON_PIXEL_READ | BERTH_USE_SHADER_WRITE) ? shaders
           : use == BERTH_USE_COLOR_TARGET                             ? STAGE(COLOR_ATTACHMENT_OUTPUT)
           : use == BERTH_USE_DEPTH_TARGET                             ? depth | STAGE(COLOR_ATTACHMENT_OUTPUT)
           : use == BERTH_USE_DEPTH_READ                               ? depth | STAGE(FRAGMENT_SHADER)
           : use & (BERTH_USE_SCRATCH | BERTH_USE_STRUCTURE_WRITE)     ? build
                                                                       : STAGE(TRANSFER);
}

static void declare_narrowly(const open_list *in, const operand *on, const operation *first, const operation *second) {
    uint64_t calls_before = barrier_calls + fake.barrier_calls;
    barrier_stages = fake.barrier_syncs = 0;
    declare(in, on, second);
    uint32_t both = first->use | second->use;
    bool stores_depth = BACKEND == FIXTURE_BACKEND_VULKAN && both == BERTH_USE_DEPTH_READ;
    bool is_needless = first->use == second->use && (both & READ_USES) && !stores_depth &&
                       barrier_calls + fake.barrier_calls > calls_before;
    bool is_wide =
        (barrier_stages & ~(widest_on_vulkan(first->use, on->kind) | widest_on_vulkan(second->use, on->kind))) ||
        ((fake.barrier_syncs & D3D12_BARRIER_SYNC_ALL) && !(both & (BERTH_USE_GENERAL | BERTH_USE_HOST_READ)));
    if (is_needless || is_wide)
        fail_msg("\"%s\" after \"%s\" has a barrier that is %s", second->name, first->name,
                 is_wide ? "too wide" : "not needed");
}

static void run_pair(operand_kind kind, step initial, step first, step second, joint how) {
    open_list lists[3];
    OK(berth_frame_begin(GPU, BERTH_FOREVER));
    operand on = create_operand(kind);
    berth_use_desc next = use_of(&on, second.what);
    begin(&lists[0], initial.queue);
    perform(&lists[0], &on, initial.what);
    submit(&lists[0]);
    begin(&lists[1], first.queue);
    perform(&lists[1], &on, first.what);
    open_list *last = &lists[how < JOINT_NEXT_LIST ? 1 : 2];
    if (how == JOINT_SPLIT)
        OK(berth_pass_ahead(GPU, last->recorder, &next, 1));
    if (how == JOINT_HAND_OVER)
        OK(berth_hand_over(GPU, lists[1].recorder, second.queue, &next, 1));
    if (last != &lists[1]) {
        submit(&lists[1]);
        begin(last, second.queue);
    }
    if (how == JOINT_SAME_LIST)
        declare_narrowly(last, &on, first.what, second.what);
    else
        declare(last, &on, second.what);
    operation_record(&last->list, last->recorder, second.what, &on);
    submit(last);
    finish_frame(lists, (uint32_t)(last - lists) + 1, &on);
    if (complaints())
        fail_msg("kind %#x, joint %d: \"%s\" on %s, then \"%s\" on %s: %s%s", kind, how, first.what->name,
                 queue_name(first.queue), second.what->name, queue_name(second.queue), fake.first_violation,
                 watch.said);
}

/* It follows no device addresses, and no reads by the CPU. */
static bool is_seen_by_the_layer(const operation *what) {
    return what->command != COMMAND_NONE && what->command != COMMAND_BUILD;
}

/* Split barriers and hand-overs record the same barriers in two halves, so each takes every few pairs. */
#define HALVED_EVERY 5

TEST(every_pair_of_uses_has_a_legal_sufficient_and_narrow_barrier) {
    step steps[128];
    uint32_t pairs = 0;
    open_target();
    for (operand_kind kind = ON_BUFFER; kind <= ON_STRUCTURE; kind *= 2) {
        uint32_t count = kind == ON_SIMULTANEOUS && BACKEND != FIXTURE_BACKEND_D3D12 ? 0 : list_steps(kind, steps);
        for (uint32_t index = 0; index < count * count; index++, pairs++) {
            step first = steps[index / count];
            step second = steps[index % count];
            bool is_one_queue = first.queue == second.queue;
            run_pair(kind, steps[0], first, second, JOINT_NEXT_LIST);
            if (is_one_queue)
                run_pair(kind, steps[0], first, second, JOINT_SAME_LIST);
            /* The layer does not chain an event to a barrier of an earlier list, unless it has seen an access between.
             */
            bool may_halve = BACKEND != FIXTURE_BACKEND_VULKAN || !is_one_queue || is_seen_by_the_layer(first.what);
            if (may_halve && scramble(pairs) % HALVED_EVERY == 0)
                run_pair(kind, steps[0], first, second, is_one_queue ? JOINT_SPLIT : JOINT_HAND_OVER);
        }
    }
    assert_true(pairs > 300);
    close_target();
}

static uint32_t hazards_heard;

static bool hear_hazard(const VkDebugUtilsMessengerCallbackDataEXT *message) {
    hazards_heard += strstr(message->pMessageIdName, "SYNC-HAZARD") != NULL;
    return true;
}

/* Else the test above would prove nothing of an operation. */
TEST(the_referee_sees_each_operation_on_a_buffer_without_its_barrier) {
    step steps[128];
    vulkan_listener previous = target_vulkan_options()->listener;
    target_vulkan_options()->listener = hear_hazard;
    open_target();
    target_vulkan_options()->listener = previous;
    bool has_referee =
        target_is_faked() || (BACKEND == FIXTURE_BACKEND_VULKAN && GPU->device.driver->serving[BERTH_QUEUE_COMPUTE]);
    uint32_t count = has_referee ? list_steps(ON_BUFFER, steps) : 0;
    for (const step *second = steps; second < steps + count; second++) {
        /* The fake takes copies to be in order. */
        if (second->queue || second->what->use == BERTH_USE_HOST_READ ||
            (target_is_faked() ? second->what->use == BERTH_USE_COPY_TO : !is_seen_by_the_layer(second->what)))
            continue;
        open_list list;
        OK(berth_frame_begin(GPU, BERTH_FOREVER));
        operand on = create_operand(ON_BUFFER);
        begin(&list, BERTH_QUEUE_GRAPHICS);
        hazards_heard = 0;
        perform(&list, &on, steps[0].what);

        operation_record(&list.list, list.recorder, second->what, &on);
        submit(&list);
        finish_frame(&list, 1, &on);
        if (!hazards_heard && !fake.violations)
            fail_msg("nothing objects to \"%s\" straight after a copy", second->what->name);
        fake.violations = 0;
    }
    close_target();
    if (!count)
        skip();
}

static const operation *operation_named(const char *name) {
    const operation *what = operations;
    while (strcmp(what->name, name) != 0)
        what++;
    return what;
}

TEST(a_texture_that_no_pass_names_can_be_sampled_after_any_upload) {
    static const uint32_t texels[OPERAND_SIDE * OPERAND_SIDE];
    open_target();
    for (uint32_t form = 0; form < 16; form++) {
        operand on = {ON_COLOR, .shape = {.format = form & 8 ? BERTH_FORMAT_D32_SFLOAT : RGBA,
                                          OPERAND_SIDE,
                                          OPERAND_SIDE,
                                          .layers = form & 1 ? 3 : 1,
                                          form & 2 ? 3 : 1}};
        open_list list;
        OK(berth_frame_begin(GPU, BERTH_FOREVER));
        OK(berth_texture_create(GPU,
                                &(berth_texture_desc){on.shape, .memory.flags = form & 4 ? BERTH_MEMORY_ZEROED : 0},
                                &on.named.texture));
        OK(berth_upload(GPU, &(berth_transfer_desc){.size = sizeof texels, on.named.texture}, texels, NULL));
        begin(&list, BERTH_QUEUE_GRAPHICS);
        /* The simulated device has no promotion out of Direct3D 12's COMMON state. */
        if (BACKEND != FIXTURE_BACKEND_SIM || berth_device_get(GPU)->api == BERTH_API_VULKAN)
            operation_record(&list.list, list.recorder, operation_named("read in a pixel shader"), &on);
        submit(&list);
        finish_frame(&list, 1, &on);
        assert_int_equal(complaints(), 0);
    }
    close_target();
}

#define MAX_SWAP_IMAGES 8

typedef struct swap_chain {
    VkSwapchainKHR native;
    uint32_t count;
    berth_texture images[MAX_SWAP_IMAGES];
} swap_chain;

static swap_chain create_swap_chain(void) {
    const vulkan_context *context = &target_fixture()->vulkan;
    VkSurfaceCapabilitiesKHR limits;
    VkImage natives[MAX_SWAP_IMAGES];
    swap_chain made = {0};
    assert_false(VK(GetPhysicalDeviceSurfaceCapabilitiesKHR)(context->desc.physical_device, context->surface, &limits));
    VkSwapchainCreateInfoKHR info = {VK_STRUCTURE_TYPE_SWAPCHAIN_CREATE_INFO_KHR,
                                     NULL,
                                     0,
                                     context->surface,
                                     limits.minImageCount,
                                     VK_FORMAT_B8G8R8A8_UNORM,
                                     0,
                                     {OPERAND_SIDE, OPERAND_SIDE},
                                     1,
                                     VK_IMAGE_USAGE_TRANSFER_SRC_BIT | VK_IMAGE_USAGE_TRANSFER_DST_BIT |
                                         VK_IMAGE_USAGE_COLOR_ATTACHMENT_BIT,
                                     .preTransform = VK_SURFACE_TRANSFORM_IDENTITY_BIT_KHR,
                                     VK_COMPOSITE_ALPHA_OPAQUE_BIT_KHR,
                                     VK_PRESENT_MODE_FIFO_KHR};
    assert_false(VK(CreateSwapchainKHR)(context->desc.device, &info, NULL, &made.native));
    assert_false(VK(GetSwapchainImagesKHR)(context->desc.device, made.native, &made.count, NULL));
    require(made.count <= MAX_SWAP_IMAGES);
    assert_false(VK(GetSwapchainImagesKHR)(context->desc.device, made.native, &made.count, natives));
    berth_texture_desc desc = {
        {.format = BERTH_FORMAT_B8G8R8A8_UNORM, OPERAND_SIDE, OPERAND_SIDE, .usage = BERTH_TEXTURE_COLOR_TARGET}};
    for (uint32_t index = 0; index < made.count; index++)
        OK(berth_vulkan_texture_import(GPU, natives[index], &desc, &made.images[index]));
    return made;
}

static void present_frame(const swap_chain *chain, berth_queue writer, berth_queue presenter, uint32_t flags,
                          open_list lists[2], VkSemaphore semaphores[2]) {
    const berth_vulkan_desc *desc = &target_fixture()->vulkan.desc;
    uint32_t index;
    for (int each = 0; each < 2; each++)
        assert_false(VK(CreateSemaphore)(
            desc->device, &(VkSemaphoreCreateInfo){VK_STRUCTURE_TYPE_SEMAPHORE_CREATE_INFO}, NULL, &semaphores[each]));
    OK(berth_frame_begin(GPU, BERTH_FOREVER));
    assert_false(
        VK(AcquireNextImageKHR)(desc->device, chain->native, UINT64_MAX, semaphores[0], VK_NULL_HANDLE, &index));
    operand image = {ON_COLOR, {.texture = chain->images[index], .use = BERTH_USE_COPY_TO, flags}};
    begin(&lists[0], writer);
    OK(berth_pass(GPU, lists[0].recorder, &image.named, 1));
    operation_record(&lists[0].list, lists[0].recorder, operation_named("clear as a transfer"), &image);
    engine_list_end(&lists[0].list);
    /* A submission that is refused leaves the semaphore to the next try. */
    void *twice[] = {lists[0].list.native, lists[0].list.native};
    berth_vulkan_semaphores acquired = {.wait = semaphores[0]};
    FAILS(berth_vulkan_submit(GPU, &(berth_submit_desc){writer, 2, twice}, acquired, NULL),
          BERTH_ERROR_INVALID_ARGUMENT, "twice");
    OK(berth_vulkan_submit(GPU, &(berth_submit_desc){writer, 1, twice}, acquired, NULL));
    begin(&lists[1], presenter);
    OK(berth_pass(GPU, lists[1].recorder, &(berth_use_desc){.texture = chain->images[index], .use = BERTH_USE_PRESENT},
                  1));
    engine_list_end(&lists[1].list);
    OK(berth_vulkan_submit(GPU, &(berth_submit_desc){presenter, 1, &lists[1].list.native},
                           (berth_vulkan_semaphores){.signal = semaphores[1]}, NULL));
    VkPresentInfoKHR info = {VK_STRUCTURE_TYPE_PRESENT_INFO_KHR, NULL, 1, &semaphores[1], 1, &chain->native, &index};
    assert_false(VK(QueuePresentKHR)(desc->queues[presenter].queue, &info));
    OK(berth_frame_end(GPU, NULL));
}

TEST(either_queue_writes_a_swap_chain_image_and_either_presents_it) {
    static open_list lists[8 * (MAX_SWAP_IMAGES + 1)][2];
    static VkSemaphore semaphores[COUNT_OF(lists)][2];
    open_target();
    bool has_families =
        BACKEND == FIXTURE_BACKEND_VULKAN && GPU->device.driver->serving[BERTH_QUEUE_COMPUTE] && work_executes();
    close_target();
    if (!has_families)
        skip();
    target_vulkan_options()->surface = true;
    open_target();
    target_vulkan_options()->surface = false;
    VkDevice device = target_fixture()->vulkan.desc.device;
    swap_chain chain = create_swap_chain();
    uint32_t frames = 8 * (chain.count + 1);
    for (uint32_t frame = 0; frame < frames; frame++) {
        uint32_t form = frame / (chain.count + 1);
        present_frame(&chain, form & 1, form >> 1 & 1, form & 4 ? BERTH_USE_DISCARD : 0, lists[frame],
                      semaphores[frame]);
    }
    for (uint32_t index = 0; index < chain.count; index++)
        OK(berth_texture_destroy(GPU, chain.images[index]));
    OK(berth_wait_idle(GPU, BERTH_FOREVER));
    assert_false(VK(DeviceWaitIdle)(device));
    VK(DestroySwapchainKHR)(device, chain.native, NULL);
    for (uint32_t index = 0; index < 2 * frames; index++) {
        engine_list_free(&lists[index / 2][index % 2].list);
        VK(DestroySemaphore)(device, semaphores[index / 2][index % 2], NULL);
    }
    close_target();
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(every_pair_of_uses_has_a_legal_sufficient_and_narrow_barrier),
        CASE(the_referee_sees_each_operation_on_a_buffer_without_its_barrier),
        CASE(a_texture_that_no_pass_names_can_be_sampled_after_any_upload),
        CASE(either_queue_writes_a_swap_chain_image_and_either_presents_it),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
