/* Time on the GPU: a fence for each queue, tickets, frames, and the memory and destruction that follow them.
 * All of it needs a graphics queue, and on Vulkan BERTH_VULKAN_TIMELINE. A queue that the manager was not given is
 * served by the graphics queue, and one that it was given twice counts as the first of the two. */
#ifndef BERTH_FRAME_H
#define BERTH_FRAME_H

#include <berth/resource.h>

/* A value of a queue's fence. Values count up from 1; 0 is a ticket that is always complete. The ticket of a transfer
 * or a readback is no such value, and only Berth's calls can take it. */
typedef struct berth_ticket {
    uint64_t value;
    berth_queue queue;
} berth_ticket;

#define BERTH_FOREVER UINT64_MAX

/* Blocks for at most that long, so 0 polls. BERTH_ERROR_TIMEOUT if the GPU is not there yet. A ticket that nothing was
 * submitted for is refused, and once the device is lost every ticket fails. For a transfer's ticket it submits what is
 * waiting. */
BERTH_API berth_status berth_ticket_wait(berth_manager *gpu, berth_ticket ticket, uint64_t timeout_ns);

typedef struct berth_submit_desc {
    berth_queue queue;
    uint32_t list_count;
    const void *lists; /* an array of VkCommandBuffer, of ID3D12CommandList *, or of berth_sim_work * */
    uint32_t wait_count;
    const berth_ticket *waits; /* what the GPU waits for before it starts */
} berth_submit_desc;

/* Submits, after the transfers that are waiting. The ticket, which may be null, covers all earlier work on the queue
 * too, whoever submitted it. */
BERTH_API berth_status berth_submit(berth_manager *gpu, const berth_submit_desc *desc, berth_ticket *ticket);

/* What an engine that submits for itself has to add. berth_vulkan_timeline and berth_d3d12_fence give the fences. */
typedef struct berth_submission {
    berth_ticket signal; /* submit to this queue */
    uint32_t wait_count;
    berth_ticket waits[BERTH_QUEUE_COUNT];
    uint32_t list_count;
    const void *lists; /* the engine's, with Berth's barriers among them: submit them all in one call */
} berth_submission;

/* The two steps around the engine's own submission. In between, other threads' submissions through Berth block, and
 * this thread's submissions and transfers are refused. Cancel if the submission failed. Any thread may take the
 * second step, so a fiber may yield in between. */
BERTH_API berth_status berth_submit_prepare(berth_manager *gpu, const berth_submit_desc *desc,
                                            berth_submission *submission);
BERTH_API berth_status berth_submit_commit(berth_manager *gpu, const berth_submission *submission);
BERTH_API berth_status berth_submit_cancel(berth_manager *gpu, const berth_submission *submission);

/* Blocks until the frame that is berth_config.frames_in_flight before this one is complete, frees what the complete
 * frames destroyed, and calls berth_tick.
 *
 * From the first call on, all destruction is deferred, and so are the reset and the destruction of pools. A handle is
 * stale at once. Its native object and its memory, which statistics still count, last until every queue has finished
 * the open frame, or between frames the next one. */
BERTH_API berth_status berth_frame_begin(berth_manager *gpu, uint64_t timeout_ns);

/* Call once all of the frame's work is submitted, through Berth or not. Submits a signal to each queue, and gives their
 * tickets unless `tickets` is null. If it fails, the frame stays open. */
BERTH_API berth_status berth_frame_end(berth_manager *gpu, berth_ticket tickets[BERTH_QUEUE_COUNT]);

/* The open frame's, counting from 1; 0 between frames. Modulo frames_in_flight, it picks the engine's own per-frame
 * objects, which berth_frame_begin has waited for. */
BERTH_API uint64_t berth_frame_number(const berth_manager *gpu);

/* Submits a signal to each queue, blocks until all have passed it and all transfers are done, and frees what the ended
 * frames destroyed. Between frames it frees what was destroyed since then too, so no list that is yet to be submitted
 * may use that. */
BERTH_API berth_status berth_wait_idle(berth_manager *gpu, uint64_t timeout_ns);

/* Destroys the handle of an imported texture, such as a back buffer, without waiting for the frame to end. It submits a
 * signal to each queue and blocks until all have passed it. On return Berth has no view of the texture and no reference
 * to it, so the swap chain can be resized or destroyed, also inside an open frame. No list that is yet to be submitted
 * may use this texture, and no other thread. All else that was destroyed still lasts for such lists. */
BERTH_API berth_status berth_texture_destroy_now(berth_manager *gpu, berth_texture texture);

/* Enough for a constant buffer on every device. */
#define BERTH_FRAME_ALIGNMENT 256

typedef struct berth_frame_range {
    void *pointer; /* write only: reading may be very slow */
    berth_buffer buffer;
    uint64_t offset;
    uint64_t address; /* 0 on Vulkan without BERTH_VULKAN_DEVICE_ADDRESS */
} berth_frame_range;

/* A thread's own place in frame memory. It starts as all zero, lasts any number of frames, and needs no freeing. It is
 * single-owner, so do not use a copy of it. The fields are Berth's. */
typedef struct berth_frame_cursor {
    const berth_manager *gpu;
    const volatile uint64_t *open_frame; /* within that */
    uint64_t frame;
    uint64_t top;
    uint64_t limit;
    berth_frame_range start;
} berth_frame_cursor;

/* The same as the next, for a language that cannot call an inline function. */
BERTH_API berth_status berth_frame_alloc_call(berth_manager *gpu, berth_frame_cursor *cursor, uint64_t size,
                                              uint64_t alignment, berth_frame_range *range);

/* Mapped memory for the open frame's constants, vertices, indices, indirect arguments and other shader input. It needs
 * no flush. The offset is a multiple of `alignment`, which may be a stride; 0 means 256, for constants. It takes a lock
 * only when the cursor has used up its chunk, and blocks only with BERTH_WHEN_FULL_WAIT. No thread may be in this call
 * while the frame ends. */
static inline berth_status berth_frame_alloc(berth_manager *gpu, berth_frame_cursor *cursor, uint64_t size,
                                             uint64_t alignment, berth_frame_range *range) {
    uint64_t mask = (alignment ? alignment : BERTH_FRAME_ALIGNMENT) - 1;
    if (gpu && cursor && range && cursor->gpu == gpu && *cursor->open_frame == cursor->frame && !(mask & (mask + 1))) {
        uint64_t offset = (cursor->top + mask) & ~mask;
        if (offset < cursor->limit && size - 1 < cursor->limit - offset) {
            berth_frame_range start = cursor->start;
            cursor->top = offset + size;
            range->pointer = (char *)start.pointer + offset;
            range->buffer = start.buffer;
            range->offset = offset;
            range->address = start.address ? start.address + offset : 0;
            return BERTH_OK;
        }
    }
    return berth_frame_alloc_call(gpu, cursor, size, alignment, range);
}

/* A range for the open frame's commands on that queue to copy into, such as the results of queries. `data` is borrowed,
 * and holds those bytes once berth_ticket_wait has said that the ticket is complete, which it is when the frame is. A
 * poll also times out while another thread waits for a frame. No thread may be in this call while the frame ends. */
BERTH_API berth_status berth_frame_readback(berth_manager *gpu, berth_queue queue, void *data, uint64_t size,
                                            berth_frame_range *range, berth_ticket *ticket);

#endif
