// The ladders of resistive wires. A thread solves one row or one column of a tile.

// The wire's nodes lie `stride` apart from `first`, and its terminal `lead` segments before that.
HELPER void attenuate(const f32* cells, f32* out, i64 first, i64 stride, i64 nodes, f32 unit, f32 lead) {
    f32 carried = 0.0f;
    for (i64 node = nodes - 1; node >= 0; node--) {
        f32 beyond = cells[first + node * stride] * unit + carried;
        f32 passed = 1.0f / (1.0f + (node ? 1.0f : lead) * beyond);
        out[first + node * stride] = passed, carried = beyond * passed;
    }
    carried = 1.0f;
    for (i64 node = 0; node < nodes; node++)
        out[first + node * stride] = carried = greater(carried * out[first + node * stride], (f32)LEAST_VOLTAGE);
}

KERNEL ladders(i64 count, const f32* cells, i64 rows, i64 cols, f32 row_unit, f32 row_lead,
               f32 column_unit, f32 column_lead, f32* on_rows, f32* on_columns) {
    EACH(index, count) {
        i64 corner = index / (rows + cols) * rows * cols, wire = index % (rows + cols);
        if (wire < cols) attenuate(cells, on_columns, corner + (rows - 1) * cols + wire, -cols, rows, column_unit, column_lead);
        else attenuate(cells, on_rows, corner + (wire - cols) * cols, 1, cols, row_unit, row_lead);
    }
}
