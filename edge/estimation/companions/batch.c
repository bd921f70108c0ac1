/* Run a generated function over many rows, without a call from Python for each. */
#include <stdint.h>

#include "functions.h"

typedef int (*Generated)(const double **, double **, casadi_int *, double *, int);

/* `strides` has the inputs' row lengths, then the outputs'. An input that all rows share has 0. */
void each_row(Generated function, const double **in, double **out, casadi_int *integers, double *reals,
              int rows, int inputs, int outputs, const int64_t *strides) {
    for (int row = 0; row < rows; row++) {
        function(in, out, integers, reals, 0);
        for (int i = 0; i < inputs; i++) in[i] += strides[i];
        for (int i = 0; i < outputs; i++) out[i] += strides[inputs + i];
    }
}
