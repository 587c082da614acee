// geo/terrain.py, over the splines of geo/rasters.py.
#pragma once

#include <math.h>

#include "lanes.h"

constexpr int LEVELS = 5, SITE_SCALARS = 18, DIRECTIONS = 8;
constexpr double EARTH_RADIUS_KM = 6371, HALF_TURN = 3.141592653589793, DEGREE = HALF_TURN / 180;

// Each has a rim of one cell.
struct Rasters {
    const unsigned char *coast;
    const float *land[LEVELS], *elevation[LEVELS], *roughness[LEVELS];
    int coast_rows, rows[LEVELS];  // without the rim; there are twice as many columns
};

struct LatLon {
    double lat, lon;  // degrees

    static LatLon towards(double x, double y, double z) {
        return {atan2(z, sqrt(x * x + y * y)) / DEGREE, atan2(y, x) / DEGREE};
    }
};

// The nine cells around a point, and their weights.
class Stencil {
    typedef float Four __attribute__((ext_vector_type(4)));
    long corner, stride;
    Four across, up;

    static int locate(double share, int cells, Four &weights) {
        int cell = least(int(share * cells), cells - 1);
        float within = float(share * cells - cell), after = within * within / 2, before = after - within + 0.5f;
        weights = {before, 1 - before - after, after, 0};
        return cell;
    }

  public:
    Stencil(LatLon at, int rows) : stride(2 * rows + 2) {
        double turns = (at.lon + 180) * (1. / 360);
        corner = locate((at.lat + 90) * (1. / 180), rows, up) * stride + locate(turns - floor(turns), 2 * rows, across);
    }

    template <class Cell> float operator()(const Cell *raster) const {
        Four sum = 0;
        FOR(row, 3) {
            const Cell *cells = raster + corner + row * stride;
            sum += Four{float(cells[0]), float(cells[1]), float(cells[2]), 0} * up[row];
        }
        sum *= across;
        return sum.x + sum.y + sum.z;
    }
};

struct Ground {
    float land, height_m;

    // At level -1, the land is that of the fine coast.
    Ground(const Rasters &rasters, LatLon at, int level) {
        int coarse = level < 0 ? 0 : level;
        Stencil stencil(at, rasters.rows[coarse]);
        height_m = stencil(rasters.elevation[coarse]);
        land = (level < 0 ? Stencil(at, rasters.coast_rows)(rasters.coast) : stencil(rasters.land[level])) * (1.f / 15);
    }
};

static float roughness_m(const Rasters &rasters, LatLon at, int level) {
    return Stencil(at, rasters.rows[level])(rasters.roughness[level]);
}

INLINE Lanes squash(Lanes metres) { return asinh(metres * 0.01f); }

INLINE Vec squash(const Vec &metres) {
    Lanes size = larger(sqrt(dot(metres, metres)), 1e-6f);
    return metres * (squash(size) / size);
}

struct Sites {
    Lanes scalars[SITE_SCALARS];
    Vec slopes[DIRECTIONS], axes[DIRECTIONS];
};

// The same with a row for each place, as NumPy has them.
struct SiteTables {
    float (*scalars)[SITE_SCALARS], (*slopes)[2 * DIRECTIONS], (*axes)[2 * DIRECTIONS];

    // Calls `visit(cell of a table, the same number in sites)` for each of a place's numbers.
    template <class Visit> void pair_up(long long place, Sites &sites, int lane, Visit visit) const {
        auto each = [&](float *row, void *lanes, int count) __attribute__((always_inline)) {
#pragma unroll
            FOR(k, count) visit(row[k], static_cast<float *>(lanes)[k * LANES + lane]);
        };
        each(scalars[place], sites.scalars, SITE_SCALARS);
        each(slopes[place], sites.slopes, 2 * DIRECTIONS);
        each(axes[place], sites.axes, 2 * DIRECTIONS);
    }
};

class Surveyor {
    static constexpr int RINGS = 4, BEARINGS = 8;
    static constexpr double RADIUS_KM[RINGS] = {5, 15, 42, 120}, ROOT_HALF = 0.7071067811865476;
    static constexpr double COSINE[BEARINGS] = {1, ROOT_HALF, 0, -ROOT_HALF, -1, -ROOT_HALF, 0, ROOT_HALF};
    static constexpr int LEVEL[RINGS] = {-1, 0, 2, 3};
    const Rasters &rasters;
    double parallel = 999;
    LatLon ring[RINGS][BEARINGS];  // around longitude 0 on that parallel: the cells in a grid's row share them

    static double sine(int bearing) { return COSINE[(bearing + 6) % BEARINGS]; }

    void move_to(double lat) {
        parallel = lat;
        double up = sin(lat * DEGREE), out = cos(lat * DEGREE);
        FOR(r, RINGS) FOR(b, BEARINGS) {
            double step = RADIUS_KM[r] / EARTH_RADIUS_KM, east = COSINE[b] * step, north = sine(b) * step;
            ring[r][b] = LatLon::towards(out - north * up, east, up + north * out);
        }
    }

    static Vec harmonic(const Lanes (&values)[BEARINGS], int order) {
        Vec sum = {};
        FOR(b, BEARINGS) sum += Vec{float(COSINE[b * order % BEARINGS]), float(sine(b * order))} * (values[b] / 4);
        return sum;
    }

    static Lanes mean(const Lanes (&values)[BEARINGS]) {
        Lanes sum = 0;
        FOR(b, BEARINGS) sum += values[b];
        return sum / BEARINGS;
    }

  public:
    explicit Surveyor(const Rasters &rasters) : rasters(rasters) {}

    Sites describe(const double *lat, const double *lon, const double *elevation_m, int count) {
        Lanes here[6] = {}, land[RINGS][BEARINGS] = {}, rise[RINGS][BEARINGS] = {};
        FOR(k, count) {
            if (lat[k] != parallel) move_to(lat[k]);
            LatLon at = {lat[k], lon[k]};
            Ground ground(rasters, at, -1);
            bool known = __builtin_isfinite(elevation_m[k]);
            here[0][k] = ground.land, here[1][k] = ground.height_m;
            here[2][k] = roughness_m(rasters, at, 1), here[3][k] = roughness_m(rasters, at, 3);
            here[4][k] = known, here[5][k] = known ? elevation_m[k] - ground.height_m : 0;
            FOR(r, RINGS) FOR(b, BEARINGS) {
                Ground around(rasters, {ring[r][b].lat, at.lon + ring[r][b].lon}, LEVEL[r]);
                land[r][b][k] = around.land, rise[r][b][k] = around.height_m - ground.height_m;
            }
        }
        Sites sites = {{here[0], squash(here[1]) / 2, squash(here[2]), squash(here[3])}};
        FOR(r, RINGS) {
            Lanes mean_rise = mean(rise[r]), variance = 0, *scalars = sites.scalars + 4 + 3 * r;
            FOR(b, BEARINGS) variance += square(rise[r][b] - mean_rise) / BEARINGS;
            scalars[0] = mean(land[r]), scalars[1] = squash(mean_rise), scalars[2] = squash(sqrt(variance));
            sites.slopes[2 * r] = harmonic(land[r], 1) * 2, sites.slopes[2 * r + 1] = squash(harmonic(rise[r], 1));
            sites.axes[2 * r] = harmonic(land[r], 2) * 2, sites.axes[2 * r + 1] = squash(harmonic(rise[r], 2));
        }
        sites.scalars[16] = here[4], sites.scalars[17] = squash(here[5]);
        return sites;
    }
};
