// models/wind/whitener.py: the inverse Cholesky factor, always in double precision.
#pragma once

#include "scene.h"

constexpr int MAX_ORDER = 2 * MAX_CONTEXT;

typedef double Doubles __attribute__((ext_vector_type(LANES)));

union Square {
    double at[MAX_ORDER][MAX_ORDER];
    Doubles block[MAX_ORDER][MAX_ORDER / LANES];
};

// Two rows at a time, which halves the loads: subtract from them, in one block of columns, their shares of rows above.
INLINE void eliminate(Square &matrix, const Square &factor, int row, int block, int first_above) {
    Doubles upper = matrix.block[row][block], lower = matrix.block[row + 1][block];
    for (int k = first_above; k < row; k++) {
        upper -= matrix.block[k][block] * factor.at[k][row];
        lower -= matrix.block[k][block] * factor.at[k][row + 1];
    }
    matrix.block[row][block] = upper, matrix.block[row + 1][block] = lower;
}

// The row operations that turn the upper triangle of `covariance` into its Cholesky factor turn the identity into
// the whitener. The order is even. It is false if the matrix is not positive definite.
static bool whiten(Square &covariance, int order, float (&whitener)[MAX_ORDER][MAX_ORDER]) {
    Square inverse, &factor = covariance;
    int blocks = blocks_for(order);
    for (int row = 0; row < order; row += 2) {
        int diagonal = row / LANES;
        FOR(k, 2) {
            FOR(b, blocks) inverse.block[row + k][b] = 0;
            inverse.at[row + k][row + k] = 1;
        }
        for (int b = diagonal; b < blocks; b++) eliminate(factor, factor, row, b, 0);
        FOR(b, diagonal + 1) eliminate(inverse, factor, row, b, b * LANES);
        FOR(k, 2) {
            double share = k ? factor.at[row][row + 1] : 0, pivot = factor.at[row + k][row + k] - share * share;
            if (!(pivot > 0)) return false;
            double per_root = 1 / sqrt(pivot);
            FOR(b, blocks) {
                factor.block[row + k][b] = (factor.block[row + k][b] - factor.block[row][b] * share) * per_root;
                inverse.block[row + k][b] = (inverse.block[row + k][b] - inverse.block[row][b] * share) * per_root;
                Lanes single = __builtin_convertvector(inverse.block[row + k][b], Lanes);
                single *= one_where(abs(single) > 1e-12f);  // no subnormals
                __builtin_memcpy(&whitener[row + k][b * LANES], &single, sizeof single);
            }
        }
    }
    return true;
}
