/* Proves that transient resources in random graphs keep their contents from their first pass to their last. */
#include "support/contents/texel_model.h"
#include "support/engine/engine_texels.h"

#include "memory/context/context.h"

#define COUNT 12
#define PASSES 8
#define SLOT (4ULL * 128 * 128)
#define RGBA BERTH_FORMAT_R8G8B8A8_UNORM

typedef struct graph {
    berth_manager *gpu;
    berth_transient_heap heap;
    berth_transient_desc descs[COUNT];
    berth_transient resources[COUNT];
    berth_buffer source, sink;
    engine_list lists[2];
    berth_recorder recorders[2];
    uint64_t seed;
} graph;

static uint64_t size_of(const berth_transient_desc *desc) {
    return desc->buffer.size + berth_texture_mip_size(&desc->texture.shape, 0);
}

static void open_graph(graph *self, uint32_t flags) {
    *self = (graph){target_open(watched_config())};
    OK(berth_transient_heap_create(self->gpu, &(berth_transient_heap_desc){.flags = flags}, &self->heap));
    OK(berth_buffer_create(self->gpu, &(berth_buffer_desc){COUNT * SLOT}, &self->source));
    OK(berth_buffer_create(self->gpu, &(berth_buffer_desc){COUNT * SLOT}, &self->sink));
}

static void close_graph(graph *self) {
    OK(berth_transient_heap_destroy(self->gpu, self->heap));
    OK(berth_buffer_destroy(self->gpu, self->source));
    OK(berth_buffer_destroy(self->gpu, self->sink));
    OK(berth_wait_idle(self->gpu, BERTH_FOREVER));
    target_close();
}

static void change_resource(graph *self, int index) {
    static const uint32_t usages[] = {BERTH_TEXTURE_SAMPLED, BERTH_TEXTURE_COLOR_TARGET};
    berth_transient_desc *desc = &self->descs[index];
    *desc = (berth_transient_desc){.first_pass = (uint32_t)random_below(&self->seed, PASSES - 1)};
    desc->last_pass = (uint32_t)min_u64(desc->first_pass + 1 + random_below(&self->seed, 2), PASSES - 1);
    uint64_t kind = random_below(&self->seed, 3);
    if (kind == 2)
        desc->buffer.size = 4 + 4 * random_below(&self->seed, SLOT / 4);
    else
        desc->texture.shape = (berth_texture_shape){0,
                                                    RGBA,
                                                    64U << random_below(&self->seed, 2),
                                                    2 + (uint32_t)random_below(&self->seed, 127),
                                                    .mips = 1 + index % 2,
                                                    .usage = usages[kind]};
}

static void copy_resource(graph *self, int list, int index, bool fills) {
    buffer_place other = {fills ? self->source : self->sink, index * SLOT};
    buffer_place own = {self->resources[index].buffer};
    berth_use_desc uses[] = {{other.buffer, .use = fills ? BERTH_USE_COPY_FROM : BERTH_USE_COPY_TO},
                             {own.buffer, .use = fills ? BERTH_USE_COPY_TO : BERTH_USE_COPY_FROM}};
    OK(berth_pass(self->gpu, self->recorders[list], uses, own.buffer.id ? 2 : 1));
    if (own.buffer.id)
        engine_list_add_copy(&self->lists[list], fills ? other : own, fills ? own : other,
                             size_of(&self->descs[index]));
    else
        engine_list_copy_texels(&self->lists[list], self->recorders[list], self->resources[index].texture, other,
                                fills);
}

static void record_pass(graph *self, uint32_t pass, bool acquires) {
    int list = pass >= PASSES / 2;
    berth_recorder recorder = self->recorders[list];
    if (!acquires)
        OK(berth_transient_enter(self->gpu, self->heap, recorder, pass));
    for (int index = 0; index < COUNT; index++) {
        if (acquires && self->descs[index].first_pass == pass)
            OK(berth_transient_acquire(self->gpu, self->heap, recorder, &self->descs[index], &self->resources[index]));
        if (self->descs[index].first_pass == pass || self->descs[index].last_pass == pass)
            copy_resource(self, list, index, self->descs[index].first_pass == pass);
        if (acquires && self->descs[index].last_pass == pass)
            OK(berth_transient_release(self->gpu, self->heap, recorder, self->resources[index]));
    }
}

static void run_frame(graph *self, bool acquires) {
    berth_manager *gpu = self->gpu;
    uint8_t *given = random_bytes(&self->seed, COUNT * SLOT);
    uint8_t *seen = allocate_or_exit(COUNT, SLOT);
    OK(berth_frame_begin(gpu, BERTH_FOREVER));
    OK(berth_upload(gpu, &(berth_transfer_desc){self->source, 0, COUNT * SLOT}, given, NULL));
    if (!acquires)
        OK(berth_transient_declare(gpu, self->heap, self->descs, COUNT, self->resources));
    for (int list = 0; list < 2; list++) {
        engine_list_begin(&self->lists[list], BERTH_QUEUE_GRAPHICS);
        OK(berth_recorder_begin(gpu, BERTH_QUEUE_GRAPHICS, self->lists[list].native, &self->recorders[list]));
    }
    /* A declared graph's later list is recorded first, as another thread might. */
    for (uint32_t step = 0; step < PASSES; step++)
        record_pass(self, acquires ? step : (step + PASSES / 2) % PASSES, acquires);
    engine_list_end(&self->lists[0]);
    engine_list_end(&self->lists[1]);
    void *natives[] = {self->lists[0].native, self->lists[1].native};
    bool is_one = random_below(&self->seed, 2);
    for (int list = 0; list < 2 - is_one; list++)
        OK(berth_submit(gpu, &(berth_submit_desc){.list_count = 1 + is_one, .lists = natives + list}, NULL));
    berth_ticket ticket;
    OK(berth_readback(gpu, &(berth_transfer_desc){self->sink, 0, COUNT * SLOT}, seen, &ticket));
    OK(berth_frame_end(gpu, NULL));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    for (int index = 0; index < COUNT; index++)
        expect_same_bytes(seen + index * SLOT, given + index * SLOT, size_of(&self->descs[index]));
    engine_list_free(&self->lists[0]);
    engine_list_free(&self->lists[1]);
    free(given);
    free(seen);
}

static void run_changing_graphs(bool acquires, uint32_t flags) {
    graph self;
    berth_transient_heap_info info;
    open_graph(&self, flags);
    self.seed = 1000ULL * (acquires + 2 * flags);
    for (int frame = 0; frame < 7; frame++) {
        for (int index = 0; index < (frame % 4 == 0 ? COUNT : frame == 2); index++)
            change_resource(&self, index);
        run_frame(&self, acquires);
    }
    OK(berth_transient_heap_get(self.gpu, self.heap, &info));
    assert_true(info.resources == COUNT && info.bytes >= info.lower_bound && info.bytes < info.unaliased_bytes);
    close_graph(&self);
}

TEST(declared_resources_keep_their_contents_for_their_lives) {
    run_changing_graphs(false, 0);
    run_changing_graphs(false, BERTH_TRANSIENT_POISON);
}

TEST(acquired_resources_keep_their_contents_for_their_lives) {
    run_changing_graphs(true, 0);
    run_changing_graphs(true, BERTH_TRANSIENT_POISON);
}

/* As a shader could, by an index. */
static void allow_stray_reads(berth_manager *gpu, uint64_t id) {
    ((resource_entry *)entry_at(&gpu->handles, (uint32_t)id).entry)->traits.restrictions &= (uint8_t)~IS_TRANSIENT;
}

TEST(a_read_after_the_last_pass_finds_poison) {
    graph self;
    static uint8_t seen[SLOT];
    open_graph(&self, BERTH_TRANSIENT_POISON);
    self.descs[0] = (berth_transient_desc){.buffer.size = SLOT, .last_pass = 1};
    self.descs[1] = (berth_transient_desc){{{0, RGBA, 128, 128}}, .last_pass = 1};
    self.descs[2] = (berth_transient_desc){{{0, RGBA, 128, 128, .usage = BERTH_TEXTURE_COLOR_TARGET}}, .last_pass = 1};
    OK(berth_transient_declare(self.gpu, self.heap, self.descs, 3, self.resources));
    OK(berth_upload(self.gpu, &(berth_transfer_desc){self.source, 0, SLOT}, seen, NULL));
    engine_list_begin(&self.lists[0], BERTH_QUEUE_GRAPHICS);
    OK(berth_recorder_begin(self.gpu, BERTH_QUEUE_GRAPHICS, self.lists[0].native, &self.recorders[0]));
    OK(berth_transient_enter(self.gpu, self.heap, self.recorders[0], 0));
    for (int index = 0; index < 3; index++)
        copy_resource(&self, 0, index, true);
    OK(berth_transient_enter(self.gpu, self.heap, self.recorders[0], 2));
    engine_list_end(&self.lists[0]);
    OK(berth_submit(self.gpu, &(berth_submit_desc){.list_count = 1, .lists = &self.lists[0].native}, NULL));
    for (int index = 0; index < 3; index++) {
        berth_transient each = self.resources[index];
        berth_ticket ticket;
        allow_stray_reads(self.gpu, each.buffer.id | each.texture.id);
        OK(berth_readback(self.gpu, &(berth_transfer_desc){each.buffer, 0, SLOT, each.texture}, seen, &ticket));
        OK(berth_ticket_wait(self.gpu, ticket, BERTH_FOREVER));
        bool is_magenta = index == 2 && target_fixture()->backend != FIXTURE_BACKEND_SIM && !target_is_faked();
        for (uint64_t at = 0; at < SLOT && work_executes(); at++)
            assert_int_equal(seen[at], !is_magenta ? 0xDD : at % 4 == 1 ? 0 : 0xFF);
    }
    engine_list_free(&self.lists[0]);
    close_graph(&self);
}

TEST(multisampled_and_small_targets_share_a_heap_with_views) {
    graph self;
    open_graph(&self, 0);
    self.descs[0] = (berth_transient_desc){.buffer.size = 100, .last_pass = 2};
    self.descs[1] = (berth_transient_desc){{{0, RGBA, 8, 8, .usage = BERTH_TEXTURE_COLOR_TARGET}}, .last_pass = 2};
    self.descs[2] = (berth_transient_desc){
        {{0, RGBA, 1200, 800, .samples = 4, .usage = BERTH_TEXTURE_COLOR_TARGET}}, .first_pass = 1, .last_pass = 2};
    self.descs[3] = (berth_transient_desc){
        {{0, BERTH_FORMAT_D32_SFLOAT, 64, 64, .usage = BERTH_TEXTURE_DEPTH_TARGET}, .clear = {true, .depth = 1}}};
    OK(berth_transient_declare(self.gpu, self.heap, self.descs, 4, self.resources));
    for (int index = 1; index < 4; index++) {
        berth_view_desc desc = {.texture = self.resources[index].texture,
                                .use = index == 3 ? BERTH_USE_DEPTH_TARGET : BERTH_USE_COLOR_TARGET};
        berth_view views[2];
        OK(berth_transient_view(self.gpu, self.heap, &desc, &views[0]));
        OK(berth_transient_view(self.gpu, self.heap, &desc, &views[1]));
        assert_true(views[0].id && views[0].id == views[1].id);
    }
    close_graph(&self);
}

int main(int count, char **arguments) {
    const struct CMUnitTest tests[] = {
        CASE(declared_resources_keep_their_contents_for_their_lives),
        CASE(acquired_resources_keep_their_contents_for_their_lives),
        CASE(a_read_after_the_last_pass_finds_poison),
        CASE(multisampled_and_small_targets_share_a_heap_with_views),
    };
    target_choose(count > 1 ? arguments[1] : "discrete");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
