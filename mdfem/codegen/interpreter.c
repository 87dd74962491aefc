/* Runs a kernel from a list of instructions. interpreter.py writes them, and defines their codes. */

typedef struct { int code, target, a, b, c, d; } instruction;

/* The nodes from `start` on that are worked on together, and what all instructions share. */
typedef struct { long start, count, stride; const double *numbers; double **pointers; value *registers, *totals; } batch;

/* A register holds `width` values. Those beyond the last node are computed with, but not loaded or stored. */
#define REGISTER(number) (n.registers + (long)(number) * width)
#define PARTS _Pragma("GCC unroll 16") for (int p = 0; p < width; p++)
#define LIVE_PARTS PARTS if (p * LANES < left)
#define LIVE first(left - p * LANES)
#define PLAIN (n.pointers[op.b] + n.start + op.c * n.stride)
#define PACKED (n.pointers[op.b] + n.start * op.d + op.c * BLOCK)
#define IN_PLAIN (p * LANES)
#define IN_PACKED (p * LANES / BLOCK * BLOCK * (long)op.d + p * LANES % BLOCK)
#define A REGISTER(op.a)[p]
#define B REGISTER(op.b)[p]
#define C REGISTER(op.c)[p]
#define D REGISTER(op.d)[p]
#define GIVES(name, result) case OP_##name: PARTS out[p] = result; break;
#define CALLS(name) case OP_##name: for (int p = 0; p < width; p++) out[p] = v_##name(A); break;

/* The same as `eliminated` in graph.py. It goes row by row, so that the row being changed stays in the cache. */
INLINE void eliminate(value *matrix, int size, int pivots, const int width) {
    for (int i = 0; i < size; i++) {
        value *row = matrix + (long)i * size * width;
        for (int k = 0; k < i && k < pivots; k++) {
            const value *upper = matrix + (long)k * size * width;
            value multiple[WIDE_BATCH / LANES];
            PARTS multiple[p] = row[k * width + p] *= upper[k * width + p];
            for (long j = k + 1; j < size; j++) PARTS row[j * width + p] -= multiple[p] * upper[j * width + p];
        }
        if (i < pivots) PARTS row[i * width + p] = 1.0 / row[i * width + p];
    }
}

/* Carries out instructions up to the next "end", and returns the one after that. */
INLINE const instruction *follow(const instruction *start, const batch n, const int width) {
    const long left = n.count - n.start;
    int pass = 1;
    for (const instruction *next = start; ; ) {
        const instruction op = *next++;
        value *const out = REGISTER(op.target);
        switch (op.code) {
        GIVES(copy, A)
        GIVES(add, A + B)
        GIVES(sub, A - B)
        GIVES(mul, A * B)
        GIVES(add_product, A + B * C)
        GIVES(sub_product, A - B * C)
        GIVES(neg, -A)
        GIVES(inv, 1.0 / A)
        GIVES(abs, v_abs(A))
        GIVES(where, v_where(A, B, C, D))
        GIVES(number, all(n.numbers[op.a]))
        GIVES(uniform, all(n.pointers[op.b][op.c]))
        CALLS(exp) CALLS(log) CALLS(sqrt) CALLS(erf) CALLS(sin) CALLS(cos) CALLS(tan) CALLS(tanh) CALLS(atan)
        case OP_eliminate: eliminate(out, op.a, op.b, width); break;
        case OP_load: { const double *row = PLAIN; LIVE_PARTS out[p] = load(row + IN_PLAIN); break; }
        case OP_load_packed: { const double *row = PACKED; LIVE_PARTS out[p] = load(row + IN_PACKED); break; }
        case OP_store: { double *row = PLAIN; LIVE_PARTS store(row + IN_PLAIN, A, LIVE); break; }
        case OP_store_packed: { double *row = PACKED; LIVE_PARTS put(row + IN_PACKED, A); break; }
        case OP_sum: PARTS n.totals[op.b] += blend(LIVE, A, all(0)); break;
        case OP_maximum: PARTS n.totals[op.b] = raised(n.totals[op.b], A, LIVE); break;
        case OP_repeat: {
            mask again = {0};
            PARTS again |= LIVE & (mask)(A > all(0));
            if (any(again) && pass++ < op.b) next = start;
            break;
        }
        case OP_end: return next;
        }
    }
}

/* The first part of the code computes what is the same at all nodes, and the second is done for each batch. */
INLINE void in_batches(const instruction *code, batch n, const int nodes) {
    const instruction *body = code;
    for (n.start = -nodes; n.start < n.count; n.start += nodes) {
        const instruction *after = follow(body, n, nodes / LANES);
        if (n.start < 0) body = after;
    }
}

/* `sizes` holds the nodes in a batch, and the numbers of sums and of maxima. */
void interpret(const instruction *code, const double *numbers, const int *sizes, value *registers,
               long count, long stride, double **pointers, double *result) {
    const int sums = sizes[1], maxima = sizes[2];
    value totals[sums + maxima + 1];
    for (int i = 0; i < sums + maxima; i++) totals[i] = all(0);
    const batch n = {0, count, stride, numbers, pointers, registers, totals};
    if (sizes[0] == WIDE_BATCH) in_batches(code, n, WIDE_BATCH);
    else in_batches(code, n, BLOCK);
    for (int i = 0; i < sums + maxima; i++) result[i] = i < sums ? sum_of(totals[i]) : largest_of(totals[i]);
}
