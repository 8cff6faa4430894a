/* What Microsoft's static runtime would add to a program of the clang-cl build. */
#include <stdlib.h>

int main(void);

/* The compiler names it in each file that uses floating point. */
int _fltused;

void start(void) {
    exit(main());
}
