/* Creates, uploads to and checks resources whose expected contents are kept on the host. */
#include "support/contents/stock.h"

stocked stock_buffer(berth_manager *gpu, uint64_t size, berth_memory_desc memory, uint64_t *seed) {
    stocked made = {.model = {.bytes = random_bytes(seed, size), .size = size}};
    if (memory.pool.id && berth_pool_buffer(gpu, memory.pool).id)
        OK(berth_slice_create(gpu, &(berth_slice_desc){memory.pool, size, .alignment = 12, .data = made.model.bytes},
                              &made.buffer));
    else
        OK(berth_buffer_create(
            gpu, &(berth_buffer_desc){size, BERTH_BUFFER_SHADER_READ, .memory = memory, .data = made.model.bytes},
            &made.buffer));
    return made;
}

stocked stock_texture(berth_manager *gpu, berth_texture_shape shape, berth_memory_desc memory, uint64_t *seed) {
    stocked made = {0};
    return texel_model_create_in(gpu, shape, memory, seed, &made.model) ? made : (stocked){0};
}

void stock_change(berth_manager *gpu, stocked *item, uint64_t *seed) {
    berth_transfer_desc desc = {item->buffer, .texture = item->model.texture};
    if (item->buffer.id) {
        desc.offset = random_below(seed, item->model.size);
        desc.size = 1 + random_below(seed, item->model.size - desc.offset);
    } else {
        desc.region = texel_model_region(&item->model, seed);
        desc.size = texel_model_move(&item->model, desc.region, NULL, false);
    }
    uint8_t *bytes = random_bytes(seed, desc.size);
    OK(berth_upload(gpu, &desc, bytes, NULL));
    if (item->buffer.id)
        memcpy(item->model.bytes + desc.offset, bytes, desc.size);
    else
        texel_model_move(&item->model, desc.region, bytes, true);
    free(bytes);
}

void stock_expect_intact(berth_manager *gpu, stocked *item) {
    if (item->model.texture.id)
        texel_model_expect_all(gpu, &item->model);
    if (!item->buffer.id)
        return;
    uint8_t *seen = allocate_or_exit(1, item->model.size);
    berth_ticket ticket;
    OK(berth_readback(gpu, &(berth_transfer_desc){item->buffer, 0, item->model.size}, seen, &ticket));
    OK(berth_ticket_wait(gpu, ticket, BERTH_FOREVER));
    expect_same_bytes(seen, item->model.bytes, item->model.size);
    free(seen);
}

void stock_destroy(berth_manager *gpu, stocked *item) {
    if (item->model.texture.id) {
        texel_model_destroy(gpu, &item->model);
    } else if (item->buffer.id) {
        OK(berth_buffer_destroy(gpu, item->buffer));
        free(item->model.bytes);
    }
    *item = (stocked){0};
}
