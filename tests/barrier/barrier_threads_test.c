/* Proves that no hazard arises when threads record and submit passes over shared resources, and reach their own
 * resources through views. */
#include "support/harness/test.h"
#include "support/harness/threads.h"

#define THREADS 3
#define TEXTURES 4

typedef struct shared {
    berth_manager *gpu;
    berth_texture textures[TEXTURES];
    uint64_t seeds[THREADS];
} shared;

static uint32_t read_through_a_view(berth_manager *gpu, berth_recorder recorder, berth_sim_work *list) {
    berth_use_desc use = {.use = BERTH_USE_SHADER_READ};
    berth_table_entry entries[2] = {0};
    berth_table table;
    uint32_t faults =
        berth_buffer_create(gpu, &(berth_buffer_desc){4, BERTH_BUFFER_SHADER_READ, .data = "one"}, &use.buffer);
    faults += berth_view_create(gpu, &(berth_view_desc){use.buffer}, &entries[0].view);
    faults += berth_sampler_create(gpu, &(berth_sampler_desc){0}, &entries[1].sampler);
    faults += berth_table_create(gpu, entries, 2, &table);
    faults += berth_pass(gpu, recorder, &use, 1);
    faults += berth_sim_record_index(gpu, list, berth_view_index(entries[0].view));
    faults += berth_sim_record_index(gpu, list, table.first_index);
    faults += berth_sampler_destroy(gpu, entries[1].sampler);
    return faults + berth_buffer_destroy(gpu, use.buffer);
}

static uint32_t record_a_frame(void *argument, uint32_t thread) {
    shared *all = argument;
    uint64_t *seed = &all->seeds[thread];
    uint32_t faults = 0;
    for (int round = 0; round < 5; round++) {
        berth_sim_work list = {0};
        berth_recorder recorder;
        berth_queue queue = (berth_queue)random_below(seed, 2);
        faults += berth_recorder_begin(all->gpu, queue, &list, &recorder);
        for (int pass = 0; pass < 4; pass++) {
            berth_use_desc use = {.texture = all->textures[random_below(seed, TEXTURES)],
                                  .use = random_below(seed, 2) ? BERTH_USE_SHADER_WRITE : BERTH_USE_NON_PIXEL_READ,
                                  .range.mip = (uint32_t)random_below(seed, 4)};
            faults += berth_pass(all->gpu, recorder, &use, 1);
            faults += berth_sim_record_uses(all->gpu, &list, &use, 1);
        }
        faults += read_through_a_view(all->gpu, recorder, &list);
        faults += berth_submit(all->gpu, &(berth_submit_desc){queue, 1, &(void *){&list}}, NULL);
    }
    return faults;
}

TEST(lists_of_many_threads_have_no_hazard) {
    shared all = {.seeds = {1ULL << 32, 2ULL << 32, 3ULL << 32}};
    berth_texture_desc desc = {
        {0, BERTH_FORMAT_R8_UNORM, 8, 8, .mips = 4, .usage = BERTH_TEXTURE_STORAGE | BERTH_TEXTURE_SAMPLED}};
    OK(berth_sim_create(&(berth_sim_desc){.config.view_capacity = 4 * 5 * THREADS}, &all.gpu));
    for (int index = 0; index < TEXTURES; index++)
        OK(berth_texture_create(all.gpu, &desc, &all.textures[index]));
    for (int frame = 0; frame < 60; frame++) {
        OK(berth_frame_begin(all.gpu, BERTH_FOREVER));
        assert_int_equal(run_threads(THREADS, record_a_frame, &all), 0);
        OK(berth_frame_end(all.gpu, NULL));
    }
    for (int index = 0; index < TEXTURES; index++)
        OK(berth_texture_destroy(all.gpu, all.textures[index]));
    OK(berth_wait_idle(all.gpu, BERTH_FOREVER));
    berth_sim_state state;
    OK(berth_sim_state_get(all.gpu, &state));
    assert_true(!state.violations && !state.views);
    close_manager(all.gpu);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(lists_of_many_threads_have_no_hazard),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
