/* Proves that snapshots, addresses and traces behave alike on every back end. */
#include "formats/dump.h"
#include "support/harness/written.h"
#include "support/target/target.h"

static const berth_texture_shape picture = {
    .format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = 64, .height = 32, .mips = 3};

static berth_buffer make_buffer(berth_manager *gpu, berth_buffer_desc desc) {
    berth_buffer made;
    OK(berth_buffer_create(gpu, &desc, &made));
    return made;
}

static void expect_agreement(berth_manager *gpu, const berth_snapshot *snapshot) {
    uint64_t live = 0;
    uint64_t blocks = 0;
    for (uint32_t heap = 0; heap < berth_device_get(gpu)->heap_count; heap++) {
        berth_budget budget;
        OK(berth_budget_get(gpu, heap, &budget));
        assert_int_equal(snapshot->heaps[heap].reserved_bytes, budget.reserved);
        assert_true(snapshot->heaps[heap].peak_bytes >= budget.reserved);
        live += snapshot->heaps[heap].live_bytes;
        blocks += snapshot->heaps[heap].blocks;
    }
    assert_int_equal(live, berth_stats_get(gpu).live_bytes);
    assert_int_equal(blocks, berth_stats_get(gpu).blocks);
    for (uint32_t index = 0; index < snapshot->entry_count; index++) {
        const berth_snapshot_entry *entry = &snapshot->entries[index];
        berth_allocation_info info = WHERE(gpu, entry->allocation);
        assert_true(entry->block == info.block && entry->offset == info.offset && entry->size == info.size);
        assert_string_equal(entry->name, info.name);
    }
}

TEST(a_snapshot_agrees_with_the_manager_and_its_dump_outlives_it) {
    berth_manager *gpu = target_open(watched_config());
    berth_pool pools[2];
    berth_pool_desc descs[] = {{.name = "mesh", .size = BERTH_MIB(2), .buffer_usage = BERTH_BUFFER_VERTEX},
                               {.name = "spare", .size = BERTH_MIB(1), .holds = BERTH_HOLDS_BUFFERS}};
    OK(berth_pools_create(gpu, descs, 2, pools));
    berth_buffer slice;
    for (int index = 0; index < 3; index++)
        OK(berth_slice_create(gpu, &(berth_slice_desc){pools[0], 1024, .name = "rock"}, &slice));
    berth_buffer alone = make_buffer(
        gpu, (berth_buffer_desc){BERTH_MIB(1), .memory = {BERTH_INTENT_UPLOAD, BERTH_MEMORY_DEDICATED}, .name = "big"});
    berth_texture texture;
    OK(berth_texture_create(gpu, &(berth_texture_desc){picture, .name = "moss"}, &texture));
    fill(gpu, in_texture(texture));

    berth_snapshot *snapshot = snapshot_of(gpu);
    expect_agreement(gpu, snapshot);
    assert_int_equal(snapshot->entry_count, 5);
    assert_int_equal(snapshot->name_count, 3);
    assert_string_equal(snapshot->names[0].name, "big");
    assert_string_equal(snapshot->names[2].name, "rock");
    assert_true(snapshot->names[2].allocations == 3 && snapshot->names[2].live_bytes == 3072);
    assert_string_equal(snapshot->pools[1].name, "mesh");
    assert_true(snapshot->pools[1].budget == BERTH_MIB(2) && snapshot->pools[1].peak_bytes == 3072);
    assert_int_equal(snapshot->pools[1].largest_free_range, BERTH_MIB(2) - 3072);
    assert_int_equal(snapshot->pools[2].largest_free_range, BERTH_MIB(1));
    OK(berth_buffer_destroy(gpu, alone));
    OK(berth_texture_destroy(gpu, texture));
    OK(berth_pool_reset(gpu, pools[0]));
    target_close();

    written dump = {0};
    dump_contents contents;
    problem why;
    assert_true(berth_snapshot_dump(snapshot, writer_to(&dump)));
    require(dump_parse(dump.text, "dump", &contents, &why));
    assert_int_equal(contents.resource_count, 5);
    for (size_t index = 0; index < 5; index++)
        assert_int_equal(contents.resources[index].kind,
                         strcmp(contents.resources[index].name, "moss") != 0 ? BERTH_KIND_BUFFER : BERTH_KIND_TEXTURE);
    dump_free(&contents);
    free(dump.text);
    berth_snapshot_destroy(snapshot);
}

static void expect_owner(berth_manager *gpu, uint64_t address, const char *name, uint64_t offset) {
    berth_address_info found;
    assert_true(berth_address_find(gpu, address, &found));
    assert_string_equal(found.name, name);
    assert_int_equal(found.offset, offset);
}

TEST(an_address_leads_to_the_smallest_resource_that_has_it) {
    berth_manager *gpu = target_open(watched_config());
    uint32_t usage = berth_device_get(gpu)->device_address ? BERTH_BUFFER_ADDRESS : BERTH_BUFFER_VERTEX;
    berth_pool pool;
    berth_buffer slice;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"mesh", .size = BERTH_MIB(1), .buffer_usage = usage}, &pool));
    OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 1000, usage, .name = "rock"}, &slice));
    berth_buffer lights = make_buffer(gpu, (berth_buffer_desc){500, usage, .name = "lights"});
    berth_buffer_info of_slice;
    berth_buffer_info of_lights;
    berth_address_info found;
    OK(berth_buffer_get(gpu, slice, &of_slice));
    OK(berth_buffer_get(gpu, lights, &of_lights));
    assert_false(berth_address_find(gpu, 0, &found));
    if (of_lights.address) {
        expect_owner(gpu, of_slice.address + 999, "rock", 999);
        expect_owner(gpu, of_slice.address + 1000, "mesh", of_slice.offset + 1000);
        expect_owner(gpu, of_lights.address, "lights", 0);
        assert_false(berth_address_find(gpu, of_lights.address + 500, &found));
    }
    OK(berth_buffer_destroy(gpu, lights));
    assert_false(berth_address_find(gpu, of_lights.address, &found));
    OK(berth_pool_destroy(gpu, pool));
    target_close();
}

TEST(a_trace_has_every_allocation_and_replays) {
    berth_manager *gpu = target_open(watched_config());
    written trace = {0};
    OK(berth_trace_start(gpu, writer_to(&trace)));
    berth_pool pool;
    berth_buffer slice;
    berth_texture texture;
    OK(berth_pool_create(gpu, &(berth_pool_desc){"mesh", .size = BERTH_MIB(1), .buffer_usage = BERTH_BUFFER_VERTEX},
                         &pool));
    for (int frame = 0; frame < 3; frame++) {
        berth_allocation raw = allocate(gpu, 100, BERTH_KIND_BUFFER, (berth_memory_desc){BERTH_INTENT_READBACK});
        berth_buffer buffer = make_buffer(gpu, (berth_buffer_desc){256});
        OK(berth_slice_create(gpu, &(berth_slice_desc){pool, 1000}, &slice));
        OK(berth_texture_create(gpu, &(berth_texture_desc){picture, .name = "moss"}, &texture));
        berth_tick(gpu);
        OK(berth_allocation_destroy(gpu, raw));
        OK(berth_buffer_destroy(gpu, buffer));
        OK(berth_texture_destroy(gpu, texture));
    }
    OK(berth_pool_destroy(gpu, pool));
    uint64_t size = trace.size;
    target_close();
    assert_int_equal(trace.size, size);
    assert_int_equal(count_in(&trace, "\nfree,"), 12);
    assert_int_equal(count_in(&trace, ",buffer,readback,"), 3);
    assert_int_equal(count_in(&trace, ",1000,1,buffer,device,,\"mesh\""), 3);
    assert_int_equal(count_in(&trace, ",texture,device,\"moss\",,R8G8B8A8_UNORM,64x32,3,1,1\n"), 3);
    replay_result result = replay_written(&trace);
    assert_true(result.allocations == 12 && result.frames == 3 && !result.failed);
    free(trace.text);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(a_snapshot_agrees_with_the_manager_and_its_dump_outlives_it),
        CASE(an_address_leads_to_the_smallest_resource_that_has_it),
        CASE(a_trace_has_every_allocation_and_replays),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
