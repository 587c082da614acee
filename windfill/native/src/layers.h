// The trained weights, and the matrix product in which most of the time is spent.
#pragma once

#include "lanes.h"

constexpr int CONDITIONS = 7, NOTES = 24, WEATHER = 16 + CONDITIONS, HYPERPARAMETERS = 16, MOST_FEATURES = 112;

struct Layer {
    const float *weight, *bias;  // (outputs, inputs), as torch keeps them
    int outputs, inputs;
};

// In the order of LAYERS in model.py.
struct Weights {
    Layer report_net[2], consensus_net[2], weather_net[2], kernel_net[2], distrust_net[2];
    Layer exposure_net[3];
    Layer departure_net[2], verdict_net[3], site_net[3];
    Layer stem, fine_block[2], down, coarse_block[2], merge, grid_features;
    Layer first, from_background, second, last;
    float encoder_width_cells[2], readout_width_cells;
};

// out = bias + matrix x in. Its rows are `stride` apart.
static void multiply(const float *matrix, int stride, int rows, int columns, const float *bias, const Lanes *in,
                     Lanes *out) {
    for (int first = 0; first < rows; first += ROWS) {
        const float *row[ROWS];
        Lanes sum[ROWS];
#pragma unroll
        FOR(k, ROWS) {
            int number = least(first + k, rows - 1);
            row[k] = matrix + number * stride;
            sum[k] = bias ? bias[number] : 0;
        }
        FOR(column, columns) {
#pragma unroll
            FOR(k, ROWS) sum[k] += in[column] * row[k][column];
        }
#pragma unroll
        FOR(k, ROWS) out[least(first + k, rows - 1)] = sum[k];
    }
}

static void apply(const Layer &layer, const Lanes *in, Lanes *out) {
    multiply(layer.weight, layer.inputs, layer.outputs, layer.inputs, layer.bias, in, out);
}

// A layer's inputs or outputs, which are written and read in order.
struct Features {
    Lanes values[MOST_FEATURES];
    int size = 0, taken = 0;

    Features &operator<<(Lanes value) { return values[size++] = value, *this; }
    Features &operator<<(const Vec &v) { return *this << v.x << v.y; }
    Features &operator<<(const Matrix &m) { return *this << m.xx << m.xy << m.yx << m.yy; }

    template <class Item, int COUNT> Features &operator<<(const Item (&items)[COUNT]) {
        FOR(k, COUNT) *this << items[k];
        return *this;
    }

    Lanes next() { return values[taken++]; }

    Features through(const Layer &layer) const {
        Features out;
        out.size = layer.outputs;
        apply(layer, values, out.values);
        return out;
    }

    Features activated() const {
        Features out;
        FOR(k, size) out << silu(values[k]);
        return out;
    }

    Features through(const Layer (&net)[2]) const { return through(net[0]).activated().through(net[1]); }

    Features through(const Layer (&net)[3]) const {
        return through(net[0]).activated().through(net[1]).activated().through(net[2]);
    }

    void add_to(Lanes *sums, int count) { FOR(k, count) sums[k] += next(); }
};
