// The U-Net of models/layers.py, on a grid of 9 x 9 cells and one of 5 x 5.
#pragma once

#include "layers.h"

constexpr int FINE = 9, COARSE = 5, WIDTH = 48;

// The cells run through the lanes row by row. A spare cell ends each row, and is a convolution's padding.
template <int SIZE> struct Grid {
    static constexpr int PITCH = SIZE + 1, BLOCKS = blocks_for(SIZE * PITCH);
    Lanes at[BLOCKS][WIDTH];

    float &cell(int channel, int row, int column) {
        unsigned number = row * PITCH + column;
        return reinterpret_cast<float *>(&at[number / LANES][channel])[number % LANES];
    }

    // Columns and rows.
    static Vec places(int block) {
        Bits numbers = __builtin_convertvector(numbered(block), Bits);
        return {__builtin_convertvector(numbers % PITCH, Lanes), __builtin_convertvector(numbers / PITCH, Lanes)};
    }

    static Lanes inside(int block) { return one_where(larger(places(block).x, places(block).y) < SIZE); }
};

// Adds a 3 x 3 convolution of `in` to `out`, with stride 2 if that is the smaller.
template <int IN, int OUT>
static void add_convolution(const Layer &layer, const Grid<IN> &in, Grid<OUT> &out, bool activate = true) {
    constexpr int MARGIN = 16, PITCH = Grid<IN>::PITCH;
    int channels = layer.inputs / 9;
    alignas(64) float planes[WIDTH][2 * MARGIN + Grid<IN>::BLOCKS * LANES] = {};
    FOR(b, Grid<IN>::BLOCKS) {
        Lanes inside = Grid<IN>::inside(b);
        FOR(c, channels) {
            Lanes values = inside * (activate ? silu(in.at[b][c]) : in.at[b][c]);
            __builtin_memcpy(&planes[c][MARGIN + b * LANES], &values, sizeof values);
        }
    }
    FOR(b, Grid<OUT>::BLOCKS) {
        Lanes patches[WIDTH * 9], sums[WIDTH];
        Vec places = Grid<OUT>::places(b) * (2 * Grid<OUT>::inside(b));
        Bits strided = __builtin_convertvector(places.y * PITCH + places.x, Bits);
        FOR(c, channels) FOR(row, 3) FOR(column, 3) {
            const float *first = &planes[c][MARGIN + (row - 1) * PITCH + column - 1];
            float *patch = reinterpret_cast<float *>(&patches[c * 9 + row * 3 + column]);
            if (IN == OUT) __builtin_memcpy(patch, first + b * LANES, sizeof(Lanes));
            else FOR(lane, LANES) patch[lane] = first[strided[lane]];
        }
        apply(layer, patches, sums);
        FOR(c, WIDTH) out.at[b][c] += sums[c];
    }
}

template <int SIZE> static void add_residual(const Layer (&layers)[2], Grid<SIZE> &grid) {
    Grid<SIZE> inner = {};
    add_convolution(layers[0], grid, inner);
    add_convolution(layers[1], inner, grid);
}

// Adds the first `channels` of `coarse`, interpolated, to those of `fine` from `first` on.
static void add_resized(Grid<COARSE> &coarse, int channels, Grid<FINE> &fine, int first = 0) {
    FOR(row, FINE) FOR(column, FINE) {
        int rows[] = {row / 2, (row + 1) / 2}, columns[] = {column / 2, (column + 1) / 2};
        FOR(c, channels) {
            float sum = 0;
            FOR(i, 2) FOR(j, 2) sum += coarse.cell(c, rows[i], columns[j]);
            fine.cell(first + c, row, column) += sum / 4;
        }
    }
}

// From the input planes to the features, in place.
static void decode(const Weights &weights, Grid<FINE> &planes) {
    Grid<FINE> grid = {};
    Grid<COARSE> coarse = {};
    add_convolution(weights.stem, planes, grid, false);
    add_residual(weights.fine_block, grid);
    add_convolution(weights.down, grid, coarse);
    add_residual(weights.coarse_block, coarse);
    planes = grid;
    add_resized(coarse, WIDTH, planes);
    add_convolution(weights.merge, planes, grid);
    FOR(b, Grid<FINE>::BLOCKS) {
        FOR(c, WIDTH) grid.at[b][c] = silu(grid.at[b][c]);
        apply(weights.grid_features, grid.at[b], planes.at[b]);
    }
}
