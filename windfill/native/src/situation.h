// models/wind/situation.py and neighbours.py. What holds for a whole tile is the same in every lane.
#pragma once

#include "layers.h"
#include "scene.h"

// Of a tile's stations.
struct Reports : Points {
    Vec wind;  // m/s, until `Situation` scales it
    Lanes mask, own_error, confidence, nearness;
};

struct Situation {
    Reports reports[MAX_BLOCKS];
    int count, blocks;
    float half_width_km;
    Lanes scale, activity, anemometers, noise, hemisphere, conditions[CONDITIONS];
    Vec mean_wind;

    // Of `value(block)` over the tile.
    template <class Value> Lanes mean(Value value) const {
        Lanes sum = 0;
        FOR(b, blocks) sum += reports[b].nearness * value(b);
        return total(sum);
    }

    template <class Value> Vec mean_vector(Value value) const {
        return {mean([&](int b) { return value(b).x; }), mean([&](int b) { return value(b).y; })};
    }

    // Once the reports are in place. `obs_error` is NaN for real anemometers.
    void assess(float obs_error, float coriolis) {
        float reach = 1.5f * half_width_km + 100;
        Lanes weight = 0.5f;
        FOR(b, blocks) {
            Reports &r = reports[b];
            Lanes farness = 1 + dot(r.xy, r.xy) / (reach * reach);
            r.confidence = r.mask / (1 + square(r.own_error / 3));
            r.nearness = r.confidence / (farness * sqrt(farness));
            weight += total(r.nearness);
        }
        FOR(b, blocks) reports[b].nearness /= weight;
        Lanes observed = mean([&](int b) { return sqrt(dot(reports[b].wind, reports[b].wind)); });
        scale = observed + 2 / weight + 0.3f;
        FOR(b, blocks) reports[b].wind = reports[b].wind * (1 / scale);
        mean_wind = mean_vector([&](int b) { return shorten(reports[b].wind, 4); });
        anemometers = float(obs_error != obs_error);
        noise = (obs_error != obs_error ? 0 : obs_error) / scale;
        hemisphere = tanh(Lanes(4 * coriolis)), activity = tanh(3 * observed / scale);
        Lanes all[] = {log(scale / 4),      log(Lanes(half_width_km / 200)) / 1.5f,
                       log(weight) / 2 - 1, 2 * abs(Lanes(coriolis)) - 1,
                       2 * anemometers - 1, tanh(2 * noise),
                       2 * length(mean_wind) - 1};
        FOR(k, CONDITIONS) conditions[k] = all[k];
    }
};

// What the other reports of a tile say about each one in a block.
class Neighbours {
    int block, count;
    Lanes weights[2][MAX_CONTEXT], totals[2];

  public:
    Lanes one_sidedness;

    void find(const Situation &tile, int block_) {
        block = block_, count = tile.count, totals[0] = totals[1] = 1e-8f;
        Vec pull = {};
        Lanes closeness = 1e-9f, numbers = numbered(block);
        FOR(j, count) {
            const Reports &other = tile.reports[j / LANES];
            Vec offset = tile.reports[block].xy - in_lane(other.xy, j % LANES);
            Lanes per_km = one_where(numbers != float(j)) * other.confidence[j % LANES] / sqrt(dot(offset, offset) + 9);
            totals[0] += weights[0][j] = square(per_km);
            totals[1] += weights[1][j] = square(100 * weights[0][j]);
            pull += offset * weights[0][j], closeness += per_km;
        }
        one_sidedness = clamp((sqrt(dot(pull, pull)) / closeness - 0.8f) / 0.17f, 0, 1);
    }

    // Of the values at all the stations, block after block, by the wider weighting (0) or the nearer (1).
    Lanes mean(const Lanes (&values)[MAX_BLOCKS], int weighting) const {
        Lanes sum = 0;
        FOR(j, count) sum += weights[weighting][j] * reinterpret_cast<const float *>(values)[j];
        return sum / totals[weighting];
    }

    void compare(const Vec (&winds)[MAX_BLOCKS], Lanes scale, Features &out) const {
        Lanes x[MAX_BLOCKS], y[MAX_BLOCKS], speed[MAX_BLOCKS], speed2[MAX_BLOCKS];
        FOR(b, blocks_for(count)) x[b] = winds[b].x, y[b] = winds[b].y, speed2[b] = square(speed[b] = length(winds[b]));
        out << asinh(speed[block]) << exp(-10 * speed[block] * scale);
        FOR(w, 2) {
            Vec around = {mean(x, w), mean(y, w)};
            Lanes scatter = sqrt(larger(mean(speed2, w) - square(length(around)), 0) + 1e-3f);
            out << asinh(length(around)) << asinh(mean(speed, w)) << log(scatter) + 1;
            out << log(length(winds[block] - around) + 0.03f) + 1 << log(totals[w]) / 3 + 2;
        }
    }

    void support(const Vec (&winds)[MAX_BLOCKS], Features &out) const {
        Lanes own = dot(winds[block], winds[block]) + 0.01f, shares[2][2] = {};
        FOR(j, count) {
            Vec other = in_lane(winds[j / LANES], j % LANES);
            Lanes theirs = dot(other, other) + 0.01f, per_sum = 1 / (own + theirs);
            Lanes alike = square(square(square(larger((2 * dot(winds[block], other) + 0.02f) * per_sum, 0))));
            FOR(w, 2) shares[w][0] += weights[w][j] * alike, shares[w][1] += weights[w][j] * theirs * per_sum;
        }
        FOR(w, 2) FOR(k, 2) out << 4 * shares[w][k] / totals[w] - 2;
    }
};
