/* Replays the rows of a trace on a manager, and optionally defragments and verifies the contents. */
#include "replay/replay.h"

#include <inttypes.h>
#include <stdlib.h>
#include <uthash.h>

#include "base/host.h"
#include "base/number.h"
#include "cli/progress.h"
#include "device/d3d12_rules.h"
#include "formats/trace.h"
#include "replay/pattern.h"

/* A trace that does not fit can fail on every row, so only this many failures are printed. */
#define MESSAGES_SHOWN 10
/* The most raw allocations that one defragmentation step may move. It sizes an array on the stack. */
#define MOVES_IN_STEP 512
/* Updating the progress line reads the clock, which is too slow to do for every row. */
#define ROWS_TO_PROGRESS 1024

/* The state of one id of the trace, from its "alloc" row to its "free" row. */
typedef struct item {
    uint64_t id;
    uint64_t line;
    uint64_t aligned_size;
    replay_pool *pool;
    pattern contents; /* its handle is 0 if the allocation failed */
    share_entry share;
    berth_kind kind;
    bool written;
    UT_hash_handle hh;
} item;

typedef struct replay {
    const replay_desc *desc;
    replay_result *result;
    table *rows;
    device_fixture fixture;
    item *items;
    uint64_t live_bytes;
    uint64_t aligned_bytes;
    uint64_t heap_bytes[BERTH_MAX_HEAPS];
    uint64_t messages;
    uint64_t rows_played;
    bool is_rising;     /* the last change was an allocation */
    bool has_resources; /* a buffer or texture has been created, not only raw allocations */
    problem last_error; /* the library's last message */
} replay;

#define LOG_PLACEMENT(run, ...) \
    ((run)->desc->placements ? (void)fprintf((run)->desc->placements, __VA_ARGS__) : (void)0)

static void on_message(void *user, berth_severity severity, const char *message) {
    (void)severity;
    problem_set(&((replay *)user)->last_error, NULL, 0, "%s", message);
}

static void on_block(void *user, const berth_block_event *event) {
    replay *run = user;
    uint32_t heap = run->result->device.types[event->type].heap;
    run->heap_bytes[heap] += event->released ? 0 - event->size : event->size;
    run->result->peak_heap_bytes[heap] = max_u64(run->result->peak_heap_bytes[heap], run->heap_bytes[heap]);
    if (event->released)
        LOG_PLACEMENT(run, "release,,%" PRIu64 ",,,\n", event->block);
    else
        LOG_PLACEMENT(run, "block,,%" PRIu64 ",,%" PRIu64 ",%u\n", event->block, event->size, event->type);
}

static void report_failure(replay *run, const item *entry, const char *message) {
    if (!run->desc->messages || ++run->messages > MESSAGES_SHOWN + 1)
        return;
    progress_clear();
    if (run->messages > MESSAGES_SHOWN)
        fputs("berth: further failures are only counted\n", run->desc->messages);
    else
        fprintf(run->desc->messages, "berth: %s:%" PRIu64 ": id %" PRIu64 ": %s\n", run->desc->trace, entry->line,
                entry->id, message);
}

/* Returns a row's alignment on this device. A trace has the alignments of the recorded driver, but Direct3D 12 needs
 * its own. */
static uint64_t alignment_on(const berth_device_info *device, const trace_row *row) {
    uint64_t min_alignment = device->kind_alignment[row->kind];
    if (device->api == BERTH_API_D3D12 && row->kind != BERTH_KIND_BUFFER)
        min_alignment = row->kind == BERTH_KIND_TEXTURE && row->size <= D3D12_DEFAULT_ALIGNMENT
                            ? D3D12_SMALL_ALIGNMENT
                            : D3D12_DEFAULT_ALIGNMENT;
    return common_alignment(row->alignment, min_alignment);
}

/* A texture that this device cannot have is replayed by its recorded size. */
static berth_status create(replay *run, const trace_row *row, item *made) {
    berth_manager *gpu = run->fixture.gpu;
    berth_pool pool = made->pool->handle;
    berth_memory_desc memory = {.intent = pool.id ? BERTH_INTENT_DEVICE : row->intent, .pool = pool};
    uint32_t movable = run->desc->defragments ? BERTH_MEMORY_MOVABLE : 0;
    memory.flags = movable | (run->desc->budget ? BERTH_MEMORY_WITHIN_BUDGET : 0U);
    berth_texture_desc described = {.shape = row->shape, .memory = memory, .name = row->name, .user = made};
    berth_needs needs = {.size = row->size, .alignment = row->alignment};
    berth_status status;
    if (row->kind == BERTH_KIND_BUFFER && made->pool->desc.buffer_usage) {
        berth_buffer slice;
        status = berth_slice_create(gpu,
                                    &(berth_slice_desc){pool, row->size, .alignment = row->alignment, .name = row->name,
                                                        .user = made, .flags = movable},
                                    &slice);
        made->contents.storage = PATTERN_IN_BUFFER;
        made->contents.handle = slice.id;
    } else if (row->shape.width && berth_texture_needs(gpu, &described, &needs) == BERTH_OK) {
        berth_texture texture;
        status = berth_texture_create(gpu, &described, &texture);
        made->contents.storage = PATTERN_IN_TEXTURE;
        made->contents.handle = texture.id;
    } else {
        needs = (berth_needs){.size = row->size, .alignment = alignment_on(&run->result->device, row)};
        berth_allocation_desc raw = {needs.size, needs.alignment, row->kind, memory, row->name, made};
        berth_allocation allocation;
        status = berth_allocation_create(gpu, &raw, &allocation);
        made->contents.handle = allocation.id;
    }
    run->has_resources |= made->contents.storage != PATTERN_IN_RAW;
    made->aligned_size = status == BERTH_OK ? round_up(needs.size, needs.alignment) : 0;
    return status;
}

static void write_contents(replay *run, item *entry) {
    berth_status status = pattern_write(run->fixture.gpu, &entry->contents);
    entry->written = status == BERTH_OK;
    if (status == BERTH_ERROR_UNSUPPORTED) {
        run->result->unverified++;
    } else if (status != BERTH_OK) {
        run->result->corrupt++;
        report_failure(run, entry, run->last_error.text);
    }
}

static void check_contents(replay *run, const item *entry) {
    uint64_t wrong_bytes;
    berth_status status = pattern_check(run->fixture.gpu, &entry->contents, &wrong_bytes);
    if (status == BERTH_OK && !wrong_bytes) {
        run->result->verified++;
        return;
    }
    if (status == BERTH_OK)
        problem_set(&run->last_error, NULL, 0, "%" PRIu64 " of its bytes changed while it was live", wrong_bytes);
    run->result->corrupt++;
    report_failure(run, entry, run->last_error.text);
}

static void log_place(replay *run, const char *event, const item *entry, uint64_t handle) {
    berth_allocation_info info;
    if (run->desc->placements && berth_allocation_get(run->fixture.gpu, (berth_allocation){handle}, &info) == BERTH_OK)
        LOG_PLACEMENT(run, "%s,%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",%" PRIu64 ",\n", event, entry->id, info.block,
                      info.offset, info.size);
}

static void on_move(void *user, const berth_move_event *event) {
    replay *run = user;
    run->result->moves++;
    log_place(run, "move", event->user, event->allocation.id);
}

/* Copies a raw allocation that Berth is moving, as an engine would. An allocation that was never written needs no
 * copy. */
static berth_status copy_raw(replay *run, const item *entry, berth_move move) {
    if (!entry->written)
        return BERTH_OK;
    uint64_t size = entry->contents.size;
    void *bytes = allocate_or_exit(1, (size_t)size);
    berth_status status = berth_allocation_read(run->fixture.gpu, move.allocation, 0, bytes, size);
    if (status == BERTH_OK)
        status = berth_allocation_write(run->fixture.gpu, move.destination, 0, bytes, size);
    free(bytes);
    return status;
}

/* A defragmentation step that fails leaves every allocation intact, so the replay goes on. */
static void defragment(replay *run) {
    berth_manager *gpu = run->fixture.gpu;
    berth_move moves[MOVES_IN_STEP];
    berth_defragment_result done;
    berth_defragment_plan(gpu, &(berth_defragment_desc){.max_moves = MOVES_IN_STEP}, moves, &done);
    for (const berth_move *move = moves; move < moves + done.moves; move++) {
        if (copy_raw(run, move->user, *move) != BERTH_OK) {
            berth_allocation_destroy(gpu, move->destination);
            continue;
        }
        on_move(run, &(berth_move_event){move->destination, move->user});
        berth_move_commit(gpu, *move);
    }
    if (run->has_resources && berth_defragment(gpu, NULL, &done) == BERTH_OK && done.moves)
        berth_wait_idle(gpu, BERTH_FOREVER);
}

/* Gives the snapshot's entries their kinds, which Berth does not keep for raw allocations, and names each unnamed entry
 * by its id. */
static void label_snapshot(capture *taken) {
    static const char *const kinds[BERTH_KIND_COUNT] = {"", "buffer", "texture", "target"};
    berth_snapshot *snapshot = taken->snapshot;
    free(taken->labels);
    taken->labels = allocate_or_exit(snapshot->entry_count, sizeof *taken->labels);
    for (uint32_t index = 0; index < snapshot->entry_count; index++) {
        berth_snapshot_entry *entry = &snapshot->entries[index];
        const item *owner = entry->user;
        if (!owner)
            continue;
        entry->kind = owner->kind;
        if (*entry->name)
            continue;
        snprintf(taken->labels[index], sizeof *taken->labels, "%s %" PRIu64, kinds[owner->kind], owner->id);
        entry->name = taken->labels[index];
    }
}

static void observe(replay *run) {
    if (run->desc->capture && capture_note(run->desc->capture, run->fixture.gpu, run->result->frames))
        label_snapshot(run->desc->capture);
    run->is_rising = false;
}

static void allocate(replay *run, const trace_row *row, replay_pool *pool) {
    replay_result *result = run->result;
    item *made = allocate_or_exit(1, sizeof *made);
    *made = (item){.id = row->id,
                   .line = run->rows->line,
                   .pool = pool,
                   .kind = row->kind,
                   .contents = {.size = row->size, .seed = result->allocations++}};
    HASH_ADD(hh, run->items, id, sizeof made->id, made);
    pool->allocations++;
    if (create(run, row, made) != BERTH_OK) {
        result->failed++;
        pool->failed++;
        report_failure(run, made, run->last_error.text);
        LOG_PLACEMENT(run, "fail,%" PRIu64 ",,,,\n", row->id);
        return;
    }
    log_place(run, "place", made, made->contents.handle);
    run->live_bytes = add_saturated(run->live_bytes, row->size);
    pool->live_bytes += row->size;
    pool->peak_live_bytes = max_u64(pool->peak_live_bytes, pool->live_bytes);
    run->aligned_bytes += made->aligned_size;
    result->peak_live_bytes = max_u64(result->peak_live_bytes, run->live_bytes);
    result->peak_aligned_bytes = max_u64(result->peak_aligned_bytes, run->aligned_bytes);
    run->is_rising = true;
    if (run->desc->shares)
        made->share = shares_add(run->desc->shares, run->fixture.gpu, (berth_allocation){made->contents.handle}, row,
                                 (uint32_t)(pool - result->pools.pools), made->aligned_size);
    if (run->desc->verify)
        write_contents(run, made);
}

static void release(replay *run, item *freed) {
    if (run->is_rising)
        observe(run);
    if (freed->written)
        check_contents(run, freed);
    if (freed->contents.handle) {
        LOG_PLACEMENT(run, "free,%" PRIu64 ",,,,\n", freed->id);
        pattern_destroy_storage(run->fixture.gpu, &freed->contents);
        freed->pool->live_bytes -= freed->contents.size;
        run->live_bytes -= freed->contents.size;
        run->aligned_bytes -= freed->aligned_size;
        if (run->desc->shares)
            shares_remove(run->desc->shares, &freed->share);
    }
    HASH_DEL(run->items, freed);
    free(freed);
}

static bool play_row(replay *run, const trace_row *row, problem *why) {
    if (++run->rows_played % ROWS_TO_PROGRESS == 0)
        progress_show("line %" PRIu64 ", frame %" PRIu64 ", %s live", run->rows->line, run->result->frames,
                      BYTES(run->live_bytes));
    if (row->op == TRACE_FRAME) {
        observe(run);
        run->result->frames++;
        LOG_PLACEMENT(run, "frame,,,,,\n");
        berth_tick(run->fixture.gpu);
        if (run->desc->defragments)
            defragment(run);
        return true;
    }
    item *live;
    HASH_FIND(hh, run->items, &row->id, sizeof row->id, live);
    if (row->op == TRACE_ALLOC && live)
        return ROW_PROBLEM(why, run->rows, "id %" PRIu64 " is still live from line %" PRIu64, row->id, live->line);
    if (row->op == TRACE_FREE && !live)
        return ROW_PROBLEM(why, run->rows, "id %" PRIu64 " is freed, but was never allocated or is free already",
                           row->id);
    if (live) {
        release(run, live);
        return true;
    }
    replay_pool *pool = replay_pool_for(&run->result->pools, run->rows, row, why);
    if (pool)
        allocate(run, row, pool);
    return pool;
}

static bool create_pools(replay *run, problem *why) {
    const berth_device_info *device = &run->result->device;
    uint64_t budget = run->desc->budget;
    for (uint32_t heap = 0; heap < device->heap_count; heap++) {
        berth_budget told;
        berth_budget_set(run->fixture.gpu, heap, device->heaps[heap].device_local ? budget : 0);
        berth_budget_get(run->fixture.gpu, heap, &told);
        run->result->heap_budgets[heap] = told.budget;
    }
    if (replay_pools_create(&run->result->pools, run->fixture.gpu) != BERTH_OK) {
        *why = run->last_error;
        return false;
    }
    for (uint32_t heap = 0; budget && heap < device->heap_count; heap++)
        if (device->heaps[heap].device_local && run->heap_bytes[heap] > budget)
            return PROBLEM(why, "the pools take %s of heap %u, and the budget is %s", BYTES(run->heap_bytes[heap]),
                           heap, BYTES(budget));
    return true;
}

/* Adds the pools' figures for the whole run, because the report judges pools by them and a snapshot shows only one
 * moment. */
static void describe_run(const replay_result *result, cJSON *object) {
    json_add_count(object, "failed", result->failed);
    cJSON *pools = cJSON_AddArrayToObject(object, "pools");
    for (const replay_pool *pool = result->pools.pools; pool < result->pools.pools + result->pools.count; pool++) {
        cJSON *entry = json_append_object(pools);
        json_add_text(entry, "name", pool->name);
        json_add_count(entry, "peak", pool->high_water_bytes);
        json_add_count(entry, "failed", pool->failed);
    }
}

static bool play(replay *run, problem *why) {
    run->result->device = *berth_device_get(run->fixture.gpu);
    LOG_PLACEMENT(run, "event,id,block,offset,size,type\n");
    run->result->pools_did_not_fit = !create_pools(run, why);
    if (run->result->pools_did_not_fit)
        return false;
    trace_row row;
    read_result read = trace_next(run->rows, &row, why);
    while (read == READ_ROW && play_row(run, &row, why))
        read = trace_next(run->rows, &row, why);
    observe(run);
    while (run->items) {
        run->items->written &= read == READ_END; // NOLINT(clang-analyzer-unix.Malloc): HASH_DEL moved the head on
        release(run, run->items);
    }
    replay_pools_read_high_water(&run->result->pools, run->fixture.gpu);
    berth_stats stats = berth_stats_get(run->fixture.gpu);
    run->result->peak_reserved_bytes = stats.peak_reserved_bytes;
    run->result->driver_allocations = stats.driver_allocations;
    run->result->moved_bytes = stats.moved_bytes;
    progress_clear();
    if (run->desc->capture)
        describe_run(run->result, run->desc->capture->run);
    return read == READ_END;
}

bool replay_run(const replay_desc *desc, replay_result *result, problem *why) {
    *result = (replay_result){0};
    if (!replay_pools_choose(&result->pools, desc->pools, why))
        return false;
    replay run = {.desc = desc, .result = result, .rows = trace_open(desc->trace, why)};
    if (!run.rows)
        return false;
    device_fixture_desc device = desc->fixture;
    device.config.log = (berth_log){on_message, &run};
    device.config.on_block = on_block;
    device.config.on_move = on_move;
    device.config.user = &run;
    bool opened = device_fixture_open(&run.fixture, &device, why);
    if (!opened && *run.last_error.text)
        *why = run.last_error;
    bool played = opened && play(&run, why);
    result->validation_messages = device_fixture_close(&run.fixture);
    table_close(run.rows);
    return played;
}
