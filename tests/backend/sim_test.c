/* Proves that the simulated device catches broken rules, because other tests rely on that. The tests break the rules on
 * purpose, below the manager. */
#include "memory/context/context.h"
#include "resource/resource.h"
#include "support/harness/test.h"

#define VIOLATES(call, words) (FAILS(call, BERTH_ERROR_DRIVER, words), watch.violations--)

static resource_info described(berth_manager *gpu, resource_info plan) {
    OK(device_describe(&gpu->device, &plan));
    return plan;
}

TEST(broken_placement_rules_are_caught) {
    berth_device_info layout = builtin_device("discrete");
    layout.kind_types[BERTH_KIND_TEXTURE] = 1;
    berth_manager *gpu = open_sim(layout);
    device *driver = &gpu->device;
    native_block video = {0};
    native_block host_block = {0};
    VIOLATES(device_allocate(driver, &(block_desc){.size = BERTH_GIB(9)}, &video), "outside the limits");
    OK(device_allocate(driver, &(block_desc){.size = 4096}, &video));
    OK(device_allocate(driver, &(block_desc){.type = 1, .size = 4096}, &host_block));
    berth_texture_desc image = {
        .shape = {BERTH_TEXTURE_2D, BERTH_FORMAT_R8_UNORM, 4, 4, 1, 1, 1, 1, BERTH_TEXTURE_SAMPLED}};
    resource_info buffer = described(gpu, (resource_info){.buffer = &(berth_buffer_desc){.size = 256}});
    resource_info texture = described(gpu, (resource_info){.texture = &image});
    VIOLATES(device_bind(driver, &buffer, &video, 8), "not aligned");
    VIOLATES(device_bind(driver, &buffer, &video, 4096 - 64), "overhangs");
    VIOLATES(device_bind(driver, &texture, &host_block, 0), "does not accept");
    OK(device_bind(driver, &buffer, &video, 512));
    VIOLATES(device_bind(driver, &texture, &video, 0), "share a page");
    VIOLATES(device_map(driver, &video, &(void *){0}), "not host-visible");
    device_destroy(driver, OBJECT_BUFFER, buffer.native);
    device_destroy(driver, OBJECT_TEXTURE, texture.native);
    driver->driver->ops->release(driver->driver, &video);
    driver->driver->ops->release(driver->driver, &host_block);
    berth_sim_state state;
    OK(berth_sim_state_get(gpu, &state));
    assert_int_equal(state.violations, 6);
    close_manager(gpu);
}

TEST(broken_mapping_and_count_rules_are_caught) {
    berth_device_info layout = builtin_device("mobile");
    layout.max_block_count = 1;
    berth_manager *gpu = open_sim(layout);
    device *driver = &gpu->device;
    native_block cached = {0};
    OK(device_allocate(driver, &(block_desc){.type = 1, .size = 4096}, &cached));
    VIOLATES(device_allocate(driver, &(block_desc){.size = 1}, &(native_block){0}), "more than 1 blocks");
    VIOLATES(device_sync(driver, &cached, 0, 256, true), "not in a non-coherent mapping");
    OK(device_map(driver, &cached, &(void *){0}));
    VIOLATES(device_map(driver, &cached, &(void *){0}), "mapped twice");
    VIOLATES(device_sync(driver, &cached, 0, 100, true), "not whole atoms");
    driver->driver->ops->unmap(driver->driver, &cached);
    driver->driver->ops->release(driver->driver, &cached);
    close_manager(gpu);
}

TEST(new_memory_is_garbage_and_changed_bytes_are_found) {
    berth_manager *gpu = open_sim(builtin_device("rebar"));
    berth_allocation card = allocate(gpu, BERTH_GIB(2), BERTH_KIND_BUFFER, (berth_memory_desc){0});
    uint8_t byte = 0;
    OK(berth_allocation_read(gpu, card, BERTH_GIB(1), &byte, 1));
    assert_int_not_equal(byte, 0);
    pattern contents = in_raw(card, 5000);
    fill(gpu, contents);
    OK(berth_allocation_read(gpu, card, 4999, &byte, 1));
    OK(berth_allocation_write(gpu, card, 4999, &(uint8_t){(uint8_t)~byte}, 1));
    uint64_t wrong_bytes;
    OK(pattern_check(gpu, &contents, &wrong_bytes));
    assert_int_equal(wrong_bytes, 1);
    berth_destroy(gpu);
}

TEST(a_senseless_device_is_refused) {
    berth_device_info layouts[] = {simple_device(1, 0), simple_device(1, 0), simple_device(1, 0), simple_device(1, 0)};
    layouts[0].heap_count = 17;
    layouts[1].type_count = 0;
    layouts[2].types[0].heap = 1;
    layouts[3].granularity = 1000;
    const char *words[] = {"17 heaps", "0 memory types", "in heap 1", "power of two"};
    for (size_t index = 0; index < COUNT_OF(layouts); index++) {
        berth_manager *gpu;
        FAILS(berth_sim_create(&(berth_sim_desc){.device = &layouts[index], .config = watched_config()}, &gpu),
              BERTH_ERROR_INVALID_ARGUMENT, words[index]);
        assert_null(gpu);
    }
}

static void set_true(void *flag) {
    *(bool *)flag = true;
}

static void submit_use(berth_manager *gpu, berth_queue queue, berth_texture texture, uint32_t use) {
    berth_sim_work list = {0};
    berth_recorder recorder;
    OK(berth_recorder_begin(gpu, queue, &list, &recorder));
    OK(berth_pass(gpu, recorder, &(berth_use_desc){.texture = texture, .use = use}, 1));
    OK(berth_submit(gpu, &(berth_submit_desc){queue, 1, &(void *){&list}}, NULL));
}

/* The earlier submission may be the one that waits for the swap chain to give the image back. */
TEST(the_release_of_a_presented_image_waits_for_earlier_work_on_the_destination_queue) {
    berth_manager *gpu = open_sim(builtin_device("discrete"));
    berth_texture_desc desc = {
        .shape = {BERTH_TEXTURE_2D, BERTH_FORMAT_R8_UNORM, 4, 4, 1, 1, 1, 1, BERTH_TEXTURE_COLOR_TARGET}};
    resource_info native = described(gpu, (resource_info){.texture = &desc});
    native.needs = (berth_needs){0}; /* an imported image takes none of Berth's memory */
    berth_texture image;
    OK(berth__texture_import(gpu, native, &image));
    submit_use(gpu, BERTH_QUEUE_GRAPHICS, image, BERTH_USE_PRESENT);
    bool has_run = false;
    berth_sim_work earlier = {.run = set_true, .user = &has_run};
    OK(berth_submit(gpu, &(berth_submit_desc){BERTH_QUEUE_COMPUTE, 1, &(void *){&earlier}}, NULL));
    submit_use(gpu, BERTH_QUEUE_COMPUTE, image, BERTH_USE_COPY_TO);
    assert_false(has_run);
    /* Running the graphics queue runs the release, and only the compute work that the release waits for. */
    OK(berth_sim_advance(gpu, BERTH_QUEUE_GRAPHICS, UINT64_MAX));
    assert_true(has_run);
    OK(berth_texture_destroy(gpu, image));
    OK(berth_wait_idle(gpu, BERTH_FOREVER));
    device_destroy(&gpu->device, OBJECT_TEXTURE, native.native);
    close_manager(gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(broken_placement_rules_are_caught),
        CASE(broken_mapping_and_count_rules_are_caught),
        CASE(new_memory_is_garbage_and_changed_bytes_are_found),
        CASE(a_senseless_device_is_refused),
        CASE(the_release_of_a_presented_image_waits_for_earlier_work_on_the_destination_queue),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
