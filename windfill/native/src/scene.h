// inference/scene.py: from the sphere into a tile's plane.
#pragma once

#include "terrain.h"

constexpr int MAX_CONTEXT = 64, MAX_BLOCKS = blocks_for(MAX_CONTEXT);

typedef double Triple[3];

struct Places {
    const Triple *points, *east;
    SiteTables sites;
};

// A block of stations or of targets. Spare lanes repeat the last one.
struct Points : Sites {
    Vec xy, turn;
    Vec background[2];  // m/s: the wind, and its mean around
    long long number[LANES];

    // Of `stride` floats for each place.
    Lanes take(const float *values, int stride = 1) const {
        Lanes taken;
        FOR(lane, LANES) taken[lane] = values[number[lane] * stride];
        return taken;
    }

    Vec take_winds(const float *winds, int stride = 2) const {
        return turned({take(winds, stride), take(winds + 1, stride)}, turn);
    }
};

struct Frame {
    Triple origin, x_axis, y_axis;

    static double dot(const Triple &a, const Triple &b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

    LatLon unproject(double x_km, double y_km) const {
        double km = sqrt(x_km * x_km + y_km * y_km) + 1e-12, angle = km / EARTH_RADIUS_KM, p[3];
        double along = cos(angle), flat = sin(angle) / km;
        FOR(k, 3) p[k] = along * origin[k] + flat * (x_km * x_axis[k] + y_km * y_axis[k]);
        return LatLon::towards(p[0], p[1], p[2]);
    }

    // `background` is null, or has two winds for each of the places.
    void place(Points &block, const Places &places, const long long *numbers, int count, const float *background) const {
        Vec flat, east;
        Lanes along, lean;
        FOR(lane, LANES) {
            long long number = block.number[lane] = numbers[least(lane, count - 1)];
            const Triple &point = places.points[number], &own_east = places.east[number];
            flat.x[lane] = dot(point, x_axis), flat.y[lane] = dot(point, y_axis), along[lane] = dot(point, origin);
            east.x[lane] = dot(own_east, x_axis), east.y[lane] = dot(own_east, y_axis);
            lean[lane] = dot(own_east, origin);
            places.sites.pair_up(number, block, lane, [](float cell, float &own) { own = cell; });
        }
        // The angle over its sine, from the tangent of half of it, which is under 0.2 within a tile's reach.
        Lanes per_chord = 1 / (1 + along), tangent2 = ::dot(flat, flat) * square(per_chord), series = 0;
        for (int k = 11; k > 0; k -= 2) series = 1.f / k - tangent2 * series;
        block.xy = flat * (float(2 * EARTH_RADIUS_KM) * per_chord * series);
        block.turn = east - flat * (lean * per_chord);
        FOR(k, DIRECTIONS) {
            block.slopes[k] = turned(block.slopes[k], block.turn);
            block.axes[k] = turned(block.axes[k], doubled(block.turn));
        }
        if (background) FOR(k, 2) block.background[k] = block.take_winds(background + 2 * k, 4);
    }
};
