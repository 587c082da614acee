// Arithmetic on many points at once, one in each lane of the processor's vectors.
#pragma once

// Two registers wide, so that each weight that is loaded serves twice. ROWS of them fit in the registers.
#if defined(__AVX512F__)
constexpr int LANES = 32, ROWS = 8;
#elif defined(__AVX2__)
constexpr int LANES = 16, ROWS = 4;
#else
constexpr int LANES = 8, ROWS = 4;
#endif

typedef float Lanes __attribute__((ext_vector_type(LANES)));
typedef int Bits __attribute__((ext_vector_type(LANES)));

#define INLINE static inline __attribute__((always_inline))
#define FOR(index, count) for (int index = 0; index < (count); index++)

constexpr float PI = 3.14159265f;

constexpr int least(int a, int b) { return a < b ? a : b; }
constexpr int blocks_for(int points) { return (points + LANES - 1) / LANES; }

INLINE Lanes larger(Lanes a, Lanes b) { return a > b ? a : b; }
INLINE Lanes smaller(Lanes a, Lanes b) { return a < b ? a : b; }
INLINE Lanes clamp(Lanes x, float low, float high) { return smaller(high, larger(low, x)); }
INLINE Lanes square(Lanes x) { return x * x; }
INLINE Lanes abs(Lanes x) { return __builtin_elementwise_abs(x); }
INLINE Lanes sqrt(Lanes x) { return __builtin_elementwise_sqrt(x); }
INLINE Lanes one_where(Bits condition) { return -__builtin_convertvector(condition, Lanes); }

// The numbers of a block's points.
INLINE Lanes numbered(int block) {
    Lanes numbers;
    FOR(lane, LANES) numbers[lane] = lane;
    return numbers + float(block * LANES);
}

// The sum over the lanes, in each of them.
INLINE Lanes total(Lanes x) {
    float sum = 0;
    FOR(lane, LANES) sum += x[lane];
    return sum;
}

constexpr float ROUNDER = 12582912;  // adding 1.5 x 2^23 leaves the nearest whole number in the last bits

// Of x between -30 and 30, as layers.decay: a smaller result could make subnormal numbers, which are slow.
INLINE Lanes exp(Lanes x) {
    x = clamp(x, -30, 30);
    Lanes shifted = x * 1.44269504f + ROUNDER, whole = shifted - ROUNDER;
    Lanes r = x - whole * 0.693147181f;
    Lanes series = 1 + r * (1 + r * (0.5f + r * (0.1666652f + r * (0.04166647f + r * (0.00836915f + r * 0.00139337f)))));
    return __builtin_bit_cast(Lanes, __builtin_bit_cast(Bits, series) + (__builtin_bit_cast(Bits, shifted) << 23));
}

INLINE Lanes log(Lanes x) {
    Bits bits = __builtin_bit_cast(Bits, x), exponent = (bits - 0x3f3504f3) >> 23;  // from the root of a half
    Lanes mantissa = __builtin_bit_cast(Lanes, bits - (exponent << 23)), s = (mantissa - 1) / (mantissa + 1), q = s * s;
    Lanes series = 2 + q * (2.f / 3 + q * (2.f / 5 + q * (2.f / 7 + q * (2.f / 9))));
    return __builtin_convertvector(exponent, Lanes) * 0.693147181f + s * series;
}

INLINE Lanes tanh(Lanes x) { return 1 - 2 / (exp(2 * x) + 1); }
INLINE Lanes asinh(Lanes x) { return __builtin_elementwise_copysign(log(abs(x) + sqrt(x * x + 1)), x); }
INLINE Lanes silu(Lanes x) { return x / (1 + exp(-x)); }
INLINE Lanes soft_clip(Lanes x, float limit) { return limit * tanh(x * (1 / limit)); }

// A vector on the plane, which is also the complex number x + i y.
struct Vec {
    Lanes x, y;
};

INLINE Vec operator+(const Vec &a, const Vec &b) { return {a.x + b.x, a.y + b.y}; }
INLINE Vec operator-(const Vec &a, const Vec &b) { return {a.x - b.x, a.y - b.y}; }
INLINE Vec operator*(const Vec &a, Lanes factor) { return {a.x * factor, a.y * factor}; }
INLINE void operator+=(Vec &a, const Vec &b) { a = a + b; }
INLINE Vec turned(const Vec &a, const Vec &by) { return {a.x * by.x - a.y * by.y, a.x * by.y + a.y * by.x}; }
INLINE Vec doubled(const Vec &a) { return turned(a, a); }
INLINE Vec perpendicular(const Vec &a) { return {-a.y, a.x}; }
INLINE Lanes dot(const Vec &a, const Vec &b) { return a.x * b.x + a.y * b.y; }
INLINE Lanes length(const Vec &a) { return sqrt(dot(a, a) + 1e-6f); }
INLINE Vec shorten(const Vec &a, float limit) { return a * (1 / sqrt(1 + dot(a, a) * (1 / (limit * limit)))); }
INLINE Vec in_lane(const Vec &a, int lane) { return {a.x[lane], a.y[lane]}; }

// The cosine and the sine, from those of half the angle.
INLINE Vec at_angle(Lanes radians) {
    Lanes turns = (radians * (0.5f / PI) + ROUNDER) - ROUNDER, half = radians / 2 - turns * PI, cos = 1, sin = 1;
    for (int k = 12; k > 0; k -= 2) {
        cos = 1 - cos * half * half * (1.f / (k * (k - 1)));
        sin = 1 - sin * half * half * (1.f / (k * (k + 1)));
    }
    return doubled({cos, sin * half});
}

struct Matrix {
    Lanes xx, xy, yx, yy;
};

INLINE Matrix identity(Lanes times = 1) { return {times, 0, 0, times}; }
INLINE Matrix transposed(const Matrix &m) { return {m.xx, m.yx, m.xy, m.yy}; }
INLINE Matrix outer(const Vec &a, const Vec &b) { return {a.x * b.x, a.x * b.y, a.y * b.x, a.y * b.y}; }
INLINE Matrix operator*(const Matrix &m, Lanes k) { return {m.xx * k, m.xy * k, m.yx * k, m.yy * k}; }
INLINE Vec operator*(const Matrix &m, const Vec &v) { return {m.xx * v.x + m.xy * v.y, m.yx * v.x + m.yy * v.y}; }

INLINE Matrix operator+(const Matrix &a, const Matrix &b) {
    return {a.xx + b.xx, a.xy + b.xy, a.yx + b.yx, a.yy + b.yy};
}

INLINE Matrix operator*(const Matrix &a, const Matrix &b) {
    Vec first = a * Vec{b.xx, b.yx}, second = a * Vec{b.xy, b.yy};
    return {first.x, second.x, first.y, second.y};
}

struct Gaussian {
    Vec mean;
    Matrix covariance;
};

// The law of `map` times the variable.
INLINE Gaussian operator*(const Matrix &map, const Gaussian &law) {
    return {map * law.mean, map * law.covariance * transposed(map)};
}
