/* Scores the device's memory types for each intent, and sorts them. */
#include "memory/block/type_order.h"

/* Without resizable BAR the window is about 256 MiB. This limit leaves a margin. */
#define SMALL_BAR_LIMIT BERTH_MIB(512)

/* Berth never uses a type with one of these flags. */
#define UNUSABLE_FLAGS (BERTH_TYPE_PROTECTED | BERTH_TYPE_DEVICE_COHERENT)
/* The bits that berth_type_flags defines. */
#define KNOWN_FLAGS 0x7FU

const char *berth__intent_text(berth_intent intent) {
    static const char names[BERTH_INTENT_COUNT][16] = {"device", "upload", "readback", "device-upload"};
    return names[intent];
}

static bool is_usable(const berth_device_info *info, uint32_t type) {
    return !(info->types[type].flags & UNUSABLE_FLAGS) && info->heaps[info->types[type].heap].size;
}

/* Whether the type is in a small, wholly mappable heap of video memory beside other video memory. The driver needs
 * that heap too. */
static bool is_small_bar(const berth_device_info *info, uint32_t type) {
    uint32_t heap = info->types[type].heap;
    if (!(info->types[type].flags & BERTH_TYPE_DEVICE_LOCAL) || info->heaps[heap].size > SMALL_BAR_LIMIT)
        return false;
    bool other_video_memory = false;
    for (uint32_t other = 0; other < info->type_count; other++) {
        berth_type_info peer = info->types[other];
        if (!is_usable(info, other))
            continue;
        if (peer.heap == heap && !(peer.flags & BERTH_TYPE_HOST_VISIBLE))
            return false;
        other_video_memory |= peer.heap != heap && (peer.flags & BERTH_TYPE_DEVICE_LOCAL);
    }
    return other_video_memory;
}

/* Appends a preference to a score. It counts for less than every earlier preference. */
static uint32_t then_prefer(uint32_t score, bool is_met) {
    return score << 1 | is_met;
}

/* Returns 0 if the type cannot serve the intent, which may be TYPE_ORDER_LAZY. Otherwise higher is better. */
static uint32_t score_type(const berth_device_info *info, const type_orders *orders, int intent, uint32_t type) {
    uint32_t flags = info->types[type].flags;
    bool local = flags & BERTH_TYPE_DEVICE_LOCAL;
    bool visible = flags & BERTH_TYPE_HOST_VISIBLE;
    bool coherent = flags & BERTH_TYPE_HOST_COHERENT;
    bool cached = flags & BERTH_TYPE_HOST_CACHED;
    bool small_bar = orders->small_bar_types >> type & 1;
    bool for_gpu_only = intent == BERTH_INTENT_DEVICE || intent == TYPE_ORDER_LAZY;
    if (!is_usable(info, type) || (!for_gpu_only && !visible) ||
        ((flags & BERTH_TYPE_LAZY) && intent != TYPE_ORDER_LAZY))
        return 0;
    if ((info->gpu_read_only_types >> type & 1) && (for_gpu_only || intent == BERTH_INTENT_READBACK))
        return 0;
    if ((info->gpu_write_only_types >> type & 1) && intent != BERTH_INTENT_READBACK)
        return 0;

    /* A vendor's own flag marks memory for a special purpose, such as RDMA. */
    uint32_t score = then_prefer(1, !(flags & ~KNOWN_FLAGS));
    if (for_gpu_only) {
        score = then_prefer(score, flags & BERTH_TYPE_LAZY);
        score = then_prefer(score, !small_bar); /* keep that heap for what the CPU writes */
        score = then_prefer(score, local);
        score = then_prefer(score, !visible);
        score = then_prefer(score, coherent || !visible); /* non-coherent memory is padded to atoms */
        return then_prefer(score, !cached);               /* the GPU would have to snoop */
    }
    if (intent == BERTH_INTENT_READBACK) {
        score = then_prefer(score, cached); /* uncached reads are many times slower */
        score = then_prefer(score, !small_bar);
        score = then_prefer(score, !local);
        return then_prefer(score, coherent);
    }
    /* Staging should not take video memory. */
    if (intent == BERTH_INTENT_UPLOAD)
        score = then_prefer(score, !small_bar);
    score = then_prefer(score, local == (intent == BERTH_INTENT_DEVICE_UPLOAD));
    score = then_prefer(score, coherent);
    return then_prefer(score, !cached); /* write-combining is fastest for writes in order */
}

static void plan_type_order(const berth_device_info *info, type_orders *orders, int intent) {
    type_order *order = &orders->by_intent[intent];
    uint32_t scores[BERTH_MAX_TYPES];
    for (uint32_t type = 0; type < info->type_count; type++) {
        scores[type] = score_type(info, orders, intent, type);
        if (!scores[type])
            continue;
        /* Insertion sort. Equal scores stay in the driver's order, which Vulkan defines as fastest first. */
        uint32_t position = order->count++;
        for (; position && scores[order->types[position - 1]] < scores[type]; position--)
            order->types[position] = order->types[position - 1];
        order->types[position] = (uint8_t)type;
        order->all_types |= 1U << type;
        bool is_for_staging = intent == BERTH_INTENT_UPLOAD || intent == BERTH_INTENT_READBACK;
        if (is_for_staging || (info->types[type].flags & BERTH_TYPE_DEVICE_LOCAL))
            order->proper_types |= 1U << type;
    }
}

void berth__type_orders_plan(const berth_device_info *info, type_orders *orders) {
    *orders = (type_orders){0};
    for (uint32_t type = 0; type < info->type_count; type++)
        orders->small_bar_types |= (uint32_t)is_small_bar(info, type) << type;
    for (int intent = 0; intent < TYPE_ORDER_COUNT; intent++)
        plan_type_order(info, orders, intent);
}
