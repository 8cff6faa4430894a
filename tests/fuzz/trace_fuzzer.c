#include "formats/trace.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    problem why = {0};
    trace_row row;
    table *rows = trace_open(path_to(data, size), &why);
    read_result result = rows ? READ_ROW : READ_FAILED;
    while (result == READ_ROW && (result = trace_next(rows, &row, &why)) == READ_ROW)
        demand(row.op != TRACE_ALLOC ||
               (row.size && row.alignment && row.kind < BERTH_KIND_COUNT && row.name && row.pool));
    demand(result != READ_FAILED || *why.text);
    if (rows)
        table_close(rows);
    return 0;
}
