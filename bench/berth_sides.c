/* Implements Berth's side of the rows that allocate memory and create buffers, with default settings. */
#include <stdlib.h>

#include "bench.h"

typedef struct state {
    berth_manager *gpu;
    uint64_t slots[];
} state;

static uint64_t create_raw(state *self, uint32_t size) {
    berth_allocation made;
    berth_allocation_desc desc = {.size = size, .alignment = WORK_ALIGNMENT, .kind = BERTH_KIND_BUFFER};
    MUST(berth_allocation_create(self->gpu, &desc, &made));
    return made.id;
}

static uint64_t create_buffer(state *self, uint32_t size) {
    berth_buffer made;
    MUST(berth_buffer_create(self->gpu, &(berth_buffer_desc){.size = size, .usage = BERTH_BUFFER_VERTEX}, &made));
    return made.id;
}

/* Describes a long, thin texture of about `size` bytes. */
static uint64_t create_texture(state *self, uint32_t size) {
    berth_texture made;
    berth_texture_desc desc = {.shape = {.format = BERTH_FORMAT_R8G8B8A8_UNORM, .width = size / 128, .height = 32}};
    MUST(berth_texture_create(self->gpu, &desc, &made));
    return made.id;
}

static berth_manager *on_null_d3d12(void) {
    berth_manager *gpu;
    berth_d3d12_desc desc = null_d3d12();
    MUST(berth_d3d12_create(&desc, &gpu));
    return gpu;
}

static berth_manager *on_vulkan(berth_vulkan_desc desc) {
    berth_manager *gpu;
    MUST(berth_vulkan_create(&desc, &gpu));
    return gpu;
}

static void *open_filled(berth_manager *gpu, uint64_t (*create)(state *, uint32_t), const step *first, uint32_t live) {
    state *self = allocate_or_exit(1, sizeof *self + live * sizeof *self->slots);
    self->gpu = gpu;
    for (uint32_t slot = 0; slot < live; slot++)
        self->slots[slot] = create(self, first[slot].size);
    return self;
}

static void *open_raw(const step *first, uint32_t live) {
    return open_filled(on_vulkan(*real_vulkan()), create_raw, first, live);
}

static void *open_million(const step *first, uint32_t live) {
    return open_filled(on_vulkan(null_vulkan(NULL)), create_raw, first, live);
}

static void *open_buffers(const step *first, uint32_t live) {
    return open_filled(on_vulkan(*real_vulkan()), create_buffer, first, live);
}

static void *open_d3d12_buffers(const step *first, uint32_t live) {
    return open_filled(on_null_d3d12(), create_buffer, first, live);
}

static void *open_vulkan_buffers(const step *first, uint32_t live) {
    return open_filled(on_vulkan(null_vulkan(NULL)), create_buffer, first, live);
}

static void *open_d3d12_textures(const step *first, uint32_t live) {
    return open_filled(on_null_d3d12(), create_texture, first, live);
}

static void *open_vulkan_textures(const step *first, uint32_t live) {
    return open_filled(on_vulkan(null_vulkan(NULL)), create_texture, first, live);
}

static void run_textures(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        MUST(berth_texture_destroy(self->gpu, (berth_texture){self->slots[next->slot]}));
        self->slots[next->slot] = create_texture(self, next->size);
    }
}

static void run_raw_from(state *self, uint32_t first_slot, const step *steps, uint32_t count) {
    for (const step *next = steps; next < steps + count; next++) {
        uint64_t *slot = &self->slots[next->slot - first_slot];
        MUST(berth_allocation_destroy(self->gpu, (berth_allocation){*slot}));
        *slot = create_raw(self, next->size);
    }
}

static void run_raw(void *opaque, const step *steps, uint32_t count) {
    run_raw_from(opaque, 0, steps, count);
}

static void run_exchange(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        uint64_t old = __atomic_exchange_n(&self->slots[next->slot], create_raw(self, next->size), __ATOMIC_ACQ_REL);
        MUST(berth_allocation_destroy(self->gpu, (berth_allocation){old}));
    }
}

static void run_buffers(void *opaque, const step *steps, uint32_t count) {
    state *self = opaque;
    for (const step *next = steps; next < steps + count; next++) {
        MUST(berth_buffer_destroy(self->gpu, (berth_buffer){self->slots[next->slot]}));
        self->slots[next->slot] = create_buffer(self, next->size);
    }
}

/* Each half of the slots has a manager to itself, so the threads share nothing but the machine. */
typedef struct apart {
    state *halves[2];
    uint32_t half_count;
} apart;

static void *open_apart(const step *first, uint32_t live) {
    apart *self = allocate_or_exit(1, sizeof *self);
    *self = (apart){{open_raw(first, live / 2), open_raw(first + live / 2, live / 2)}, live / 2};
    return self;
}

static void run_apart(void *opaque, const step *steps, uint32_t count) {
    apart *self = opaque;
    uint32_t half = steps->slot / self->half_count;
    run_raw_from(self->halves[half], half * self->half_count, steps, count);
}

static void close_state(void *opaque) {
    berth_destroy(((state *)opaque)->gpu);
    free(opaque);
}

static void close_apart(void *opaque) {
    close_state(((apart *)opaque)->halves[0]);
    close_state(((apart *)opaque)->halves[1]);
    free(opaque);
}

const contender our_apart_side = {"Berth, a manager for each thread", open_apart, run_apart, close_apart};
const contender our_allocate_side = {"Berth", open_raw, run_raw, close_state};
const contender our_exchange_side = {"Berth", open_raw, run_exchange, close_state};
const contender our_million_side = {"Berth", open_million, run_raw, close_state};
const contender our_buffer_side = {"Berth", open_buffers, run_buffers, close_state};
const contender d3d12_buffer_side = {"Berth", open_d3d12_buffers, run_buffers, close_state};
const contender vulkan_buffer_side = {"Berth on Vulkan", open_vulkan_buffers, run_buffers, close_state};
const contender d3d12_texture_side = {"Berth", open_d3d12_textures, run_textures, close_state};
const contender vulkan_texture_side = {"Berth on Vulkan", open_vulkan_textures, run_textures, close_state};
