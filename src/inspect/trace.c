/* Writes a CSV trace of allocations. A row's id is the index of a handle entry. The alloc and free rows of an entry
 * are both written under its shard's lock, so they appear in order. */
#include <string.h>

#include "inspect/sink.h"
#include "memory/alloc/place.h"

_Static_assert(2 * (3 * MAX_CELL_BYTES + 8) + 512 <= SINK_SIZE, "a row is written whole");

/* Its lock is held while one row is written. */
typedef struct tracer {
    module_base base;
    sink out;
} tracer;

static sink *begin_row(berth_manager *gpu) {
    tracer *self = module_state(gpu, MODULE_TRACE);
    lock_acquire(&self->base.mutex);
    return &self->out;
}

static void end_row(berth_manager *gpu, sink *out) {
    bool was_working = !out->failed;
    if (!berth__sink_flush(out) && was_working)
        berth__log_message(callbacks_of(gpu), BERTH_SEVERITY_WARNING, "the trace ends here, since its writer failed");
    lock_release(&((tracer *)module_state(gpu, MODULE_TRACE))->base.mutex);
}

static void write_shape(sink *out, const berth_texture_desc *texture) {
    const berth_format_info *format = texture ? berth_format_get(texture->shape.format) : NULL;
    if (!format) {
        berth__print(out, ",,,,,\n");
        return;
    }
    const berth_texture_shape *shape = &texture->shape;
    berth__print(out, ",%s,%ux%u", format->name, shape->width, shape->height);
    if (shape->depth > 1)
        berth__print(out, "x%u", shape->depth);
    berth__print(out, ",%u,%u,%u\n", shape->mips, shape->layers, shape->samples);
}

static berth_status write_alloc(berth_manager *gpu, const alloc_request *request, entry_ref ref) {
    static const char intents[BERTH_INTENT_COUNT][16] = {"device", "upload", "readback", "device-upload"};
    static const char kinds[BERTH_KIND_COUNT][8] = {"texture", "buffer", "texture", "target"};
    entry_extras *extras = berth__shard_extras(ref, callbacks_of(gpu));
    if (!extras)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    extras->is_reported = true;
    const memory_pool *pool = ref.page->shard->pool;
    berth_intent intent = is_named(pool) ? pool->intent : request->memory->intent;
    /* A trace has no name for BERTH_KIND_ANY. A texture is placed most like it, but only buffers can be mapped on
     * every device. */
    berth_kind kind = request->needs->kind == BERTH_KIND_ANY && intent ? BERTH_KIND_BUFFER : request->needs->kind;
    sink *out = begin_row(gpu);
    berth__print(out, "alloc,%u,%" PRIu64 ",%" PRIu64 ",%s,%s", ref.index, request->needs->size,
                 request->needs->alignment, kinds[kind], intents[intent]);
    berth__print_csv(out, entry_name(ref));
    berth__print_csv(out, is_named(pool) ? pool->name : "");
    write_shape(out, request->resource && kind != BERTH_KIND_BUFFER ? request->resource->texture : NULL);
    end_row(gpu, out);
    return BERTH_OK;
}

static void write_free(berth_manager *gpu, entry_ref ref) {
    sink *out = begin_row(gpu);
    berth__print(out, "free,%u,,,,,,,,,,,\n", ref.index);
    end_row(gpu, out);
}

static void write_frame(berth_manager *gpu) {
    sink *out = begin_row(gpu);
    berth__print(out, "frame,,,,,,,,,,,,\n");
    end_row(gpu, out);
}

berth_status berth_trace_start(berth_manager *gpu, berth_writer writer) {
    static const module_hooks hooks = {MODULE_TRACE,        sizeof(tracer),           RANK_LEAF,
                                       .tick = write_frame, .allocated = write_alloc, .freed = write_free};
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (!writer.write)
        return REFUSE(callbacks_of(gpu), "cannot start a trace: the writer has no function");
    if (module_state(gpu, MODULE_TRACE) || gpu->handles.page_count)
        return REFUSE(callbacks_of(gpu), "cannot start a trace: do so once, before anything is created");
    RETURN_IF_FAILED(berth__module_open(gpu, &hooks));
    tracer *self = module_state(gpu, MODULE_TRACE);
    self->out.writer = writer;
    gpu->reports_allocations = true;
    /* Every request now takes the slow path, so the fast path needs no check for a trace. */
    memset(gpu->fast_paths, 0, sizeof gpu->fast_paths);
    sink *out = begin_row(gpu);
    berth__print(out, "op,id,size,alignment,kind,memory,name,pool,format,extent,mips,layers,samples\n");
    end_row(gpu, out);
    return BERTH_OK;
}
