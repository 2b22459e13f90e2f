/* The sets in which the estimation error is kept. Each operation gives a set that holds the exact result. */

#define DAD_CENTRED (DAD_OBSERVED ? DAD_STATES : 0) /* only hidden states move a centre away from 0 */

/* The points centre + the sum of the columns, each times a number from -1 to 1. No columns: no error. */
typedef struct {
    double (*column)[DAD_STATES], *centre;
    int16_t *count;
} dad_zonotope;

static inline dad_zonotope dad_error_of(const dad_state *state) {
    dad_state *s = (dad_state *)state;
    const dad_zonotope error = {s->error, s->hidden + DAD_AT_CENTRE, &s->columns};
    return error;
}

static inline double dad_at_centre(dad_zonotope z, const double *row) { return dad_dot(row, z.centre, DAD_CENTRED); }

/* The most by which the columns move row . x. */
DAD_RARE static double dad_spread(const dad_state *s, const double *row) {
    double sum = 0;
    DAD_EACH(k, s->columns) sum += fabs(dad_dot(s->error[k], row, DAD_STATES));
    return sum;
}

DAD_RARE static double dad_radius(const dad_state *s, int state) {
    double sum = 0;
    DAD_EACH(k, s->columns) sum += fabs(s->error[k][state]);
    return sum;
}

static inline double dad_offset(const dad_state *s, int state) {
    return DAD_OBSERVED ? s->hidden[DAD_OBSERVED ? DAD_AT_CENTRE + state : 0] : 0;
}

/* The most by which a state can be off, either way. */
static inline double dad_most_off(const dad_state *s, int state) {
    return DAD_OBSERVED ? fabs(dad_offset(s, state)) + dad_radius(s, state) : dad_radius(s, state);
}

static inline void dad_clear(dad_state *s) {
    s->columns = 0;
    DAD_EACH(i, DAD_CENTRED) dad_error_of(s).centre[i] = 0;
}

static void dad_widen(dad_state *s, const double (*columns)[DAD_STATES], int count) {
    DAD_EACH(k, count) memcpy(s->error[s->columns++], columns[k], sizeof columns[k]);
}

/* By a box. Sides of no width get no column unless `all`. */
static void dad_widen_box(dad_state *s, const double *half_widths, int all) {
    DAD_EACH(k, DAD_STATES) if (all || half_widths[k] > 0) {
        memset(s->error[s->columns], 0, sizeof s->error[0]);
        s->error[s->columns++][k] = half_widths[k];
    }
}

DAD_RARE static void dad_transform(const double (*matrix)[DAD_STATES], const double *from, double *to) {
    double result[DAD_STATES];
    DAD_EACH(i, DAD_STATES) result[i] = dad_dot(matrix[i], from, DAD_STATES);
    memcpy(to, result, sizeof result);
}

DAD_RARE static void dad_subtract(double *from, double times, const double *vector, int count) {
    DAD_EACH(i, count) from[i] -= times * vector[i];
}

static void dad_map(dad_zonotope z, const double (*matrix)[DAD_STATES]) {
    DAD_EACH(k, *z.count) dad_transform(matrix, z.column[k], z.column[k]);
    if (DAD_OBSERVED) dad_transform(matrix, z.centre, z.centre);
}

/* The inner product by which columns are long or short. */
DAD_RARE static double dad_inner_product(const double *a, const double *b) {
    double sum = 0;
    DAD_EACH(i, DAD_STATES) sum += dad_dot(dad_metric[i], a, DAD_STATES) * dad_dot(dad_metric[i], b, DAD_STATES);
    return sum;
}

/* Keep the points whose coordinate i lies within half_width of a value. Any gain is sound; this is Kalman's. */
static void dad_cut(dad_zonotope z, int i, double value, double half_width) {
    double gain[DAD_STATES] = {0}, size = half_width * half_width;
    DAD_EACH(k, *z.count) size += z.column[k][i] * z.column[k][i];
    DAD_EACH(k, *z.count) dad_subtract(gain, -z.column[k][i] / size, z.column[k], DAD_STATES);
    DAD_EACH(k, *z.count) dad_subtract(z.column[k], z.column[k][i], gain, DAD_STATES);
    dad_subtract(z.centre, z.centre[i] - value, gain, DAD_CENTRED);
    DAD_EACH(j, DAD_STATES) z.column[*z.count][j] = gain[j] * half_width;
    ++*z.count;
}

/* Past DAD_MOST_COLUMNS, keep the longest, and make the others a box along their own axes (Gram-Schmidt). */
DAD_RARE static void dad_reduce(double (*column)[DAD_STATES], int16_t *count) {
    int next = 0;
    if (*count <= DAD_MOST_COLUMNS) return;
    for (; next < DAD_KEPT_COLUMNS + DAD_STATES; next++) {
        double axis[DAD_STATES], most = 0, parts = 1;
        int longest = next;
        for (int k = next; k < *count; k++) {
            const double length = dad_inner_product(column[k], column[k]);
            if (length > most) most = length, longest = k;
        }
        memcpy(axis, column[longest], sizeof axis);
        for (int k = longest; k > next; k--) memcpy(column[k], column[k - 1], sizeof axis);
        for (int k = next + 1; next >= DAD_KEPT_COLUMNS && most > 0 && k < *count; k++) {
            const double part = dad_inner_product(axis, column[k]) / most;
            dad_subtract(column[k], part, axis, DAD_STATES);
            parts += fabs(part);
        }
        DAD_EACH(i, DAD_STATES) column[next][i] = axis[i] * parts;
    }
    *count = (int16_t)next;
}
