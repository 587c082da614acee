// models/wind/forecast.py.
#pragma once

#include "exposure.h"

constexpr int FIT = 11, OPINION = 16;

typedef Lanes Notes[MAX_BLOCKS][NOTES];

static void add_mean_notes(const Notes &notes, const Situation &tile, Features &out) {
    FOR(k, NOTES) out << tile.mean([&](int b) { return notes[b][k]; });
}

struct Verdict {
    Lanes evidence, weather[WEATHER], hyperparameters[HYPERPARAMETERS], opinion[OPINION], fit[FIT];

    // It adds the reports' departures from the background to their notes.
    void reach(const Weights &weights, const Situation &tile, const Neighbours *neighbours, float spacing_km,
               Notes &notes) {
        Vec forecast[MAX_BLOCKS], departures[MAX_BLOCKS];
        FOR(b, tile.blocks) {
            forecast[b] = tile.reports[b].background[0] * (1 / tile.scale);
            departures[b] = tile.reports[b].wind - forecast[b];
        }
        FOR(b, tile.blocks) {
            Vec heading = shorten(forecast[b], 1), reported = shorten(tile.reports[b].wind, 1);
            Features in;
            neighbours[b].compare(departures, tile.scale, in << notes[b]);
            in << asinh(length(forecast[b])) << dot(heading, reported) << length(heading - reported);
            in.through(weights.departure_net).add_to(notes[b], NOTES);
        }
        regress(forecast, spacing_km, tile);
        Features in;
        add_mean_notes(notes, tile, in);
        Features out = (in << fit << tile.conditions).through(weights.verdict_net);
        FOR(k, WEATHER) weather[k] = out.next();
        FOR(k, HYPERPARAMETERS) hyperparameters[k] = 2 * out.next();
        FOR(k, OPINION) opinion[k] = out.next();
        evidence = tanh(3 * tile.mean([](int) { return Lanes(1); }));
    }

    // The prior mean at the points. `site` becomes the exposure of the departures from it.
    Vec prior(const Weights &weights, const Points &points, const Situation &tile, Exposure &site) const {
        Vec wind = points.background[0] * (1 / tile.scale), detail = wind - points.background[1] * (1 / tile.scale);
        Vec heading = shorten(wind, 1);
        Lanes speed = length(wind);
        Features in;
        in << points.scalars;
        FOR(k, DIRECTIONS) in << length(points.slopes[k]);
        describe_lie(points, heading, tile.hemisphere, in);
        in << site.log_gain << site.log_amplitudes << site.traits;
        in << asinh(speed) << log(dot(detail, detail) + 0.003f) / 2 + 2 << dot(heading, shorten(detail, 1));
        Features out = (in << opinion << fit).through(weights.site_net);

        Vec parts[] = {wind, perpendicular(wind) * (tile.hemisphere / 2), detail, site.response * wind - wind};
        Vec regressors[] = {wind * 0.15f, perpendicular(wind) * 0.1f, detail * 0.2f}, change = {};
        FOR(k, 4) change += parts[k] * out.next();
        change += combine(out, points.slopes) * (speed / 2);
        FOR(k, REGRESSORS) site.flows[FLOWS + k] = site.free_wind(regressors[k] * exp(soft_clip(out.next(), 3)));
        FOR(k, 4) site.log_amplitudes[k] += soft_clip(out.next(), 3);
        Lanes driven = exp(soft_clip(out.next(), 3));
        FOR(k, FLOWS) site.flows[k] = site.flows[k] * driven;
        site.flow_count = FLOWS + REGRESSORS;
        out.add_to(site.traits, TRAITS);
        return wind + change * evidence;
    }

  private:
    void regress(const Vec (&forecast)[MAX_BLOCKS], float spacing_km, const Situation &tile) {
        Vec y[MAX_BLOCKS], f[MAX_BLOCKS], left[MAX_BLOCKS];
        FOR(b, tile.blocks) {
            y[b] = shorten(tile.reports[b].wind, 4), f[b] = shorten(forecast[b], 4);
            left[b] = perpendicular(f[b]) * tile.hemisphere;
        }
        Lanes per_total = 1 / (tile.mean([](int) { return Lanes(1); }) + 1e-3f);
        auto mean = [&](const Vec *a) { return tile.mean_vector([&](int b) { return a[b]; }) * per_total; };
        auto moment = [&](const Vec *a, const Vec *c) {
            return tile.mean([&](int b) { return dot(a[b], c[b]); }) * per_total;
        };
        auto floored = [](Lanes variance) { return larger(variance, 0) + 0.02f; };
        Vec mean_y = mean(y), mean_b = mean(f);
        Lanes yy = floored(moment(y, y)), var_y = floored(moment(y, y) - dot(mean_y, mean_y));
        Lanes bb = floored(moment(f, f)), var_b = floored(moment(f, f) - dot(mean_b, mean_b));
        Lanes by = moment(y, f), covariance = by - dot(mean_y, mean_b);
        Lanes all[] = {log(clamp(spacing_km, 2, 300) / 25) / 1.5f,
                       log(bb / yy),
                       2 * asinh((by + 0.02f) / bb) - 1.5f,
                       3 * by / sqrt(bb * yy) - 2,
                       3 * moment(y, left) / sqrt(bb * yy),
                       log((yy + bb - 2 * by) / yy) + 1,
                       log(var_y / yy) + 1,
                       log(var_b / var_y),
                       2 * asinh(covariance / var_b) - 1,
                       3 * covariance / sqrt(var_b * var_y) - 1.5f,
                       3 * length(mean_y - mean_b) - 1};
        FOR(k, FIT) fit[k] = all[k];
    }
};
