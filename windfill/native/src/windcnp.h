// models/wind/windcnp.py and correction.py: `read` a tile's reports once, then `predict` at each block of targets.
#pragma once

#include "forecast.h"
#include "grid.h"
#include "process.h"

constexpr int GRID_FEATURES = 32;

class WindCNP {
    const Weights &weights;
    const Situation &tile;
    float background_km;  // its spacing, or 0 with none
    Lanes weather[WEATHER];
    Verdict verdict;
    Posterior posterior;
    float features[GRID_FEATURES][FINE * FINE];

    // The input planes: two densities and two strengths of surprise, the conditions, then these.
    enum { CONDITION_PLANES = 4, MAP_PLANES = 11, SURPRISE_PLANES = 15, WIND_PLANES = 19 };

    void take_notes(const Neighbours *neighbours, Notes &notes) const {
        Vec winds[MAX_BLOCKS];
        Lanes first[NOTES][MAX_BLOCKS];
        FOR(b, tile.blocks) winds[b] = tile.reports[b].wind;
        FOR(b, tile.blocks) {
            Features in;
            neighbours[b].compare(winds, tile.scale, in);
            Features out = (in << tile.conditions << tile.reports[b].scalars).through(weights.report_net);
            FOR(k, NOTES) notes[b][k] = first[k][b] = out.next();
        }
        FOR(b, tile.blocks) {
            Features in;
            in << notes[b];
            FOR(k, NOTES) in << neighbours[b].mean(first[k], 1);
            neighbours[b].support(winds, in);
            in.through(weights.consensus_net).add_to(notes[b], NOTES);
        }
    }

    void judge_weather(const Notes &notes) {
        Features pooled, in;
        add_mean_notes(notes, tile, pooled);
        Features out = (pooled << tile.conditions).through(weights.weather_net);
        out << tile.conditions;
        FOR(k, WEATHER) weather[k] = out.next() + (background_km ? verdict.weather[k] : 0);
        Features raw = (in << weather).through(weights.kernel_net);
        if (background_km) FOR(k, HYPERPARAMETERS) raw.values[k] += verdict.hyperparameters[k];
        posterior.kernel.set(raw, tile.mean_wind, background_km ? FLOWS + REGRESSORS : FLOWS);
    }

    Lanes noise_of(int b, const Exposure &site, const Lanes (&notes)[NOTES], Lanes one_sidedness) const {
        Features in;
        Lanes log_distrust = soft_clip(3 * (in << notes << weather).through(weights.distrust_net).next(), 9);
        log_distrust -= larger(log_distrust, 0) * one_sidedness;
        const Inputs &station = posterior.stations[b];
        Lanes stated = square(tile.noise) + square(tile.reports[b].own_error / tile.scale);
        return exp(2 * station.log_amplitudes[3] + log_distrust) * tile.anemometers + stated * exp(-2 * site.log_gain) +
               JITTER * posterior.kernel.signal(station);
    }

    // The mean wind at sites like the tile's average station, and the same turned leftward.
    void draw_guess(const Exposure &typical, const Vec *prior, Grid<FINE> &planes) const {
        Grid<COARSE> winds;
        FOR(b, Grid<COARSE>::BLOCKS) {
            Vec cells = (Grid<COARSE>::places(b) - Vec{2, 2}) * (tile.half_width_km / 2), sum = {};
            Lanes weight = 1e-4f;
            if (background_km) FOR(j, tile.count) {
                const Reports &r = tile.reports[j / LANES];
                Vec offset = (cells - in_lane(r.xy, j % LANES)) * (3 / tile.half_width_km);
                Lanes share = r.confidence[j % LANES] / square(1 + dot(offset, offset));
                sum += in_lane(prior[j / LANES], j % LANES) * share, weight += share;
            }
            Vec wind = shorten(posterior.free_mean(posterior.kernel.inputs(cells, typical)) + sum * (1 / weight), 6);
            Vec leftward = perpendicular(wind) * tile.hemisphere;
            winds.at[b][0] = wind.x, winds.at[b][1] = wind.y, winds.at[b][2] = leftward.x, winds.at[b][3] = leftward.y;
        }
        add_resized(winds, 4, planes, WIND_PLANES);
    }

    void draw_surprises(Grid<FINE> &planes) const {
        Vec surprises[MAX_BLOCKS] = {};
        Lanes strengths[MAX_BLOCKS];
        FOR(j, tile.count) {
            surprises[j / LANES].x[j % LANES] = posterior.surprise[j][0];
            surprises[j / LANES].y[j % LANES] = posterior.surprise[j][1];
        }
        FOR(b, tile.blocks) surprises[b] = shorten(surprises[b], 3), strengths[b] = length(surprises[b]);
        FOR(b, Grid<FINE>::BLOCKS) FOR(e, 2) {
            Vec cells = Grid<FINE>::places(b), sum = {};
            Lanes density = 0, strength = 0, *out = planes.at[b];
            FOR(j, tile.count) {
                const Reports &r = tile.reports[j / LANES];
                Vec offset = in_cells(in_lane(r.xy, j % LANES)) - cells;
                Lanes share = r.confidence[j % LANES] * exp(dot(offset, offset) * falloff(weights.encoder_width_cells[e]));
                density += share, strength += share * strengths[j / LANES][j % LANES];
                sum += in_lane(surprises[j / LANES], j % LANES) * share;
            }
            out[e] = log(1 + density), out[2 + e] = strength / (density + 0.05f);
            out[SURPRISE_PLANES + 2 * e] = sum.x / (density + 0.05f);
            out[SURPRISE_PLANES + 2 * e + 1] = sum.y / (density + 0.05f);
        }
    }

    void draw_terrain(const Rasters &rasters, const Frame &frame, Grid<FINE> &planes) const {
        double cell_km = tile.half_width_km / 4., cell_ratio = cell_km / (EARTH_RADIUS_KM * DEGREE / 12);
        int level = least(int(floor(log2(cell_ratio < 0.5 ? 0.5 : cell_ratio))), LEVELS - 1);
        float mean_height_m = 0;
        FOR(row, FINE) FOR(column, FINE) {
            LatLon at = frame.unproject((column - 4) * cell_km, (row - 4) * cell_km);
            Ground ground(rasters, at, level);
            planes.cell(MAP_PLANES, row, column) = 2 * ground.land - 1;
            planes.cell(MAP_PLANES + 1, row, column) = ground.height_m;
            planes.cell(MAP_PLANES + 3, row, column) = roughness_m(rasters, at, level < 1 ? 1 : level);
            mean_height_m += ground.height_m / (FINE * FINE);
        }
        FOR(b, Grid<FINE>::BLOCKS) {
            Lanes *maps = planes.at[b] + MAP_PLANES;
            maps[2] = squash((maps[1] - mean_height_m) / 4), maps[1] = squash(maps[1]) / 2, maps[3] = squash(maps[3]);
            FOR(k, CONDITIONS) planes.at[b][CONDITION_PLANES + k] = tile.conditions[k];
        }
    }

    static float falloff(float width_cells) { return -0.5f / (width_cells * width_cells); }
    Vec in_cells(const Vec &xy) const { return xy * (4 / tile.half_width_km) + Vec{4, 4}; }

    void read_out(const Vec &xy, Features &out) const {
        Lanes along[2][FINE], cells[FINE * FINE], position[] = {in_cells(xy).x, in_cells(xy).y};
        FOR(axis, 2) {
            Lanes most = -1e30f, sum = 0, *shares = along[axis];
            FOR(k, FINE) {
                shares[k] = square(position[axis] - float(k)) * falloff(weights.readout_width_cells);
                most = larger(most, shares[k]);
            }
            FOR(k, FINE) sum += shares[k] = exp(shares[k] - most);
            FOR(k, FINE) shares[k] *= 1 / sum;
        }
        FOR(row, FINE) FOR(column, FINE) cells[row * FINE + column] = along[1][row] * along[0][column];
        multiply(features[0], FINE * FINE, GRID_FEATURES, FINE * FINE, nullptr, cells, out.values + out.size);
        out.size += GRID_FEATURES;
    }

    Gaussian correct(const Gaussian &guess, const Points &targets, const Exposure &site, const Vec &prior) const {
        Lanes variance = (guess.covariance.xx + guess.covariance.yy) / 2;
        Vec wind = shorten(guess.mean, 4), leftward = perpendicular(wind) * tile.hemisphere;
        Features in, more;
        in << log(variance) / 2 + 1 << length(wind) << weather << site.traits;
        FOR(k, DIRECTIONS) in << dot(targets.slopes[k], wind);
        FOR(k, DIRECTIONS) in << dot(targets.slopes[k], leftward);
        in << wind << leftward << site.flows[0] << site.flows[1] << site.flows[2];
        in << guess.covariance * (1 / variance) + identity(-1) << site.response + identity(-1);
        read_out(targets.xy, in);
        Features hidden = in.through(weights.first);
        if (background_km) {
            Vec increment = shorten((guess.mean - prior) * 2, 3);
            more << length(increment) << increment << shorten(prior, 4);
            more.through(weights.from_background).add_to(hidden.values, hidden.size);
        }
        hidden.activated().through(weights.second).add_to(hidden.values, hidden.size);
        Features out = hidden.activated().through(weights.last);

        Lanes spread = exp(soft_clip(out.next(), 3));
        Vec shift = Vec{out.next(), out.next()} * tile.activity;
        Matrix steer = {out.next(), out.next(), out.next(), out.next()};
        Matrix shear = {out.next(), out.next(), out.next(), out.next()}, squares = shear * transposed(shear);
        Matrix factor = (identity() + shear * (1 / sqrt(1 + (squares.xx + squares.yy) / 0.64f))) * spread;
        shift = (shift + steer * wind) * (sqrt(variance) * (background_km ? verdict.evidence : 1));
        return {guess.mean + shift, (factor * guess).covariance};
    }

  public:
    WindCNP(const Weights &weights, const Situation &tile, float background_km)
        : weights(weights), tile(tile), background_km(background_km) {}

    // False if the reports' covariance cannot be factorised.
    bool read(const Rasters &rasters, const Frame &frame) {
        Neighbours neighbours[MAX_BLOCKS];
        Notes notes;
        FOR(b, tile.blocks) neighbours[b].find(tile, b);
        take_notes(neighbours, notes);
        if (background_km) verdict.reach(weights, tile, neighbours, background_km, notes);
        judge_weather(notes);

        Vec free_winds[MAX_BLOCKS], prior[MAX_BLOCKS] = {};
        Lanes noise[MAX_BLOCKS];
        Exposure typical = {};
        FOR(b, tile.blocks) {
            const Reports &r = tile.reports[b];
            Exposure site = exposure_of(weights, r, tile, weather);
            if (background_km) prior[b] = verdict.prior(weights, r, tile, site);
            posterior.stations[b] = posterior.kernel.inputs(r.xy, site);
            free_winds[b] = site.free_wind(r.wind - prior[b]);
            noise[b] = noise_of(b, site, notes[b], neighbours[b].one_sidedness);
            FOR(k, 4) typical.log_amplitudes[k] += total(r.nearness * site.log_amplitudes[k]);
            typical.kind += Vec{total(r.nearness * site.kind.x), total(r.nearness * site.kind.y)};
        }
        if (!posterior.condition(tile.count, free_winds, noise)) return false;

        Grid<FINE> planes = {};
        draw_guess(typical, prior, planes);
        draw_surprises(planes);
        draw_terrain(rasters, frame, planes);
        decode(weights, planes);
        FOR(row, FINE) FOR(column, FINE) FOR(c, GRID_FEATURES) features[c][row * FINE + column] = planes.cell(c, row, column);
        return true;
    }

    // In m/s, along the tile's axes.
    Gaussian predict(const Points &targets) const {
        Exposure site = exposure_of(weights, targets, tile, weather);
        Vec prior = background_km ? verdict.prior(weights, targets, tile, site) : Vec{};
        Gaussian guess = site.response * posterior.predict(posterior.kernel.inputs(targets.xy, site), tile.anemometers);
        guess.mean += prior;
        Gaussian wind = correct(guess, targets, site, prior);
        wind.covariance = wind.covariance + identity(1e-4f + square(tile.noise));
        return identity(tile.scale) * wind;
    }
};
