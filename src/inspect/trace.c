/* A trace's ids are the indices of records. Both rows of one are written under its lane's lock, so they are in order.
 */
#include <string.h>

#include "inspect/sink.h"
#include "memory/alloc/place.h"

_Static_assert(2 * (3 * MAX_CELL_BYTES + 8) + 512 <= SINK_SIZE, "a row is written whole");

/* Its lock is the innermost. */
typedef struct tracer {
    module_base base;
    lock mutex;
    sink out;
} tracer;

static sink *begin_row(berth_manager *gpu) {
    tracer *self = module_state(gpu, MODULE_TRACE);
    lock_acquire(&self->mutex);
    return &self->out;
}

static void end_row(berth_manager *gpu, sink *out) {
    bool was_sound = !out->failed;
    if (!berth_sink_flush(out) && was_sound)
        berth_say(engine_of(gpu), BERTH_SEVERITY_WARNING, "the trace ends here, since its writer failed");
    lock_release(&((tracer *)module_state(gpu, MODULE_TRACE))->mutex);
}

static void write_shape(sink *out, const berth_texture_desc *texture) {
    const berth_format_info *format = texture ? berth_format_get(texture->shape.format) : NULL;
    if (!format) {
        berth_sink_print(out, ",,,,,\n");
        return;
    }
    const berth_texture_shape *shape = &texture->shape;
    berth_sink_print(out, ",%s,%ux%u", format->name, shape->width, shape->height);
    if (shape->depth > 1)
        berth_sink_print(out, "x%u", shape->depth);
    berth_sink_print(out, ",%u,%u,%u\n", shape->mips, shape->layers, shape->samples);
}

static berth_status write_alloc(berth_manager *gpu, const request *ask, record_ref ref) {
    static const char intents[BERTH_INTENT_COUNT][16] = {"device", "upload", "readback", "device-upload"};
    static const char kinds[BERTH_KIND_COUNT][8] = {"texture", "buffer", "texture", "target"};
    record_extras *extras = berth_lane_extras(ref, engine_of(gpu));
    if (!extras)
        return BERTH_ERROR_OUT_OF_HOST_MEMORY;
    extras->is_reported = true;
    const pool *source = ref.page->owner->pool;
    berth_intent intent = source->number ? source->intent : ask->memory->intent;
    /* A trace has no word for any kind. A texture is placed most like it, but only buffers can be mapped everywhere. */
    berth_kind kind = ask->needs->kind == BERTH_KIND_ANY && intent ? BERTH_KIND_BUFFER : ask->needs->kind;
    sink *out = begin_row(gpu);
    berth_sink_print(out, "alloc,%u,%" PRIu64 ",%" PRIu64 ",%s,%s,", ref.index, ask->needs->size, ask->needs->alignment,
                     kinds[kind], intents[intent]);
    berth_sink_csv_cell(out, record_name(ref));
    berth_sink_print(out, ",");
    berth_sink_csv_cell(out, source->number ? source->name : "");
    write_shape(out, ask->resource && kind != BERTH_KIND_BUFFER ? ask->resource->texture : NULL);
    end_row(gpu, out);
    return BERTH_OK;
}

static void write_free(berth_manager *gpu, record_ref ref) {
    sink *out = begin_row(gpu);
    berth_sink_print(out, "free,%u,,,,,,,,,,,\n", ref.index);
    end_row(gpu, out);
}

static void write_frame(berth_manager *gpu) {
    sink *out = begin_row(gpu);
    berth_sink_print(out, "frame,,,,,,,,,,,,\n");
    end_row(gpu, out);
}

static void finish(berth_manager *gpu) {
    berth_lock_finish(&((tracer *)module_state(gpu, MODULE_TRACE))->mutex);
}

berth_status berth_trace_start(berth_manager *gpu, berth_writer writer) {
    static const module_hooks hooks = {MODULE_TRACE,        sizeof(tracer),           .finish = finish,
                                       .tick = write_frame, .allocated = write_alloc, .freed = write_free};
    if (!gpu)
        return BERTH_ERROR_INVALID_ARGUMENT;
    if (!writer.write)
        return REFUSE(engine_of(gpu), "cannot start a trace: the writer has no function");
    if (module_state(gpu, MODULE_TRACE) || gpu->records.page_count)
        return REFUSE(engine_of(gpu), "cannot start a trace: do so once, before anything is created");
    RETURN_IF_FAILED(berth_module_open(gpu, &hooks));
    tracer *self = module_state(gpu, MODULE_TRACE);
    self->out.writer = writer;
    berth_lock_init(&self->mutex, RANK_LEAF);
    gpu->reports_allocations = true;
    /* Every request now takes the long way, so the short one needs no check for a trace. */
    memset(gpu->shortcuts, 0, sizeof gpu->shortcuts);
    sink *out = begin_row(gpu);
    berth_sink_print(out, "op,id,size,alignment,kind,memory,name,pool,format,extent,mips,layers,samples\n");
    end_row(gpu, out);
    return BERTH_OK;
}
