/* Evaluates a graph at one node after another. tape.py defines the codes. */
#include <math.h>

typedef struct { int code, a, b, c, d; } Operation;

#define A values[op.a]
#define B values[op.b]
#define GIVES(name, result) case OP_##name: *next++ = result; break;
#define CALLS(name) GIVES(name, name(A))

/* `values` holds the inputs, the numbers, and then the result of each operation.
   `sizes` counts the inputs, the numbers, the operations and the roots. */
void play(const Operation *operations, const int *sizes, const int *roots,
          double *values, long nodes, const double *inputs, double *outputs) {
    for (long node = 0; node < nodes; node++) {
        for (int row = 0; row < sizes[0]; row++) values[row] = inputs[row * nodes + node];
        double *next = values + sizes[0] + sizes[1];
        for (int index = 0; index < sizes[2]; index++) {
            const Operation op = operations[index];
            switch (op.code) {
            GIVES(add, A + B)
            GIVES(sub, A - B)
            GIVES(mul, A * B)
            GIVES(neg, -A)
            GIVES(inv, 1 / A)
            GIVES(abs, fabs(A))
            GIVES(where, A < B ? values[op.c] : values[op.d])
            CALLS(exp) CALLS(log) CALLS(sqrt) CALLS(erf)
            CALLS(sin) CALLS(cos) CALLS(tan) CALLS(tanh) CALLS(atan)
            }
        }
        for (int root = 0; root < sizes[3]; root++) *outputs++ = values[roots[root]];
    }
}
