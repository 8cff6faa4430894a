/* Command lists as an engine would record them, on the target that is open. */
#ifndef BERTH_TESTS_ENGINE_LIST_H
#define BERTH_TESTS_ENGINE_LIST_H

#include "support/target.h"

typedef struct buffer_place {
    berth_buffer buffer;
    uint64_t offset;
    void *mapped; /* at that offset: the simulated device copies through it */
} buffer_place;

/* It must stay where it is. */
typedef struct engine_list {
    void *native; /* as berth_submit takes it */
    uint64_t allocator;
    berth_sim_work work;
    buffer_place from;
    buffer_place to;
    uint64_t size;
} engine_list;

/* Copies between two coherent mappable buffers, so that the host can read the result. */
void engine_list_copy(engine_list *list, berth_queue queue, buffer_place from, buffer_place to, uint64_t size);
/* With the native API. */
void engine_list_submit(const engine_list *list, const berth_submission *submission);
void engine_list_free(engine_list *list);

#endif
