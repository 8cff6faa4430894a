/* Records command lists as an engine would, on the target that is open. */
#ifndef BERTH_TESTS_ENGINE_LIST_H
#define BERTH_TESTS_ENGINE_LIST_H

#include "support/target/target.h"

typedef struct buffer_place {
    berth_buffer buffer;
    uint64_t offset;
    void *mapped; /* for the test's own use */
} buffer_place;

/* A command list. It must not move while it is in use. */
typedef struct engine_list {
    void *native; /* as berth_submit takes it */
    uint64_t allocator;
    berth_queue queue;
    berth_sim_work work;
} engine_list;

void engine_list_begin(engine_list *list, berth_queue queue);
void engine_list_add_copy(engine_list *list, buffer_place from, buffer_place to, uint64_t size);
/* Records the accesses of a draw or a dispatch for the target's hazard checker, if it has one. Nothing is drawn. */
void engine_list_pretend(engine_list *list, const berth_use_desc *use);
void engine_list_end(engine_list *list);

/* Records a whole list with one copy, whose result the host can read. */
void engine_list_copy(engine_list *list, berth_queue queue, buffer_place from, buffer_place to, uint64_t size);
/* Submits through the native API, as an engine that does not call berth_submit would. */
void engine_submit(const berth_submission *submission);
void engine_list_free(engine_list *list);

#endif
