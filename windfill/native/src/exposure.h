// models/wind/exposure.py.
#pragma once

#include "situation.h"

constexpr int FLOWS = 3, REGRESSORS = 3, TRAITS = 12;

struct Exposure {
    Lanes log_amplitudes[4], log_gain, traits[TRAITS];
    Vec kind, flows[FLOWS + REGRESSORS];  // a background adds the regressors
    int flow_count;
    Matrix response;

    Vec free_wind(const Vec &wind) const {
        return Matrix{response.yy, -response.xy, -response.yx, response.xx} * wind * exp(-2 * log_gain);
    }
};

// The sum of the directions, each times the next of `coefficients`.
INLINE Vec combine(Features &coefficients, const Vec (&directions)[DIRECTIONS]) {
    Vec sum = {};
    FOR(k, DIRECTIONS) sum += directions[k] * coefficients.next();
    return sum;
}

// How the ground lies to a wind.
static void describe_lie(const Sites &sites, const Vec &wind, Lanes hemisphere, Features &out) {
    FOR(k, DIRECTIONS) out << dot(sites.slopes[k], wind);
    FOR(k, DIRECTIONS) out << dot(sites.slopes[k], perpendicular(wind)) * hemisphere;
    FOR(k, DIRECTIONS) out << dot(sites.axes[k], doubled(wind));
}

static Exposure exposure_of(const Weights &weights, const Sites &sites, const Situation &tile,
                            const Lanes (&weather)[WEATHER]) {
    Features in;
    in << sites.scalars;
    FOR(k, DIRECTIONS) in << length(sites.slopes[k]);
    FOR(k, DIRECTIONS) in << length(sites.axes[k]);
    describe_lie(sites, tile.mean_wind, tile.hemisphere, in);
    Features out = (in << weather).through(weights.exposure_net);

    Exposure site;
    FOR(k, 4) site.log_amplitudes[k] = soft_clip(out.next(), 3);
    site.kind = {out.next(), out.next()}, site.flow_count = FLOWS;
    FOR(k, FLOWS) site.flows[k] = combine(out, sites.slopes);
    FOR(k, FLOWS) site.flows[k] = shorten(site.flows[k] + perpendicular(combine(out, sites.slopes)) * tile.hemisphere, 3);
    site.log_gain = soft_clip(out.next(), 2);
    Vec turn = at_angle(out.next() * tile.hemisphere / 2) * exp(site.log_gain), strain = combine(out, sites.axes);
    FOR(k, DIRECTIONS) strain += doubled(sites.slopes[k]) * (out.next() / 2);
    strain = shorten(strain * 0.5f, 1);
    Lanes c = sqrt(1 + dot(strain, strain));
    site.response = Matrix{c + strain.x, strain.y, strain.y, c - strain.x} * Matrix{turn.x, -turn.y, turn.y, turn.x};
    FOR(k, TRAITS) site.traits[k] = out.next();
    return site;
}
