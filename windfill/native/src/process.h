// The Kernel and the Posterior of models/wind/first_guess.py. A station's two components are next to each other.
#pragma once

#include "exposure.h"
#include "whitener.h"

constexpr float JITTER = 1e-4f, AMPLE_NOISE = 2e-3f;

// What the kernel needs of some points.
struct Inputs {
    Vec warped, kind, flows[FLOWS + REGRESSORS];
    Lanes log_amplitudes[4];
};

struct Kernel {
    float per_km[4], log_amplitudes[4], constant_variance, along[2], across[2];
    Matrix warp;
    int flow_count;

    void set(Features &raw, const Vec &mean_wind, int flows) {
        const float lengths_km[] = {400, 90, 60, 500}, amplitudes[] = {0.6f, 0.3f, 0.2f, 0.3f, 0.4f};
        auto next = [&] { return soft_clip(raw.next(), 3); };
        FOR(k, 4) per_km[k] = exp(-next())[0] / lengths_km[k];
        FOR(k, 4) log_amplitudes[k] = next()[0] + logf(amplitudes[k]);
        constant_variance = square(exp(next()) * amplitudes[4])[0];
        FOR(k, 2) {
            float shares[] = {exp(next())[0], exp(next())[0], exp(next())[0]};
            float unit = per_km[k] * per_km[k] / (shares[0] + shares[1] + shares[2]);
            along[k] = shares[0] * unit, across[k] = shares[1] * unit;
        }
        warp = identity() + outer(mean_wind, mean_wind) * (tanh(next()) / (1 + dot(mean_wind, mean_wind)));
        flow_count = flows;
    }

    Inputs inputs(const Vec &xy, const Exposure &site) const {
        Inputs made = {warp * xy, site.kind};
        FOR(k, site.flow_count) made.flows[k] = site.flows[k];
        FOR(k, 4) made.log_amplitudes[k] = site.log_amplitudes[k] + log_amplitudes[k];
        return made;
    }

    Lanes undriven_variance(const Inputs &a) const {
        return constant_variance + exp(2 * a.log_amplitudes[0]) + exp(2 * a.log_amplitudes[1]) +
               exp(2 * a.log_amplitudes[2]);
    }

    Lanes signal(const Inputs &a) const {
        Lanes variance = undriven_variance(a);
        FOR(k, flow_count) variance += dot(a.flows[k], a.flows[k]);
        return variance;
    }

    // The prior covariance at the points, with the jitter and without the nugget.
    Matrix own(const Inputs &a) const {
        Matrix covariance = identity(undriven_variance(a) + JITTER * signal(a));
        FOR(k, flow_count) covariance = outer(a.flows[k], a.flows[k]) + covariance;
        return covariance;
    }

    // Between the points `a` and one of the points `b`.
    __attribute__((always_inline)) Matrix between(const Inputs &a, const Inputs &b, int lane) const {
        Vec offset = a.warped - in_lane(b.warped, lane), unlike = a.kind - in_lane(b.kind, lane);
        Lanes dx2 = square(offset.x), dy2 = square(offset.y), km = sqrt(dx2 + dy2 + 1e-6f), terms[3];
        FOR(k, 3) terms[k] = exp(a.log_amplitudes[k] + b.log_amplitudes[k][lane] - km * per_km[k] -
                                 (k ? dot(unlike, unlike) : 0));
        Lanes round = terms[0] * (1 + km * per_km[0]) + terms[1] * (1 + km * per_km[1]) + terms[2] + constant_variance;
        Lanes curl_free = terms[0] * along[0] + terms[1] * along[1];
        Lanes divergence_free = terms[0] * across[0] + terms[1] * across[1];
        Lanes both = (divergence_free - curl_free) * offset.x * offset.y;
        Matrix driven = {};
        FOR(k, flow_count) driven = outer(a.flows[k], in_lane(b.flows[k], lane)) + driven;
        return driven * exp(km * -per_km[3]) + Matrix{round - curl_free * dx2 - divergence_free * dy2, both, both,
                                                      round - curl_free * dy2 - divergence_free * dx2};
    }
};

class Posterior {
    int count;
    Square<float> whitener;
    float weights[MAX_ORDER];

    // The free wind's mean, and its covariances with the reports.
    Vec relate(const Inputs &points, Lanes (&cross)[2][MAX_ORDER]) const {
        Vec mean = {};
        FOR(j, count) {
            Matrix block = kernel.between(points, stations[j / LANES], j % LANES);
            cross[0][2 * j] = block.xx, cross[0][2 * j + 1] = block.xy;
            cross[1][2 * j] = block.yx, cross[1][2 * j + 1] = block.yy;
            mean += block * Vec{weights[2 * j], weights[2 * j + 1]};
        }
        return mean;
    }

    template <class Real> bool factorise(const Lanes (&noise)[MAX_BLOCKS]) {
        Square<Real> covariance;
        int order = 2 * (count + count % 2);  // an odd number of stations gets one more, unrelated to the rest
        FOR(j, count) for (int b = j / LANES; b < blocks_for(count); b++) {
            Matrix block = kernel.between(stations[b], stations[j / LANES], j % LANES);
            block = block * one_where(numbered(b) < float(count));
            const float *entries = reinterpret_cast<const float *>(&block);
            FOR(k, 2) {
                Real *row = covariance[2 * j + k] + 2 * b * LANES;
                FOR(i, LANES) row[2 * i] = entries[k * LANES + i], row[2 * i + 1] = entries[(2 + k) * LANES + i];
            }
        }
        FOR(row, 2 * count) covariance[row][row] += noise[row / 2 / LANES][row / 2 % LANES];
        for (int row = 2 * count; row < order; row++) FOR(k, MAX_ORDER) covariance[row][k] = k == row;
        return whiten(covariance, order, whitener);
    }

  public:
    Kernel kernel;
    Inputs stations[MAX_BLOCKS];
    float surprise[MAX_CONTEXT][2];

    // Once the kernel and the stations are set. It is false if their covariance cannot be factorised.
    bool condition(int reports, const Vec (&free_winds)[MAX_BLOCKS], const Lanes (&noise)[MAX_BLOCKS]) {
        count = reports;
        float winds[MAX_ORDER], precision[MAX_ORDER] = {};
        Lanes quiet = 0;
        FOR(b, blocks_for(count)) quiet += one_where(noise[b] <= AMPLE_NOISE * kernel.signal(stations[b]));
        if (!(total(quiet)[0] ? factorise<double>(noise) : factorise<float>(noise))) return false;
        FOR(j, count) {
            winds[2 * j] = free_winds[j / LANES].x[j % LANES], winds[2 * j + 1] = free_winds[j / LANES].y[j % LANES];
            weights[2 * j] = weights[2 * j + 1] = 0;
        }
        FOR(row, 2 * count) {
#pragma clang fp reassociate(on)
            float whitened = 0, *factors = whitener[row];
            FOR(k, row + 1) whitened += factors[k] * winds[k];
            FOR(k, row + 1) weights[k] += whitened * factors[k], precision[k] += factors[k] * factors[k];
        }
        FOR(j, count) FOR(k, 2) {
            surprise[j][k] = weights[2 * j + k] / sqrtf((precision[2 * j] + precision[2 * j + 1]) / 2 + 1e-9f);
        }
        return true;
    }

    Vec free_mean(const Inputs &points) const {
        Lanes cross[2][MAX_ORDER];
        return relate(points, cross);
    }

    // Of the free wind that one more report would give.
    Gaussian predict(const Inputs &points, Lanes anemometers) const {
        Lanes cross[2][MAX_ORDER], whitened[2][MAX_ORDER];
        Vec mean = relate(points, cross);
        FOR(k, 2) for (int row = 0; row < 2 * count; row += ROWS) {
            int end = least(row + ROWS, 2 * count);
            multiply(whitener[row], MAX_ORDER + LANES, end - row, end, nullptr, cross[k], whitened[k] + row);
        }
        Matrix explained = {};
        FOR(row, 2 * count) {
            Vec column = {whitened[0][row], whitened[1][row]};
            explained = outer(column, column) + explained;
        }
        return {mean, kernel.own(points) + explained * -1 + identity(exp(2 * points.log_amplitudes[3]) * anemometers)};
    }
};
