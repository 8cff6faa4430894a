#include "support/false_alarms.h"

#include <string.h>

/* Now and then the layer has not yet noticed the end of the work that the host has just waited for. The shim checks
 * this rule too, and is not mistaken. */
static bool is_early_event_reset(const char *name) {
    return !strcmp(name, "VUID-vkResetEvent-event-03822");
}

/* The layer misses vkResetEvent, so at submission it ignores a split barrier whose event was used before. It then finds
 * a hazard between two commands of one command buffer. A true hazard of that kind is not lost: the layer also reports
 * it while it is recorded. */
static bool is_hazard_over_reused_event(const char *name, const char *text) {
    static const char from[] = "(from VkCommandBuffer ";
    if (strncmp(name, "SYNC-HAZARD-", strlen("SYNC-HAZARD-")) != 0 ||
        strncmp(text, "vkQueueSubmit", strlen("vkQueueSubmit")) != 0)
        return false;
    const char *later = strstr(text, from);
    const char *earlier = later ? strstr(later + 1, from) : NULL;
    return earlier && !strncmp(later, earlier, strlen(from) + strcspn(later + strlen(from), " ") + 1);
}

bool is_false_alarm(const VkDebugUtilsMessengerCallbackDataEXT *message) {
    const char *name = message->pMessageIdName;
    return name && (is_early_event_reset(name) || is_hazard_over_reused_event(name, message->pMessage));
}

bool is_overlap_of_texture_uploads(const VkDebugUtilsMessengerCallbackDataEXT *message) {
    const char *name = message->pMessageIdName;
    return name && !strcmp(name, "SYNC-HAZARD-WRITE-AFTER-WRITE") &&
           strstr(message->pMessage, "vkCmdCopyBufferToImage writes to VkImage") &&
           strstr(message->pMessage, "previously written by another vkCmdCopyBufferToImage");
}
