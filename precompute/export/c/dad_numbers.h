/* Small arithmetic, and the kinds of tables. */

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The guarantee rests on IEEE arithmetic. Compile without -ffast-math and -Ofast."
#endif
#if DBL_MANT_DIG != 53 || FLT_MANT_DIG != 24
#error "The guarantee rests on a 64-bit double. With avr-gcc, compile with -mdouble=64."
#endif

#define DAD_FAR 1e20 /* larger readings are cut to this, so that no product overflows */
#define DAD_OPEN ((dad_real)1e15) /* the solver's infinity */
#define DAD_EACH(i, count) for (int i = 0; i < (count); i++)

/* Hints. DAD_EACH_OF is for a short loop of a constant length on the usual path, and DAD_RARE for a function
 * that is off it, which should rather be small and keep its stack to itself. DAD_APART is never copied. */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__)
#define DAD_EACH_OF(i, count) _Pragma("GCC unroll 8") DAD_EACH(i, count)
#define DAD_RARE __attribute__((cold, noinline))
#define DAD_APART __attribute__((noinline))
#else
#define DAD_EACH_OF(i, count) DAD_EACH(i, count)
#define DAD_RARE
#define DAD_APART
#endif

#if DAD_KNOWN || DAD_PROXIMAL || DAD_PROMISES
#define DAD_OPTIONAL
#else
#define DAD_OPTIONAL DAD_RARE /* forecasts, in a design that needs none */
#endif

/* Whether a loop of products is better left to itself, for vector instructions. */
#if defined(__SSE2__) || defined(__ARM_NEON)
#define DAD_VECTORS 1
#else
#define DAD_VECTORS 0
#endif

/* The policy's sum + a b, in one instruction where there is one. */
#if DAD_SINGLE && defined(__GNUC__) && defined(__FP_FAST_FMAF)
#define DAD_PLUS(sum, a, b) __builtin_fmaf(a, b, sum)
#else
#define DAD_PLUS(sum, a, b) ((sum) + (a) * (b))
#endif

/* The entries of a vector that are not zero: `count` of them from `first` on, stored from `at` on in dad_pool,
 * or for dad_maps in dad_exact_pool. */
typedef struct {
#if DAD_SHORT_BANDS
    uint8_t first, count;
    uint16_t at;
#else
    uint16_t first, count;
    uint32_t at;
#endif
} dad_band;

/* A set to land in: `count` rows from dad_facets[first], whose limits start at dad_limits[limits]. */
typedef struct {
    int32_t first, count, limits;
} dad_target;

/* A problem of dad_nearest: its map is `values` bands from dad_maps[first] on, over so many unknowns. */
typedef struct {
    uint16_t first, values, unknowns;
} dad_shape;

static inline double dad_min(double a, double b) { return a < b ? a : b; }
static inline double dad_max(double a, double b) { return a > b ? a : b; }
static inline dad_real dad_least(dad_real a, dad_real b) { return a < b ? a : b; }
static inline dad_real dad_most(dad_real a, dad_real b) { return a > b ? a : b; }
static inline dad_real dad_size(dad_real a) { return DAD_SINGLE ? (dad_real)fabsf((float)a) : (dad_real)fabs(a); }
static inline int dad_fewer(int a, int b) { return a < b ? a : b; }

/* Within the bounds, whatever the value: a NaN becomes the lower one. */
static inline double dad_clip(double value, double lower, double upper) {
    return dad_min(dad_max(value, lower), upper);
}

static inline dad_real dad_within(dad_real value, dad_real lower, dad_real upper) {
    return dad_least(dad_most(value, lower), upper);
}

/* Tests on the exponent are cheap where doubles are done in software. */
static inline int dad_exponent(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (int)(bits >> 52 & 0x7ff) - 1023;
}

static inline int dad_finite(double value) { return dad_exponent(value) < 1024; }

DAD_RARE static double dad_confine(double value, const double *range) { return dad_clip(value, range[0], range[1]); }

static inline double dad_tame(double value) {
    static const double range[] = {-DAD_FAR, DAD_FAR};
    return dad_exponent(value) < 66 ? value : dad_confine(value, range);
}

static inline double dad_dot(const double *a, const double *b, int count) {
    double sum = count > 0 ? a[0] * b[0] : 0;
    for (int i = 1; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* The same for a row of a table, whose zeros an unrolled loop then leaves out. */
static inline double dad_row_dot(const double *row, const double *b, int count) {
    double sum = -0.0;
    if (count > 4) return dad_dot(row, b, count);
    DAD_EACH_OF(i, count) if (dad_exponent(row[i]) > -1023) sum += row[i] * b[i];
    return sum;
}

/* a <= b, for numbers that are no NaN. Doubles of one sign are ordered as their bits are. */
static inline int dad_at_most(double a, double b) {
    int64_t i, j;
    if (!DAD_SINGLE) return a <= b;
    memcpy(&i, &a, sizeof i);
    memcpy(&j, &b, sizeof j);
    return (i < 0 ? INT64_MIN - i : i) <= (j < 0 ? INT64_MIN - j : j);
}

/* Whether `count` rows of `width` coefficients, each followed by its bound, hold at z. */
static inline int dad_holds(const double *rows, int count, const double *z, int width) {
    DAD_EACH(i, count) {
        const double *row = rows + i * (width + 1);
        if (!(dad_dot(row, z, width) <= row[width])) return 0;
    }
    return 1;
}

/* Row `step` of a forecast that has some. */
static inline const double *dad_row_at(dad_forecast forecast, int step, int width) {
    return forecast.values + dad_fewer(step, forecast.rows - 1) * width;
}

/* A square root by Newton's method, so that no library is needed. */
static inline double dad_root(double value) {
    const uint64_t bits = (uint64_t)(dad_exponent(value) / 2 + 1023) << 52;
    double root;
    memcpy(&root, &bits, sizeof root);
    DAD_EACH(pass, 6) root = (root + value / root) / 2;
    return value > 0 ? root : 0;
}
