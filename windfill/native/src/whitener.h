// models/wind/whitener.py: the inverse Cholesky factor, in single or double precision.
#pragma once

#include "scene.h"

constexpr int MAX_ORDER = 2 * MAX_CONTEXT;

template <class Real> struct Square {
    typedef Real Block __attribute__((ext_vector_type(LANES)));
    Block rows[MAX_ORDER][MAX_ORDER / LANES + 1];  // an odd length spreads a column over the cache

    Real *operator[](int row) { return reinterpret_cast<Real *>(rows[row]); }
    const Real *operator[](int row) const { return reinterpret_cast<const Real *>(rows[row]); }

    // In one block of columns, take from four rows their shares of the rows above them.
    void eliminate(const Square &factor, int row, int block, int first_above) {
        Block sums[4];
        FOR(i, 4) sums[i] = rows[row + i][block];
        for (int k = first_above; k < row; k++) FOR(i, 4) sums[i] -= rows[k][block] * factor[k][row + i];
        FOR(i, 4) rows[row + i][block] = sums[i];
    }

    // The same among the four for one of them, which is then scaled.
    void finish(const Real (&shares)[4], int row, int i, int block, Real per_root) {
        Block sum = rows[row + i][block];
        FOR(k, i) sum -= rows[row + k][block] * shares[k];
        rows[row + i][block] = sum * per_root;
    }
};

// The row operations that turn the upper triangle of a covariance into its Cholesky factor turn the identity into the
// whitener. The order is a multiple of 4. It is false if the matrix is not positive definite.
template <class Real> static bool whiten(Square<Real> &factor, int order, Square<float> &whitener) {
    Square<Real> inverse;
    for (int row = 0; row < order; row += 4) {
        int diagonal = row / LANES;
        FOR(i, 4) {
            FOR(b, diagonal + 1) inverse.rows[row + i][b] = 0;
            inverse[row + i][row + i] = 1;
        }
        for (int b = diagonal; b < blocks_for(order); b++) factor.eliminate(factor, row, b, 0);
        FOR(b, diagonal + 1) inverse.eliminate(factor, row, b, b * LANES);
        FOR(i, 4) {
            Real shares[4], pivot = factor[row + i][row + i];
            FOR(k, i) shares[k] = factor[row + k][row + i], pivot -= shares[k] * shares[k];
            if (!(pivot > 0)) return false;
            Real per_root = 1 / sqrt(double(pivot));
            for (int b = diagonal; b < blocks_for(order); b++) factor.finish(shares, row, i, b, per_root);
            FOR(b, diagonal + 1) {
                inverse.finish(shares, row, i, b, per_root);
                Lanes single = __builtin_convertvector(inverse.rows[row + i][b], Lanes);
                whitener.rows[row + i][b] = single * one_where(abs(single) > 1e-12f);  // no subnormals
            }
        }
    }
    return true;
}
