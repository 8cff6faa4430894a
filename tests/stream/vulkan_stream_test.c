/* Proves that real shaders, in GLSL and in HLSL, can ask for a streamed texture and sample it. Every sample of every
 * frame is compared with the same filter over the source's texels. */
#include <math.h>

#include "support/contents/stream_source.h"
#include "support/target/target.h"

#include <probe_glsl_feedback.h>
#include <probe_glsl_silent.h>
#include <probe_hlsl_feedback.h>
#include <probe_hlsl_silent.h>

#define VK(name) VULKAN_FUNCTION(&target_fixture()->vulkan, name)
#define GROUP 8
#define MAX_PROBES 8192
#define FEEDBACK_WORDS 16384
#define FRAMES_IN_FLIGHT 2
#define FRAMES_TO_LOAD 3
#define TOLERANCE 4 /* of 255: a sampler's weights have 8 bits */

/* As in probe.glsl. */
typedef struct probe {
    float u, v, step;
    uint32_t map;
    float color[4];
    float wanted, level;
    uint32_t resident, unused;
} probe;

typedef enum shader_form {
    ASKING,
    SILENT,
    FORM_COUNT,
} shader_form;

typedef struct shader {
    const uint32_t *code;
    size_t size;
} shader;

static const shader glsl[FORM_COUNT] = {{probe_glsl_feedback, sizeof probe_glsl_feedback},
                                        {probe_glsl_silent, sizeof probe_glsl_silent}};
static const shader hlsl[FORM_COUNT] = {{probe_hlsl_feedback, sizeof probe_hlsl_feedback},
                                        {probe_hlsl_silent, sizeof probe_hlsl_silent}};
static const shader *language;

static berth_manager *gpu;
static berth_streamer streamer;
static berth_buffer probe_buffer;
static berth_view probe_view;
static berth_sampler trilinear;
static VkDevice device;
static VkPipelineLayout layout;
static VkPipeline pipelines[FORM_COUNT];
static VkCommandPool command_pool;
static VkCommandBuffer commands;

static probe probes[MAX_PROBES];
static uint32_t probe_count;

static VkPipeline create_pipeline(shader from) {
    VkShaderModuleCreateInfo module = {VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO, .codeSize = from.size,
                                       .pCode = from.code};
    VkComputePipelineCreateInfo info = {VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO,
                                        .stage = {VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO,
                                                  .stage = VK_SHADER_STAGE_COMPUTE_BIT, .pName = "main"},
                                        .layout = layout};
    VkPipeline made;
    require(!VK(vkCreateShaderModule)(device, &module, NULL, &info.stage.module));
    require(!VK(vkCreateComputePipelines)(device, VK_NULL_HANDLE, 1, &info, NULL, &made));
    VK(vkDestroyShaderModule)(device, info.stage.module, NULL);
    return made;
}

static void create_native_objects(void) {
    const berth_vulkan_desc *vulkan = &target_fixture()->vulkan.desc;
    const berth_slot_kind kinds[] = {BERTH_SLOT_BUFFER, BERTH_SLOT_BUFFER, BERTH_SLOT_TEXTURE, BERTH_SLOT_SAMPLER,
                                     BERTH_SLOT_BUFFER};
    VkDescriptorSetLayout set = berth_vulkan_table_layout(gpu, kinds, COUNT_OF(kinds));
    VkPipelineLayoutCreateInfo sets = {VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO, .setLayoutCount = 1,
                                       .pSetLayouts = &set};
    VkCommandPoolCreateInfo pool = {VK_STRUCTURE_TYPE_COMMAND_POOL_CREATE_INFO, NULL,
                                    VK_COMMAND_POOL_CREATE_RESET_COMMAND_BUFFER_BIT,
                                    vulkan->queues[BERTH_QUEUE_GRAPHICS].family};
    device = vulkan->device;
    require(!VK(vkCreatePipelineLayout)(device, &sets, NULL, &layout));
    require(!VK(vkCreateCommandPool)(device, &pool, NULL, &command_pool));
    VkCommandBufferAllocateInfo one = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_ALLOCATE_INFO, NULL, command_pool, 0, 1};
    require(!VK(vkAllocateCommandBuffers)(device, &one, &commands));
    for (int form = 0; form < FORM_COUNT; form++)
        pipelines[form] = create_pipeline(language[form]);
}

static void open_streamer(uint64_t size) {
    berth_config config = watched_config();
    config.frames_in_flight = FRAMES_IN_FLIGHT;
    gpu = target_open(config);
    OK(berth_streamer_create(gpu, &(berth_streamer_desc){size, BERTH_STREAMER_SHADER_FEEDBACK}, &streamer));
    OK(berth_buffer_create(gpu, &(berth_buffer_desc){sizeof probes, BERTH_BUFFER_SHADER_WRITE}, &probe_buffer));
    OK(berth_view_create(gpu, &(berth_view_desc){probe_buffer, .use = BERTH_USE_SHADER_WRITE}, &probe_view));
    OK(berth_sampler_create(gpu, &(berth_sampler_desc){0}, &trilinear));
    create_native_objects();
    probe_count = 0;
}

static void close_streamer(void) {
    OK(berth_streamer_destroy(gpu, streamer));
    OK(berth_buffer_destroy(gpu, probe_buffer));
    OK(berth_sampler_destroy(gpu, trilinear));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    for (int form = 0; form < FORM_COUNT; form++)
        VK(vkDestroyPipeline)(device, pipelines[form], NULL);
    VK(vkDestroyPipelineLayout)(device, layout, NULL);
    VK(vkDestroyCommandPool)(device, command_pool, NULL);
    assert_int_equal(watch.warnings, 0);
    target_close();
}

static void open_source(stream_source *source, uint32_t width, uint32_t height) {
    berth_texture_shape shape = {0, BERTH_FORMAT_R8G8B8A8_UNORM, width, height,
                                 .mips = highest_bit(max_u64(width, height)) + 1};
    OK(source_open(source, gpu, streamer, shape, 0));
    assert_int_equal(source_info(source).is_tiled, berth_device_get(gpu)->tiles);
}

/* The place is in texels of the top mip. */
static void add_probe(const stream_source *source, float x, float y, float level) {
    float width = (float)source->shape.width;
    require(probe_count < MAX_PROBES);
    probes[probe_count++] = (probe){x / width, y / (float)source->shape.height, exp2f(level) / width};
}

/* From one corner to the other. */
static void add_line(const stream_source *source, const float from[2], const float to[2], uint32_t count, float level) {
    for (uint32_t index = 0; index < count; index++) {
        float along = (float)index / (float)(count - 1);
        add_probe(source, from[0] + (to[0] - from[0]) * along, from[1] + (to[1] - from[1]) * along, level);
    }
}

static void add_grid(const stream_source *source, uint32_t side, float level) {
    for (uint32_t row = 0; row < side; row++) {
        float y = ((float)row + 0.3F) * (float)source->shape.height / (float)side;
        add_line(source, (float[]){0, y}, (float[]){(float)source->shape.width, y}, side, level);
    }
}

static uint32_t wrap(double place, uint32_t size) {
    return (uint32_t)(place - floor(place / size) * size);
}

/* Each texel that has a part in it must be resident, whatever the driver gives for one that is not. */
static void add_bilinear(const stream_source *source, const probe *at, uint32_t mip, double weight, double sum[4]) {
    uint32_t width = at_least_one(source->shape.width >> mip);
    uint32_t height = at_least_one(source->shape.height >> mip);
    double x = (double)at->u * width - 0.5;
    double y = (double)at->v * height - 0.5;
    for (int corner = 0; corner < 4 && weight > 0; corner++) {
        double column = floor(x) + (corner & 1);
        double row = floor(y) + (corner >> 1);
        berth_region texel = {mip, .x = wrap(column, width), .y = wrap(row, height), .width = 1, .height = 1};
        uint8_t bytes[4];
        if (source_resident_mip(source, texel.x << mip, texel.y << mip) > mip)
            fail_msg("the filter reads %u, %u of mip %u, which is missing", texel.x, texel.y, mip);
        source_texels(source, texel, bytes);
        for (int channel = 0; channel < 4; channel++)
            sum[channel] += weight * (1 - fabs(x - column)) * (1 - fabs(y - row)) * bytes[channel];
    }
}

/* From the top mip, where the shader's counts from the view's first. */
static float level_of(const stream_source *source, const probe *at) {
    return at->level + (float)(source_info(source).is_tiled ? 0 : at->resident);
}

static void expect_right(const stream_source *source, const probe *at) {
    double level = level_of(source, at);
    double sum[4] = {0};
    assert_true(fabs(at->wanted - fmax(log2((double)at->step * source->shape.width), 0)) < 0.01);
    add_bilinear(source, at, (uint32_t)level, 1 - (level - floor(level)), sum);
    add_bilinear(source, at, (uint32_t)level + 1, level - floor(level), sum);
    for (int channel = 0; channel < 4; channel++)
        if (fabs(255.0 * at->color[channel] - sum[channel]) > TOLERANCE)
            fail_msg("at %f, %f and level %f, channel %d is %f and not %f", at->u, at->v, level, channel,
                     255.0 * at->color[channel], sum[channel]);
}

static void dispatch(const stream_source *source, shader_form form) {
    berth_streamer_info all;
    berth_table table;
    berth_recorder recorder;
    OK(berth_streamer_get(gpu, streamer, &all));
    berth_table_entry entries[] = {
        {probe_view}, {all.maps}, {source_info(source).view}, {.sampler = trilinear}, {all.feedback}};
    OK(berth_table_create(gpu, entries, COUNT_OF(entries), &table));
    VkDescriptorSet set = berth_vulkan_table_set(table);
    VkCommandBufferBeginInfo begin = {VK_STRUCTURE_TYPE_COMMAND_BUFFER_BEGIN_INFO};
    require(!VK(vkBeginCommandBuffer)(commands, &begin));
    OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, commands, &recorder));
    OK(berth_pass(gpu, recorder, &(berth_use_desc){.buffer = probe_buffer, .use = BERTH_USE_SHADER_WRITE}, 1));
    VK(vkCmdBindPipeline)(commands, VK_PIPELINE_BIND_POINT_COMPUTE, pipelines[form]);
    VK(vkCmdBindDescriptorSets)(commands, VK_PIPELINE_BIND_POINT_COMPUTE, layout, 0, 1, &set, 0, NULL);
    VK(vkCmdDispatch)(commands, probe_count / GROUP, 1, 1);
    require(!VK(vkEndCommandBuffer)(commands));
    OK(berth_submit(gpu, &(berth_submit_desc){.lists = &commands, .list_count = 1}, NULL));
}

static void read_back(berth_buffer buffer, uint64_t size, void *bytes) {
    berth_ticket ticket;
    OK(berth_readback(gpu, &(berth_transfer_desc){buffer, 0, size}, bytes, &ticket));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
}

/* Returns what they did together. */
static berth_streamer_result run_frames(const stream_source *source, shader_form form, uint32_t frames) {
    berth_streamer_result sum = {0};
    uint64_t size = probe_count * sizeof(probe);
    require(probe_count % GROUP == 0);
    for (probe *at = probes; at < probes + probe_count; at++)
        *at = (probe){at->u, at->v, at->step, source_info(source).map};
    for (; frames; frames--) {
        berth_streamer_result result;
        OK(berth_frame_begin(gpu, BERTH_FOREVER));
        OK(berth_streamer_update(gpu, streamer, &result));
        OK(berth_upload(gpu, &(berth_transfer_desc){probe_buffer, 0, size}, probes, NULL));
        dispatch(source, form);
        read_back(probe_buffer, size, probes);
        OK(berth_frame_end(gpu, NULL));
        for (const probe *at = probes; at < probes + probe_count; at++)
            expect_right(source, at);
        sum.asked_bytes += result.asked_bytes;
        sum.loaded_bytes += result.loaded_bytes;
        sum.evicted_bytes += result.evicted_bytes;
    }
    return sum;
}

/* The probes that got the level they wanted. */
static uint32_t count_sharp(const stream_source *source) {
    uint32_t count = 0;
    for (const probe *at = probes; at < probes + probe_count; at++)
        count += fabsf(level_of(source, at) - at->wanted) < 0.01F;
    return count;
}

TEST(a_still_view_is_resident_within_three_frames_and_then_nothing_moves) {
    stream_source source;
    open_streamer(BERTH_MIB(16));
    open_source(&source, 1024, 1024);
    add_line(&source, (float[]){20, 30}, (float[]){300, 200}, 128, 0);
    add_line(&source, (float[]){300, 200}, (float[]){1100, 700}, 128, 1.5F);
    run_frames(&source, ASKING, 1);
    assert_int_equal(count_sharp(&source), 0);
    assert_true(run_frames(&source, ASKING, FRAMES_TO_LOAD).loaded_bytes > 0);
    assert_int_equal(count_sharp(&source), probe_count);
    assert_int_equal(source_resident_mip(&source, 600, 900) > 0, source_info(&source).is_tiled);
    berth_streamer_result later = run_frames(&source, ASKING, 8);
    assert_int_equal(later.asked_bytes + later.loaded_bytes + later.evicted_bytes, 0);
    assert_int_equal(count_sharp(&source), probe_count);
    source_close(&source);
    close_streamer();
}

/* There is room for one of the two, so each gets memory that holds the other's texels. */
TEST(samples_are_right_through_load_eviction_and_reload) {
    stream_source sources[2];
    open_streamer(38 * BERTH_TILE_SIZE);
    open_source(&sources[0], 512, 512);
    open_source(&sources[1], 512, 512);
    add_grid(&sources[0], 16, 0);
    for (uint32_t turn = 0; turn < 3; turn++) {
        const stream_source *seen = &sources[turn % 2];
        const stream_source *other = &sources[1 - turn % 2];
        berth_streamer_result moved = run_frames(seen, ASKING, 1 + FRAMES_TO_LOAD + FRAMES_IN_FLIGHT);
        assert_int_equal(count_sharp(seen), probe_count);
        assert_true(moved.loaded_bytes >= BERTH_MIB(1));
        assert_int_equal(moved.evicted_bytes > 0, turn > 0);
        assert_int_equal(run_frames(other, SILENT, FRAMES_TO_LOAD + 2).loaded_bytes, 0);
        assert_true(count_sharp(other) < probe_count / 4);
    }
    source_close(&sources[0]);
    source_close(&sources[1]);
    close_streamer();
}

TEST(a_filter_stops_short_of_a_missing_tile) {
    stream_source source;
    open_streamer(BERTH_MIB(16));
    open_source(&source, 1024, 1024);
    add_probe(&source, 192, 192, 0);
    for (int level = 0; level < 3; level++) {
        add_line(&source, (float[]){250, 192}, (float[]){262, 192}, 85, 0.75F * (float)level);
        add_line(&source, (float[]){192, 122}, (float[]){192, 134}, 64, 0.75F * (float)level);
        add_line(&source, (float[]){230, 230}, (float[]){530, 530}, 256, 0.75F * (float)level);
    }
    source_want(&source, (berth_region){.x = 192, .y = 192, .width = 1, .height = 1});
    run_frames(&source, SILENT, 1);
    uint32_t held_back = 0;
    for (const probe *at = probes; at < probes + probe_count; at++)
        held_back += level_of(&source, at) > fmaxf(at->wanted, (float)at->resident);
    assert_true(level_of(&source, &probes[0]) == 0);
    assert_int_equal(held_back > 0, source_info(&source).is_tiled);
    source_close(&source);
    close_streamer();
}

/* The last tiles are one or two texels wide, so a footprint reaches over them and around the edge. */
TEST(a_size_that_is_no_power_of_two_is_right_up_to_its_edges) {
    stream_source source;
    open_streamer(BERTH_MIB(16));
    open_source(&source, 514, 385);
    for (int level = 0; level < 2; level++) {
        add_line(&source, (float[]){508, 60}, (float[]){520, 60}, 64, 1.25F * (float)level);
        add_line(&source, (float[]){60, -6}, (float[]){60, 6}, 64, 1.25F * (float)level);
    }
    source_want(&source, (berth_region){.width = 512, .height = 384});
    run_frames(&source, SILENT, 1);
    assert_int_equal(count_sharp(&source) < probe_count, source_info(&source).is_tiled);
    for (int level = 0; level < 4; level++)
        add_grid(&source, 8, 1.5F * (float)level);
    run_frames(&source, ASKING, 1 + FRAMES_TO_LOAD);
    assert_int_equal(count_sharp(&source), probe_count);
    source_close(&source);
    close_streamer();
}

/* Tiles load in the order of the feedback, so otherwise no two runs would be the same. */
TEST(feedback_does_not_depend_on_the_order_of_threads) {
    static uint32_t words[2][FEEDBACK_WORDS];
    stream_source source;
    berth_streamer_info all;
    open_streamer(BERTH_MIB(1));
    open_source(&source, 16384, 16384);
    OK(berth_streamer_get(gpu, streamer, &all));
    add_grid(&source, 40, 0);
    add_grid(&source, 32, 1.5F);
    for (int turn = 0; turn < 2; turn++) {
        run_frames(&source, ASKING, 1);
        read_back(all.feedback_buffer, sizeof words[turn], words[turn]);
        for (probe *front = probes, *back = probes + probe_count - 1; front < back; front++, back--) {
            probe kept = *front;
            *front = *back;
            *back = kept;
        }
    }
    uint32_t entries = 0;
    for (uint32_t index = 0; index < FEEDBACK_WORDS; index++)
        entries += words[0][index] != 0;
    assert_true(source_info(&source).is_tiled ? entries > 2500 : entries == 2);
    assert_false(memcmp(words[0], words[1], sizeof words[0]));
    source_close(&source);
    close_streamer();
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(a_still_view_is_resident_within_three_frames_and_then_nothing_moves),
        CASE(samples_are_right_through_load_eviction_and_reload),
        CASE(a_filter_stops_short_of_a_missing_tile),
        CASE(a_size_that_is_no_power_of_two_is_right_up_to_its_edges),
        CASE(feedback_does_not_depend_on_the_order_of_threads),
    };
    target_choose("vulkan");
    language = glsl;
    int failed = cmocka_run_group_tests_name("GLSL", tests, NULL, NULL);
    language = hlsl;
    return failed + cmocka_run_group_tests_name("HLSL", tests, NULL, NULL);
}
