/* Proves that random use on random devices agrees with a plain list of what is live and which blocks exist. */
#include "support/harness/test.h"

#define SLOTS 160
#define MAX_BLOCKS 8192

typedef struct entry {
    pattern contents;
    berth_allocation_info where;
    berth_kind kind;
    bool written;
} entry;

typedef struct model {
    berth_manager *gpu;
    berth_device_info device;
    uint64_t seed;
    entry entries[SLOTS];
    berth_block_event blocks[MAX_BLOCKS];
    uint64_t heap_bytes[BERTH_MAX_HEAPS];
    uint64_t block_count;
    uint64_t placed;
} model;

static void on_block(void *user, const berth_block_event *event) {
    model *m = user;
    uint32_t heap = m->device.types[event->type].heap;
    require(event->block < MAX_BLOCKS);
    m->blocks[event->block] = *event;
    m->heap_bytes[heap] += event->released ? 0 - event->size : event->size;
    m->block_count += event->released ? UINT64_MAX : 1;
    assert_true(m->heap_bytes[heap] <= m->device.heaps[heap].size && m->block_count <= m->device.max_block_count);
    for (int slot = 0; event->released && slot < SLOTS; slot++)
        assert_false(m->entries[slot].contents.handle && m->entries[slot].where.block == event->block);
}

static bool share_a_page(const berth_allocation_info *a, const berth_allocation_info *b, uint64_t page) {
    return a->offset / page <= (b->offset + b->size - 1) / page && b->offset / page <= (a->offset + a->size - 1) / page;
}

static void check_place(const model *m, const entry *made, uint64_t alignment, berth_intent intent) {
    const berth_allocation_info *where = &made->where;
    const berth_block_event *block = &m->blocks[where->block];
    assert_true(!block->released && block->type == where->type && where->offset + where->size <= block->size);
    assert_int_equal(where->offset % alignment, 0);
    assert_true(m->device.kind_types[made->kind] >> where->type & 1);
    assert_true(intent == BERTH_INTENT_DEVICE || (where->type_flags & BERTH_TYPE_HOST_VISIBLE));
    bool has_atoms =
        (where->type_flags & (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)) == BERTH_TYPE_HOST_VISIBLE;
    for (const entry *other = m->entries; other < m->entries + SLOTS; other++) {
        if (other == made || !other->contents.handle || other->where.block != where->block)
            continue;
        assert_false(share_a_page(where, &other->where, has_atoms ? m->device.atom_size : 1));
        assert_false(share_a_page(where, &other->where, m->device.kind_alignment[made->kind]));
        assert_false(share_a_page(where, &other->where, m->device.kind_alignment[other->kind]));
        if ((other->kind == BERTH_KIND_BUFFER) != (made->kind == BERTH_KIND_BUFFER))
            assert_false(share_a_page(where, &other->where, m->device.granularity));
    }
}

static berth_status create_random(model *m, entry *made, berth_memory_desc memory, uint64_t *alignment) {
    uint64_t size = random_size(&m->seed, random_below(&m->seed, 8) ? 17 : 23);
    berth_needs needs = {.alignment =
                             random_below(&m->seed, 8) ? 1ULL << random_below(&m->seed, 17) : random_size(&m->seed, 6)};
    berth_status status;
    if (random_below(&m->seed, 2)) {
        berth_allocation raw;
        status =
            berth_allocation_create(m->gpu, &(berth_allocation_desc){size, needs.alignment, made->kind, memory}, &raw);
        made->contents = in_raw(raw, size);
    } else if (made->kind == BERTH_KIND_BUFFER) {
        berth_buffer_desc desc = {.size = size, .usage = (uint32_t)random_below(&m->seed, 64), .memory = memory};
        berth_buffer buffer;
        OK(berth_buffer_needs(m->gpu, &desc, &needs));
        status = berth_buffer_create(m->gpu, &desc, &buffer);
        made->contents = in_buffer(buffer, size);
    } else {
        berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8G8B8A8_UNORM,
                                             .width = (uint32_t)random_size(&m->seed, 8),
                                             .height = (uint32_t)random_size(&m->seed, 8),
                                             .usage = made->kind == BERTH_KIND_TARGET ? BERTH_TEXTURE_COLOR_TARGET : 0},
                                   .memory = memory};
        berth_texture texture;
        OK(berth_texture_needs(m->gpu, &desc, &needs));
        status = berth_texture_create(m->gpu, &desc, &texture);
        made->contents = in_texture(texture);
    }
    *alignment = needs.alignment;
    return status;
}

static void create(model *m, entry *made) {
    static const uint32_t flags[] = {
        0, 0, 0, 0, 0, BERTH_MEMORY_DEDICATED, BERTH_MEMORY_WITHIN_BUDGET, BERTH_MEMORY_WITHIN_BUDGET};
    made->kind = (berth_kind)(1 + random_below(&m->seed, 3));
    berth_memory_desc memory = {.flags = flags[random_below(&m->seed, COUNT_OF(flags))]};
    if (made->kind == BERTH_KIND_BUFFER)
        memory.intent = (berth_intent)random_below(&m->seed, BERTH_INTENT_COUNT);
    if (memory.intent && random_below(&m->seed, 2))
        memory.flags |= BERTH_MEMORY_MAPPED;
    uint64_t alignment;
    berth_status status = create_random(m, made, memory, &alignment);
    if (status != BERTH_OK) {
        assert_true(status == BERTH_ERROR_OUT_OF_DEVICE_MEMORY || status == BERTH_ERROR_OVER_BUDGET ||
                    status == BERTH_ERROR_LIMIT);
        return;
    }
    m->placed++;
    made->where = info_of_handle(m->gpu, made->contents.handle);
    check_place(m, made, alignment, memory.intent);
    status = made->where.size < BERTH_KIB(256) ? pattern_write(m->gpu, &made->contents) : BERTH_ERROR_UNSUPPORTED;
    assert_true(status == BERTH_OK || status == BERTH_ERROR_UNSUPPORTED);
    made->written = status == BERTH_OK;
}

static void release(model *m, entry *victim) {
    pattern contents = victim->contents;
    if (victim->written)
        expect_intact(m->gpu, contents);
    *victim = (entry){0};
    destroy(m->gpu, contents);
}

static void compare_totals(const model *m) {
    berth_stats stats = berth_stats_get(m->gpu);
    for (int slot = 0; slot < SLOTS; slot++) {
        stats.allocations -= m->entries[slot].contents.handle != 0;
        stats.live_bytes -= m->entries[slot].contents.handle ? m->entries[slot].where.size : 0;
    }
    for (uint32_t heap = 0; heap < m->device.heap_count; heap++)
        stats.reserved_bytes -= m->heap_bytes[heap];
    assert_true(!stats.allocations && !stats.live_bytes && !stats.reserved_bytes && stats.blocks == m->block_count);
    assert_true(berth_validate(m->gpu));
}

static void open_random_device(model *m, const char *name) {
    m->device = builtin_device(name);
    /* Small heaps and few blocks, so that every fallback runs. */
    for (uint32_t heap = 0; heap < m->device.heap_count; heap++)
        m->device.heaps[heap].size = BERTH_MIB(4) << random_below(&m->seed, 5);
    m->device.max_block_count = 16U << random_below(&m->seed, 5);
    if (m->device.api == BERTH_API_VULKAN)
        m->device.granularity = 1ULL << random_below(&m->seed, 18);
    berth_config config = watched_config();
    config.on_block = on_block;
    config.user = m;
    OK(berth_sim_create(&(berth_sim_desc){.device = &m->device, .config = config}, &m->gpu));
    m->device = *berth_device_get(m->gpu);
    /* The staging buffers have to be made while there is still room. */
    berth_buffer first;
    OK(berth_buffer_create(m->gpu, &(berth_buffer_desc){.size = 8}, &first));
    fill(m->gpu, in_buffer(first, 8));
    expect_intact(m->gpu, in_buffer(first, 8));
    OK(berth_buffer_destroy(m->gpu, first));
    berth_texture second;
    OK(berth_texture_create(m->gpu, &(berth_texture_desc){{.format = BERTH_FORMAT_R8_UNORM, .width = 8}}, &second));
    fill(m->gpu, in_texture(second));
    expect_intact(m->gpu, in_texture(second));
    OK(berth_texture_destroy(m->gpu, second));
}

TEST(random_use_agrees_with_the_model) {
    for (uint32_t run = 0; run < 32; run++) {
        model *m = allocate_or_exit(1, sizeof *m);
        m->seed = (uint64_t)run << 32;
        open_random_device(m, berth_sim_device_name(run % 8));
        for (int step = 0; step < 2000; step++) {
            entry *slot = &m->entries[random_below(&m->seed, SLOTS)];
            if (slot->contents.handle)
                release(m, slot);
            else
                create(m, slot);
            if (step % 100 == 0 && run % 3)
                berth_tick(m->gpu);
            if (step % 100 == 0)
                compare_totals(m);
        }
        for (int slot = 0; slot < SLOTS; slot++)
            if (m->entries[slot].contents.handle)
                release(m, &m->entries[slot]);
        assert_true(m->placed > 300);
        berth_trim(m->gpu);
        assert_int_equal(m->block_count, 0);
        close_manager(m->gpu);
        free(m);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        CASE(random_use_agrees_with_the_model),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
