/* Getting bytes into and out of resources.
 *
 * Transfers take effect in the order of their calls: after the work that Berth was told of, by either form of
 * submission or by the end of a frame, and before the work that it is told of later. They are gathered into a batch,
 * which goes with the next submission, the end of the frame, or a wait or poll for one of its tickets. A resource may
 * be destroyed at any time after the call, but berth_destroy drops a batch that has not gone.
 *
 * A texture is left in the state that Berth knew it in, and owned by the graphics queue. A new one is left ready for
 * BERTH_USE_SHADER_READ on the graphics queue, or in BERTH_USE_GENERAL if it is not sampled. Changes of state that the
 * engine makes itself have to be told: see <berth/barrier.h>. Multisampled textures cannot be transferred. */
#ifndef BERTH_TRANSFER_H
#define BERTH_TRANSFER_H

#include <berth/frame.h>
#include <berth/pool.h>

typedef enum berth_planes {
    BERTH_PLANES_ALL, /* the data has the depth plane, then the stencil plane */
    BERTH_PLANES_DEPTH,
    BERTH_PLANES_STENCIL,
} berth_planes;

/* A box in one layer of one mip, in texels. An extent of 0 reaches the edge, so all zeros is the top mip. In a
 * compressed format it starts at a block, and ends at one or at the edge. */
typedef struct berth_region {
    uint32_t mip;
    uint32_t layer;
    uint32_t x, y, z;
    uint32_t width, height, depth;
    berth_planes planes;
} berth_region;

enum berth_upload_flags {
    /* Never blocks. The data is read until the ticket completes, in pieces as staging memory and
     * berth_config.upload_bytes_per_frame allow, so the resource is not ready before that. */
    BERTH_UPLOAD_BORROW = 0x1,
    /* Never blocks: BERTH_ERROR_FULL if staging memory has no room for all of it now. */
    BERTH_UPLOAD_OR_FAIL = 0x2,
    /* Promises that no submitted work still uses this range of a buffer. It may then be written in place, or by the
     * copy queue. */
    BERTH_UPLOAD_IDLE = 0x4,
};

/* Names a buffer and an offset, or a texture and a region. */
typedef struct berth_transfer_desc {
    berth_buffer buffer;
    uint64_t offset;
    uint64_t size; /* of the data, so 0 moves nothing; for a texture, at least what the region takes */
    berth_texture texture;
    berth_region region;

    /* These are for uploads. The pitches are of the data, in bytes that make whole blocks, and 0 is tightly packed. */
    uint32_t flags;
    uint32_t row_pitch;
    uint64_t slice_pitch;
} berth_transfer_desc;

/* Without flags it has copied the data when it returns; if staging memory is full it submits and blocks for room,
 * and for a busy buffer in Direct3D 12's UPLOAD heap it blocks until the GPU is idle. The GPU cannot copy into that
 * heap, so there the forms that never block, and berth_upload_begin, give BERTH_ERROR_UNSUPPORTED instead. An upload
 * of more than a quarter of berth_config.staging_size goes in pieces, so it can fail part of the way. `ticket` may
 * be null. */
BERTH_API berth_status berth_upload(berth_manager *gpu, const berth_transfer_desc *desc, const void *data,
                                    berth_ticket *ticket);

typedef struct berth_upload_space {
    void *pointer; /* aligned to 16 bytes, and write only: reading may be very slow */
    uint64_t size;
    uint32_t row_pitch; /* of a texture's rows of texels or blocks */
    uint64_t slice_pitch;
    uint64_t id;
} berth_upload_space;

/* Saves a copy: the engine writes all of the range into `space`, from any thread and for as long as it likes. The
 * upload takes its place in the order when it is committed. It has to fit berth_config.staging_size, and be of one
 * plane. A texture's size and pitches in `desc` are not read. The first two may block as berth_upload does; a commit
 * that fails leaves the space open. */
BERTH_API berth_status berth_upload_begin(berth_manager *gpu, const berth_transfer_desc *desc,
                                          berth_upload_space *space);
BERTH_API berth_status berth_upload_commit(berth_manager *gpu, const berth_upload_space *space, berth_ticket *ticket);
BERTH_API berth_status berth_upload_cancel(berth_manager *gpu, const berth_upload_space *space);

/* `data` is borrowed, and holds the tightly packed bytes once berth_ticket_wait has said that the ticket is complete.
 * It blocks only for earlier borrowed uploads to the same resource that staging memory has no room for, and for a
 * buffer in Direct3D 12's READBACK heap, which the GPU cannot read. */
BERTH_API berth_status berth_readback(berth_manager *gpu, const berth_transfer_desc *desc, void *data,
                                      berth_ticket *ticket);

/* Gives back `data`, of this or of berth_frame_readback, before its ticket is complete or after a wait has failed. */
BERTH_API berth_status berth_readback_cancel(berth_manager *gpu, const void *data);

/* Submits the batch now, for an engine that then submits to the graphics queue without telling Berth. The ticket, which
 * may be null, is an ordinary one of that queue. Until Berth is next told of work there, it takes no buffer for idle
 * unless that is promised. */
BERTH_API berth_status berth_transfers_submit(berth_manager *gpu, berth_ticket *ticket);

/* Makes a pool's buffer larger, by copying it into a new one. Its slices keep their handles, offsets and contents, but
 * the native buffer, addresses and mapped pointers change. Call it before anything that uses the pool is recorded, or
 * after that is submitted: it is refused while a recorder names the pool's buffer or a slice, and for a pool with views
 * once the open frame has a bindless set or a table. Only for TLSF and block pools with nothing placed over them, and
 * no other thread may be using the pool. It submits, and if the memory is host-visible, as on most integrated GPUs, it
 * blocks until the copy is done. */
BERTH_API berth_status berth_pool_grow(berth_manager *gpu, berth_pool handle, uint64_t size);

/* The rest submit and block until they are done, so they suit tools and tests. Those for bytes need no timelines, and
 * map memory that the GPU cannot copy into or out of. */

BERTH_API berth_status berth_buffer_write(berth_manager *gpu, berth_buffer buffer, uint64_t offset, const void *data,
                                          uint64_t size);
BERTH_API berth_status berth_buffer_read(berth_manager *gpu, berth_buffer buffer, uint64_t offset, void *data,
                                         uint64_t size);

/* One whole layer of one mip, of berth_texture_mip_size bytes. */
BERTH_API berth_status berth_texture_write(berth_manager *gpu, berth_texture texture, uint32_t mip, uint32_t layer,
                                           const void *data, uint64_t size);
BERTH_API berth_status berth_texture_read(berth_manager *gpu, berth_texture texture, uint32_t mip, uint32_t layer,
                                          void *data, uint64_t size);

/* The bytes of a raw allocation, through a buffer placed over them for the length of the call. That aliases whatever
 * the engine put there; on Direct3D 12 it also aliases textures that share a 64 KiB page with it.
 * BERTH_ERROR_UNSUPPORTED if its memory takes no buffer. */
BERTH_API berth_status berth_allocation_write(berth_manager *gpu, berth_allocation allocation, uint64_t offset,
                                              const void *data, uint64_t size);
BERTH_API berth_status berth_allocation_read(berth_manager *gpu, berth_allocation allocation, uint64_t offset,
                                             void *data, uint64_t size);

#endif
