/* Declares what the files of the hazard checker share. */
#ifndef BERTH_TESTS_HAZARDS_STATE_H
#define BERTH_TESTS_HAZARDS_STATE_H

#include "base/number.h"
#include "support/hazards/hazards.h"

/* hazard_stages and hazard_accesses replace each shorthand with the bits that it stands for. hazard_writes keeps only
 * the writes of an expanded mask. */
VkPipelineStageFlags2 hazard_stages(VkPipelineStageFlags2 stages);
VkAccessFlags2 hazard_accesses(VkAccessFlags2 accesses);
VkAccessFlags2 hazard_writes(VkAccessFlags2 expanded);
/* hazard_stages_and_earlier returns the first synchronization scope of a mask, and hazard_stages_and_later the
 * second. */
VkPipelineStageFlags2 hazard_stages_and_earlier(VkPipelineStageFlags2 stages);
VkPipelineStageFlags2 hazard_stages_and_later(VkPipelineStageFlags2 stages);

/* A range of bytes in a memory object, or a box in one subresource of an image. */
typedef struct hazard_place {
    hazard_resource *resource;
    uint64_t
        start; /* `start` and `end` of a box bound its texels in row order, with the subresource in the high bits */
    uint64_t end;
    uint32_t low[3];
    uint32_t high[3];
} hazard_place;

/* The destination half of a dependency: the stages that it orders, and the accesses that it makes writes visible to. */
typedef struct hazard_grant {
    uint64_t token; /* the token of an event that has not been waited for yet, or 0 */
    uint32_t queue;
    VkPipelineStageFlags2 ordered;
    hazard_scope visible;
} hazard_grant;

typedef enum record_kind {
    RECORD_READ,
    RECORD_WRITE,
    RECORD_TRANSITION,
    RECORD_RELEASE,
} record_kind;

typedef struct hazard_record {
    interval node;
    record_kind kind;
    uint32_t queue;
    uint64_t serial;
    hazard_scope scope; /* one stage, or none for a transition or a release */
    /* On each queue, the stages that come after a read, or after a write was made available. */
    VkPipelineStageFlags2 ordered[BERTH_QUEUE_COUNT];
    VkPipelineStageFlags2 ordered_before_call;
    LIST(hazard_grant) grants;
    hazard_place place;
    const char *command;
    interval **tree;
    size_t live_index;
} hazard_record;

/* The state of an image's subresource, or of a range of a buffer. */
typedef struct hazard_subresource {
    uint64_t start;
    VkImageLayout layout;
    uint32_t owner; /* the owning family; VK_QUEUE_FAMILY_IGNORED until the first use */
    bool released;
    uint64_t release; /* a hash of the release barrier, which the acquire has to match */
} hazard_subresource;

PRINTF_LIKE(4, 5)
void hazard_report(hazards *self, violation kind, const hazard_resource *resource, const char *format, ...);

/* Replaces VK_WHOLE_SIZE and VK_REMAINING_* with counts, and clamps the region to the resource. */
hazard_region hazard_resolve(hazard_region region);
/* A resolved region of a buffer is one place. A resolved region of an image has one place for each subresource. */
uint32_t hazard_place_count(const hazard_region *region);
uint32_t hazard_subresource_index(const hazard_region *region, uint32_t index);
hazard_place hazard_place_at(const hazard_region *region, uint32_t index);

/* Fills `found` with the writes that touch the place through any resource, and with the reads too if `with_reads` is
 * set. */
void hazard_find(hazards *self, const hazard_place *place, bool with_reads);
static inline hazard_record *hazard_found(const hazards *self, size_t index) {
    return (hazard_record *)self->found.items[index];
}
/* Trims a buffer's record to the place. The bytes outside the place become records of their own. */
void hazard_trim(hazards *self, hazard_record *record, const hazard_place *place);
/* Applies a write: drops the records that it overwrites, and makes the layouts of aliased images undefined. */
void hazard_overwrite(hazards *self, const hazard_place *place);
hazard_record *hazard_add(hazards *self, const hazard_place *place, record_kind kind, hazard_scope scope);
hazard_record *hazard_add_to(hazards *self, interval **tree, hazard_record record);
void hazard_drop(hazards *self, hazard_record *record);
void hazard_give(hazard_record *record, hazard_grant grant);

/* A use and a barrier each check layouts and owners, and update them. Their regions must be resolved. */
void hazard_subresources_use(hazards *self, const hazard_use *use, bool only_writes);
void hazard_subresources_barrier(hazards *self, const hazard_barrier *barrier);
/* Hashes the barrier's region, layouts and families. */
uint64_t hazard_digest(const hazard_barrier *barrier);

#endif
