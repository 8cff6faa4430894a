/* Read before every file in the clang-cl build, in which Wine's headers stand in for the Windows SDK. */
#ifndef BERTH_TESTS_WINE_AS_SDK_H
#define BERTH_TESTS_WINE_AS_SDK_H

/* Wine's <winnt.h> defines this function, which clang has built in. */
#define _InterlockedCompareExchange128 wine_compare_exchange_128

#endif
