/* Recognises the validation layer's known false alarms. */
#include "support/target/false_alarms.h"

#include <string.h>

bool is_overlap_of_texture_uploads(const VkDebugUtilsMessengerCallbackDataEXT *message) {
    const char *name = message->pMessageIdName;
    return name && !strcmp(name, "SYNC-HAZARD-WRITE-AFTER-WRITE") &&
           strstr(message->pMessage, "vkCmdCopyBufferToImage writes to VkImage") &&
           strstr(message->pMessage, "previously written by another vkCmdCopyBufferToImage");
}
