// What Python calls. structures.py has the same structures.
#include "windcnp.h"

#if defined(__x86_64__)
#include <cpuid.h>
#endif

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

struct Job {
    const Weights *weights;
    const Rasters *rasters;
    Places stations, targets;
    long long station_count, target_count;
    const Frame *frames;
    const double *half_width_km;
    const long long (*context)[MAX_CONTEXT];  // -1 in the unused slots at the end
    const long long *first_pair, *target;     // a tile's targets run from its first pair to the next tile's
    // For each step, and each station or target. All but the winds may be null.
    const float *winds, *report_error, *background_at_stations, *background_at_targets;
    float obs_error, background_km;
};

static const float *at_step(const float *values, long long offset) { return values ? values + offset : nullptr; }

static void set_out(const Job &job, long long step, int number, Situation &tile) {
    const long long *context = job.context[number], first = step * job.station_count;
    tile.count = 0;
    while (tile.count < MAX_CONTEXT && context[tile.count] >= 0) tile.count++;
    tile.blocks = blocks_for(tile.count), tile.half_width_km = job.half_width_km[number];
    FOR(b, tile.blocks) {
        Reports &r = tile.reports[b];
        const float *background = at_step(job.background_at_stations, 4 * first);
        job.frames[number].place(r, job.stations, context + b * LANES, tile.count - b * LANES, background);
        r.mask = one_where(numbered(b) < float(tile.count));
        r.wind = r.take_winds(job.winds + 2 * first);
        r.own_error = job.report_error ? r.take(job.report_error + first) : 0;
    }
    tile.assess(job.obs_error, job.frames[number].origin[2]);
}

// Writes u, v, their variances and their covariance for each step and pair. It returns 0 if a factorisation fails.
EXPORT int run_tiles(const Job *job, int first_step, int end_step, int first_tile, int end_tile, float *moments) {
    for (long long step = first_step; step < end_step; step++) {
        const float *background = at_step(job->background_at_targets, 4 * step * job->target_count);
        for (int number = first_tile; number < end_tile; number++) {
            Situation tile;
            set_out(*job, step, number, tile);
            WindCNP model(*job->weights, tile, job->background_km);
            if (!model.read(*job->rasters, job->frames[number])) return 0;
            for (long long pair = job->first_pair[number], end = job->first_pair[number + 1]; pair < end; pair += LANES) {
                Points targets;
                int count = least(LANES, end - pair);
                job->frames[number].place(targets, job->targets, job->target + pair, count, background);
                const Vec &turn = targets.turn;
                Gaussian wind = Matrix{turn.x, turn.y, -turn.y, turn.x} * model.predict(targets);
                Lanes all[] = {wind.mean.x, wind.mean.y, wind.covariance.xx, wind.covariance.yy, wind.covariance.xy};
                FOR(lane, count) FOR(k, 5) *moments++ = all[k][lane];
            }
        }
    }
    return 1;
}

EXPORT void describe_sites(const Rasters *rasters, const double *lat, const double *lon, const double *elevation_m,
                           int count, const SiteTables *out) {
    Surveyor surveyor(*rasters);
    for (int first = 0; first < count; first += LANES) {
        int some = least(LANES, count - first);
        Sites sites = surveyor.describe(lat + first, lon + first, elevation_m + first, some);
        FOR(lane, some) out->pair_up(first + lane, sites, lane, [](float &cell, float own) { cell = own; });
    }
}

// The widest vectors that this processor and its system can use.
EXPORT int vector_bits() {
#if defined(__x86_64__)
    unsigned a, b, c, d, saved;
    constexpr unsigned BASIC = bit_OSXSAVE | bit_AVX | bit_FMA, WIDE = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & BASIC) != BASIC) return 128;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || (saved & 0x6) != 0x6) return 128;
    return (b & WIDE) == WIDE && (saved & 0xe6) == 0xe6 ? 512 : 256;
#else
    return 128;
#endif
}
