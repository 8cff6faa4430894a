/* Proves that random use of neighbouring pools of every strategy agrees with a plain list of what is live. */
#include "support/harness/test.h"

#define SLOTS 200
#define POOLS 8

typedef struct entry {
    pattern contents;
    berth_allocation_info where;
    berth_kind kind;
    uint32_t pool;
} entry;

typedef struct model {
    berth_manager *gpu;
    uint64_t seed;
    berth_pool_desc descs[POOLS];
    berth_pool pools[POOLS];
    entry entries[SLOTS];
    uint64_t placed;
} model;

static void open_pools(model *m) {
    static const char names[POOLS][2] = {"a", "b", "c", "d", "e", "f", "g", "h"};
    for (uint32_t index = 0; index < POOLS; index++) {
        berth_pool_desc *desc = &m->descs[index];
        *desc = (berth_pool_desc){names[index], (berth_intent)(random_below(&m->seed, 2) * random_below(&m->seed, 4)),
                                  (berth_strategy)(index % 4), 200000 + random_below(&m->seed, BERTH_MIB(2))};
        desc->block_size = desc->strategy == BERTH_STRATEGY_BLOCK ? (uint32_t)(16 * random_size(&m->seed, 4)) : 0;
        desc->buffer_usage = index < 4 ? BERTH_BUFFER_VERTEX | BERTH_BUFFER_CONSTANT : 0;
        desc->budget = index >= 4 && random_below(&m->seed, 2) ? desc->size + BERTH_MIB(1) : 0;
    }
    OK(berth_pools_create(m->gpu, m->descs, POOLS, m->pools));
}

static berth_status create_slice(model *m, entry *made) {
    berth_slice_desc desc = {m->pools[made->pool], .stride = (uint32_t)random_size(&m->seed, 6),
                             .count = (uint32_t)random_size(&m->seed, 10)};
    desc.usage = random_below(&m->seed, 2) ? BERTH_BUFFER_CONSTANT : 0;
    if (random_below(&m->seed, 2))
        desc = (berth_slice_desc){desc.pool, 256 * random_size(&m->seed, 3), .stride = 1};
    berth_buffer slice;
    berth_status status = berth_slice_create(m->gpu, &desc, &slice);
    berth_buffer_info info = {0};
    if (status == BERTH_OK)
        OK(berth_buffer_get(m->gpu, slice, &info));
    assert_true(info.offset % desc.stride == 0 && (!desc.usage || info.offset % 256 == 0));
    made->contents = in_buffer(slice, info.size);
    return status;
}

static berth_status create_raw(model *m, entry *made) {
    berth_allocation_desc desc = {random_size(&m->seed, 16),
                                  random_below(&m->seed, 4) ? 1ULL << random_below(&m->seed, 19) : 12,
                                  made->kind,
                                  {.pool = m->pools[made->pool]}};
    berth_allocation raw;
    berth_status status = berth_allocation_create(m->gpu, &desc, &raw);
    assert_true(status != BERTH_OK || WHERE(m->gpu, raw).offset % desc.alignment == 0);
    made->contents = in_raw(raw, desc.size);
    return status;
}

static void check_neighbours(const model *m, const entry *made) {
    const berth_device_info *device = berth_device_get(m->gpu);
    const berth_allocation_info *a = &made->where;
    bool has_atoms = (a->type_flags & (BERTH_TYPE_HOST_VISIBLE | BERTH_TYPE_HOST_COHERENT)) == BERTH_TYPE_HOST_VISIBLE;
    for (const entry *other = m->entries; other < m->entries + SLOTS; other++) {
        const berth_allocation_info *b = &other->where;
        if (other == made || !other->contents.handle || a->block != b->block)
            continue;
        uint64_t page = max_u64(has_atoms ? device->atom_size : 1, other->kind != made->kind ? device->granularity : 1);
        assert_true(a->offset / page > (b->offset + b->size - 1) / page ||
                    b->offset / page > (a->offset + a->size - 1) / page);
    }
}

static void create(model *m, entry *made) {
    made->pool = (uint32_t)random_below(&m->seed, POOLS);
    const berth_pool_desc *desc = &m->descs[made->pool];
    made->kind = desc->intent || random_below(&m->seed, 4) ? BERTH_KIND_BUFFER : BERTH_KIND_TEXTURE;
    bool slice = desc->buffer_usage && made->kind == BERTH_KIND_BUFFER && random_below(&m->seed, 4);
    berth_status status = slice ? create_slice(m, made) : create_raw(m, made);
    if (status != BERTH_OK) {
        assert_int_equal(status, BERTH_ERROR_FULL);
        return;
    }
    m->placed++;
    made->where = info_of_handle(m->gpu, made->contents.handle);
    check_neighbours(m, made);
    fill(m->gpu, made->contents);
}

static void reset_and_compare(model *m, uint32_t pool) {
    berth_pool_info info;
    OK(berth_pool_get(m->gpu, m->pools[pool], &info));
    assert_true(info.reserved_bytes <= info.budget && info.live_bytes + info.free_bytes <= info.reserved_bytes &&
                info.high_water_bytes >= info.live_bytes);
    for (entry *next = m->entries; next < m->entries + SLOTS; next++) {
        if (!next->contents.handle || next->pool != pool)
            continue;
        expect_intact(m->gpu, next->contents);
        info.allocations--;
        info.live_bytes -= next->where.size;
        next->contents.handle = 0;
    }
    assert_true(!info.allocations && !info.live_bytes && berth_validate(m->gpu));
    OK(berth_pool_reset(m->gpu, m->pools[pool]));
    OK(berth_pool_get(m->gpu, m->pools[pool], &info));
    assert_true(info.free_bytes == m->descs[pool].size && info.free_ranges == 1);
}

TEST(random_use_agrees_with_the_model) {
    static const char *const devices[] = {"discrete", "mobile", "d3d12-rebar", "d3d12-uma"};
    for (uint64_t run = 0; run < 24; run++) {
        model *m = allocate_or_exit(1, sizeof *m);
        m->seed = run << 32;
        m->gpu = open_sim(builtin_device(devices[run % COUNT_OF(devices)]));
        open_pools(m);
        for (int step = 0; step < 2500; step++) {
            entry *slot = &m->entries[random_below(&m->seed, SLOTS)];
            if (step % 100 == 99) {
                reset_and_compare(m, (uint32_t)random_below(&m->seed, POOLS));
            } else if (slot->contents.handle) {
                expect_intact(m->gpu, slot->contents);
                destroy(m->gpu, slot->contents);
                slot->contents.handle = 0;
            } else {
                create(m, slot);
            }
        }
        for (uint32_t pool = 0; pool < POOLS; pool++)
            reset_and_compare(m, pool);
        assert_true(m->placed > 600);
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
