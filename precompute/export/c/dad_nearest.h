/* Least distance, in double:   min |y|^2   such that   values + map y   meet their rows.
 *
 * The values are inputs, and for a target the point that goes with them. The rows are the limits of each input
 * and the target's facets, read from their tables as they are needed. A row is missed if the check would refuse
 * it, and is then taken some of its give inside. That gap keeps rounding from making the method cycle.
 *
 * The method is the dual active-set method of Goldfarb and Idnani, with Gram-Schmidt for its factors. Whatever
 * comes out is checked.
 */

/* The rows of one input: its bounds, the general rows of U, and its change since the knot before. */
#define DAD_LIMITS (DAD_INPUTS + DAD_U_ROWS + DAD_RATED * DAD_INPUTS)
#define DAD_TOUCH 1e-10    /* in natural units: the give of an input's bounds, past which it is then clipped */
#define DAD_PARALLEL 1e-22 /* a normal depends on those held if less than this share of its square is left */
#define DAD_RADIUS (DAD_TOP ? DAD_INPUTS + DAD_PLACE + DAD_PLAN : 0)

/* Each kind of problem has its map in dad_maps, and its sizes in dad_shapes. */
enum {
    DAD_HOLDING,    /* the input that best holds a reading */
    DAD_NEAR_INPUT, /* the values are a dad_choice, whose plan weighs little */
    DAD_ANY_INPUT,  /* the same, but the plan weighs as much as the input */
    DAD_REST,       /* a dad_choice at rest, and at DAD_RADIUS that of a ball about it which is in the target too */
    DAD_WAY_BACK    /* the input at each knot */
};

/* One step's choice as it is being made, and the problem in hand. */
typedef struct {
    dad_position at;
    dad_choice choice;
    double aim; /* the share of its give by which a missed row is taken inside */
    dad_work *work;
    dad_target target;
    int kind;
    int has_plan; /* whether the choice's plan is certified */
    int passes;   /* what is left of DAD_MAX_ITERATIONS */
    int searched; /* passes beyond those */
} dad_decision;

/* What is kept of a held row: its normal less the parts along those held before, and then these. */
enum { DAD_SQUARE, DAD_MULTIPLIER, DAD_FALL, DAD_NOTES };

static inline double *dad_values(const dad_decision *d) { return d->work->scratch.nearest.values; }
static inline int dad_limit_rows(const dad_decision *d) {
    return (d->kind == DAD_WAY_BACK ? DAD_KNOTS : 1) * DAD_LIMITS;
}

/* What the upper and the lower side of limit i have to spare at a knot. Returns their give. */
static double dad_limit_spare(const dad_decision *d, int knot, int i, double *spare) {
    const double *u = dad_values(d) + knot * DAD_INPUTS;
    const int k = i - DAD_INPUTS, j = k < DAD_U_ROWS ? i : k - DAD_U_ROWS;
    double lower, upper;
    if (DAD_U_ROWS && k >= 0 && k < DAD_U_ROWS) {
        spare[0] = dad_U_rows[k][DAD_INPUTS] - dad_dot(dad_U_rows[k], u, DAD_INPUTS);
        return dad_U_give[k];
    }
    if (DAD_RATED && k >= 0) {
        const double most = knot ? dad_gaps[knot - 1] * dad_rate[j] : HUGE_VAL, last = knot ? u[j - DAD_INPUTS] : 0;
        lower = last - most, upper = last + most;
    } else if (DAD_RATED && !knot && d->kind != DAD_REST && d->kind != DAD_HOLDING)
        lower = d->at.lower[j], upper = d->at.upper[j];
    else lower = dad_U[0][j], upper = dad_U[1][j];
    spare[0] = upper - u[j] + d->aim * (DAD_TOUCH * dad_u_scale[j]);
    spare[1] = u[j] - lower + d->aim * (DAD_TOUCH * dad_u_scale[j]);
    return DAD_TOUCH * dad_u_scale[j];
}

/* The row that is missed by most gives, as twice its index plus its side, or -1. `miss` is how far it must move. */
DAD_RARE static int32_t dad_most_missed(const dad_decision *d, double *miss) {
    const double *values = dad_values(d);
    const int limits = dad_limit_rows(d);
    double most = 0;
    int32_t worst = -1;
    DAD_EACH(row, limits + d->target.count) {
        const int i = row - limits;
        double spare[2] = {0, HUGE_VAL}, give = 0, least;
        int side;
        if (i < 0) give = dad_limit_spare(d, row / DAD_LIMITS, row % DAD_LIMITS, spare);
        else dad_spare(&d->at, d->target, i, values + DAD_INPUTS, DAD_PLACE + DAD_PLAN, spare);
        side = spare[1] < spare[0];
        least = spare[side];
        if (i >= 0) give = (double)dad_give_of(d->target, side * d->target.count + i);
        if (i >= 0 && d->kind == DAD_REST) least -= (double)dad_ball_reach[i] * values[DAD_RADIUS];
        if (least < most * give) {
            most = least / give;
            worst = 2 * (int32_t)row + side;
            *miss = d->aim * give - least;
        }
    }
    return worst;
}

/* Subtract how one value moves with y, so many times. */
DAD_RARE static void dad_less_map(double *from, double times, const dad_decision *d, int value) {
    const dad_band *band = dad_maps + dad_shapes[d->kind].first + value;
    dad_subtract(from + band->first, times, dad_exact_pool + band->at, band->count);
}

/* Subtract a row's outward normal in y, so many times. */
DAD_RARE static void dad_less_normal(double *from, double times, const dad_decision *d, int32_t row) {
    const int index = (int)(row >> 1), i = index - dad_limit_rows(d);
    const int first = index / DAD_LIMITS * DAD_INPUTS, k = index % DAD_LIMITS - DAD_INPUTS;
    if (i >= 0 && d->kind == DAD_REST) dad_less_map(from, times * (double)dad_ball_reach[i], d, DAD_RADIUS);
    if (row & 1) times = -times;
    if (i >= 0) DAD_EACH(j, DAD_PLACE + DAD_PLAN)
        dad_less_map(from, times * dad_facets[d->target.first + i][j], d, DAD_INPUTS + j);
    else if (k < 0) dad_less_map(from, times, d, first + DAD_INPUTS + k);
    else if (k < DAD_U_ROWS) DAD_EACH(j, DAD_INPUTS) dad_less_map(from, times * dad_U_rows[k][j], d, first + j);
    else if (DAD_RATED) {
        dad_less_map(from, times, d, first + k - DAD_U_ROWS);
        dad_less_map(from, -times, d, first + k - DAD_U_ROWS - DAD_INPUTS);
    }
}

/* Keep the part of a row's normal that is orthogonal to those held before it, and return whether there is one.
 * For the `missed` row, the rest is noted too: it is DAD_FALL times each of those normals. */
DAD_RARE static int dad_split(const dad_decision *d, double *room, int n, int last, int missed) {
    const int32_t *held = d->work->scratch.nearest.held;
    double *z = room + last * (n + DAD_NOTES), whole;
    memset(z, 0, (size_t)n * sizeof *z);
    dad_less_normal(z, -1, d, held[last]);
    whole = dad_dot(z, z, n);
    DAD_EACH(again, 2) for (int k = last - 1; k >= 0; k--) { /* the second time, for what rounding left */
        double *q = room + k * (n + DAD_NOTES);
        const double part = dad_dot(q, z, n) / q[n + DAD_SQUARE];
        if (again || !missed) dad_subtract(z, part, q, n);
        else dad_less_normal(z, q[n + DAD_FALL] = part, d, held[k]);
    }
    z[n + DAD_SQUARE] = dad_dot(z, z, n);
    return last < n && z[n + DAD_SQUARE] > DAD_PARALLEL * whole;
}

/* Move the values, and return whether they meet every row. Each pass takes a missed row in, or lets a held one go.
 * Only the search in explicit sets leaves the policy's solver its memory. */
DAD_RARE static int dad_nearest(dad_decision *d, int kind, int passes) {
    const dad_shape *shape = dad_shapes + kind;
    const int n = shape->unknowns, large = DAD_PLAN || kind > DAD_ANY_INPUT;
    double *room = large ? d->work->shared.room : d->work->scratch.nearest.room, miss = 0;
    int32_t *held = d->work->scratch.nearest.held;
    int last = 0, gone = -1;
    d->kind = kind;
    for (;;) {
        double *z = room + last * (n + DAD_NOTES), step;
        int moves = 0;
        if (gone < 0) {
            held[last] = dad_most_missed(d, &miss);
            z[n + DAD_MULTIPLIER] = 0;
            gone = last;
        }
        if (held[last] < 0 || passes-- <= 0) break;
        d->searched += large;
        for (int k = gone; k <= last; k++) moves = dad_split(d, room, n, k, k == last);

        /* Go against z until the missed row is met, or until the multiplier of a held one has fallen to 0. */
        step = moves ? miss / z[n + DAD_SQUARE] : HUGE_VAL;
        gone = -1;
        DAD_EACH(k, last) {
            const double *notes = room + k * (n + DAD_NOTES) + n;
            if (notes[DAD_FALL] > 0 && notes[DAD_MULTIPLIER] / notes[DAD_FALL] < step)
                step = notes[DAD_MULTIPLIER] / notes[DAD_FALL], gone = k;
        }
        if (!moves && gone < 0) break; /* the held rows rule it out */
        DAD_EACH(r, moves ? shape->values : 0) {
            const dad_band *band = dad_maps + shape->first + r;
            dad_values(d)[r] -= step * dad_dot(dad_exact_pool + band->at, z + band->first, band->count);
        }
        if (moves) miss -= step * z[n + DAD_SQUARE];
        z[n + DAD_FALL] = -1;
        DAD_EACH(k, last + 1) { /* the rows after one that goes move up */
            const double *notes = room + k * (n + DAD_NOTES) + n;
            const int to = k - (gone >= 0 && k > gone);
            room[to * (n + DAD_NOTES) + n + DAD_MULTIPLIER] = notes[DAD_MULTIPLIER] - step * notes[DAD_FALL];
            held[to] = held[k];
        }
        last += gone < 0 ? 1 : -1;
    }
    if (large) memset(&d->work->shared.solver, 0, sizeof(dad_solver));
    return held[last] < 0;
}

/* The input in U that best explains a reading at rest. `given` holds the reading, the known signals and 1. */
static void dad_resting_input(dad_work *w, const double *given, double *u) {
    const int size = DAD_MEASURED + DAD_KNOWN + 1;
    dad_decision d;
    int outside = 0;
    DAD_EACH(j, DAD_INPUTS) {
        u[j] = dad_dot(dad_rest_input[j], given, size);
        outside |= u[j] < dad_U[0][j] || u[j] > dad_U[1][j];
    }
    if (!outside && dad_in_U(u)) return;
    memset(&d, 0, sizeof d);
    d.work = w;
    d.aim = 1.0 / 64;
    DAD_EACH(j, DAD_INPUTS) dad_values(&d)[j] = dad_dot(dad_rest_unlimited[j], given, size);
    dad_nearest(&d, DAD_HOLDING, 10 * DAD_INPUTS * DAD_LIMITS);
    DAD_EACH(j, DAD_INPUTS) u[j] = dad_clip(dad_values(&d)[j], dad_U_extent[0][j], dad_U_extent[1][j]);
}
