/* A dual active-set solver for   min |y|^2 / 2 + sum of slack^2 / (2 softness)
 *                                with  -M y <= bound  and  M y <= bound,  each up to its slack.
 *
 * A constraint is one side of a row. With N for the signed rows of those in the working set, which are held
 * at their bounds, y = -N' multiplier, where
 *
 *     (N N' + softness) multiplier = -bound.
 *
 * Each pass drops a constraint whose multiplier would fall below 0, or else adds the one that is missed by
 * most. M never changes, so the factors of the last solve are the start of the next. The guarantee rests on
 * none of this: whatever comes out is checked.
 */

#define DAD_REFRESH 256 /* drops, after which the factors are made anew, so that rounding does not add up */

typedef enum { DAD_SOLVED, DAD_UNFINISHED, DAD_INFEASIBLE } dad_outcome;

static inline int dad_row_of(int constraint) { return constraint < DAD_ROWS ? constraint : constraint - DAD_ROWS; }
static inline uint8_t dad_side_of(int constraint) { return constraint < DAD_ROWS ? 1 : 2; }
static inline dad_real dad_signed(int constraint, dad_real value) { return constraint < DAD_ROWS ? -value : value; }
static inline dad_real *dad_L_row(dad_solver *s, int k) { return s->L + (unsigned)(k * (k - 1)) / 2; }

static inline void dad_add_band(dad_real *restrict to, dad_band band, dad_real times) {
    const dad_real *entries = dad_pool + band.at;
    to += band.first;
    DAD_EACH(i, band.count) to[i] = DAD_PLUS(to[i], times, entries[i]);
}

static inline dad_real dad_inner(const dad_real *a, const dad_real *b, int count) {
    dad_real sum = 0;
    DAD_EACH(i, count) sum = DAD_PLUS(sum, a[i], b[i]);
    return sum;
}

static inline dad_real dad_along_band(dad_band band, const dad_real *vector) {
    return dad_inner(dad_pool + band.at, vector + band.first, band.count);
}

/* The three products with M, which a small program stores whole and a large one as bands. First, of M M'. */
DAD_APART static dad_real dad_gram(int r, int q) {
    dad_real sum = 0;
#if DAD_DENSE
    DAD_EACH(i, DAD_VARIABLES) sum = DAD_PLUS(sum, dad_dense_M[i][r], dad_dense_M[i][q]);
#else
    const dad_band a = dad_M[r], b = dad_M[q];
    const int first = a.first > b.first ? a.first : b.first, end = dad_fewer(a.first + a.count, b.first + b.count);
    if (first < end)
        sum = dad_inner(dad_pool + a.at + (first - a.first), dad_pool + b.at + (first - b.first), end - first);
#endif
    return sum;
}

/* y, for the present multipliers. */
static void dad_primal(const dad_solver *s, dad_real *restrict y) {
#if DAD_DENSE
    dad_real sum[DAD_VARIABLES];
    DAD_EACH_OF(i, DAD_VARIABLES) sum[i] = 0;
    DAD_EACH(k, s->size) {
        const dad_real times = dad_signed(s->held[k], -s->multiplier[k]);
        const dad_real *row = (const dad_real *)dad_dense_M + dad_row_of(s->held[k]);
        DAD_EACH_OF(i, DAD_VARIABLES) sum[i] = DAD_PLUS(sum[i], times, row[i * DAD_ROWS]);
    }
    DAD_EACH_OF(i, DAD_VARIABLES) y[i] = sum[i];
#else
    DAD_EACH(i, DAD_VARIABLES) y[i] = 0;
    DAD_EACH(k, s->size) dad_add_band(y, dad_M[dad_row_of(s->held[k])], dad_signed(s->held[k], -s->multiplier[k]));
#endif
}

/* Row r of M y. */
static inline dad_real dad_height(int r, const dad_real *y) {
#if DAD_DENSE
    dad_real sum = dad_dense_M[0][r] * y[0];
    DAD_EACH_OF(i, DAD_VARIABLES - 1) sum = DAD_PLUS(sum, dad_dense_M[i + 1][r], y[i + 1]);
    return sum;
#else
    return dad_along_band(dad_M[r], y);
#endif
}

/* One row of v = L^-1 v: the value of `*entry`, less the next row of L times the entries before it. */
static inline dad_real dad_forward(const dad_real **L, const dad_real *v, const dad_real *entry, dad_real value) {
    while (v != entry) value = DAD_PLUS(value, -*(*L)++, *v++);
    return value;
}

/* v becomes L'^-1 v. Returns whether an entry is below 0. */
static inline int dad_backward(dad_solver *s, dad_real *v) {
    const dad_real *L = dad_L_row(s, s->size);
    int negative = 0;
    for (dad_real *end = v + s->size; end != v;) {
        const dad_real last = *--end;
        negative |= last < 0;
        for (dad_real *entry = end; entry != v;) entry--, *entry = DAD_PLUS(*entry, -*--L, last);
    }
    return negative;
}

/* Extend the factors by a constraint, unless it depends on the working set. `v` becomes its row of L. */
static int dad_extend(dad_solver *s, int constraint, dad_real *restrict v) {
    const int row = dad_row_of(constraint);
    const dad_real diagonal = dad_gram(row, row) + dad_softness[row];
    const dad_real *L = s->L;
    dad_real pivot = diagonal;
    DAD_EACH(k, s->size) {
        const dad_real gram = dad_gram(row, dad_row_of(s->held[k]));
        v[k] = dad_forward(&L, v, v + k, (constraint < DAD_ROWS) == (s->held[k] < DAD_ROWS) ? gram : -gram);
    }
    DAD_EACH(k, s->size) {
        pivot -= v[k] * v[k] * s->inverse_D[k];
        v[k] *= s->inverse_D[k];
    }
    pivot = dad_most(pivot, dad_softness[row]); /* only rounding makes it less */
    if (s->size == DAD_CAPACITY || !(pivot > dad_dependent * diagonal)) return 0;
    DAD_EACH(k, s->size) dad_L_row(s, s->size)[k] = v[k];
    s->held[s->size] = (dad_index)constraint;
    s->sides[row] |= dad_side_of(constraint);
    s->inverse_D[s->size++] = 1 / pivot;
    return 1;
}

/* Take a constraint out. Its column passes to the later ones as an update of rank one. */
static void dad_drop(dad_work *w, int gone) {
    dad_solver *s = &w->shared.solver;
    dad_real *part = w->scratch.solve.a, *gain = w->scratch.solve.height, weight = 1 / s->inverse_D[gone];
    s->sides[dad_row_of(s->held[gone])] ^= dad_side_of(s->held[gone]);
    s->size--;
    s->drops = s->size ? s->drops + 1 : 0;
    for (int k = gone; k < dad_fewer(s->size, DAD_CAPACITY - 1); k++) {
        const dad_real *from = dad_L_row(s, k + 1), before = 1 / s->inverse_D[k + 1];
        dad_real *to = dad_L_row(s, k), rest = from[gone];
        DAD_EACH(j, gone) to[j] = from[j];
        for (int j = gone; j < k; j++) {
            rest = DAD_PLUS(rest, -part[j], from[j + 1]);
            to[j] = DAD_PLUS(from[j + 1], gain[j], rest);
        }
        s->inverse_D[k] = 1 / (before + weight * rest * rest);
        part[k] = rest;
        gain[k] = weight * rest * s->inverse_D[k];
        weight *= before * s->inverse_D[k];
        s->held[k] = s->held[k + 1];
        s->multiplier[k] = s->multiplier[k + 1];
    }
}

/* Take `fall` off the multipliers, `*step` times or until one reaches 0. Returns that one, or -1. */
static int dad_advance(dad_solver *s, const dad_real *fall, dad_real *step) {
    int blocked = -1;
    DAD_EACH(k, s->size) {
        const dad_real left = dad_most(s->multiplier[k], 0);
        if (left < *step * fall[k]) *step = left / fall[k], blocked = k;
    }
    DAD_EACH(k, s->size) s->multiplier[k] -= *step * fall[k];
    return blocked;
}

/* The constraint outside the working set that is missed by most, or -1. */
static inline int dad_missed(dad_work *w) {
    const dad_solver *s = &w->shared.solver;
    dad_real *height = w->scratch.solve.height, *y = w->scratch.solve.y, most = dad_tolerance;
    int worst = -1;
    dad_primal(s, y);
    DAD_EACH(r, DAD_VECTORS && DAD_DENSE ? DAD_ROWS : 0) height[r] = dad_height(r, y);
    DAD_EACH(r, DAD_ROWS) {
        const dad_real lower = -s->bound[r], upper = s->bound[DAD_ROWS + r];
        dad_real here;
        if (s->sides[r] && lower <= upper) continue; /* held at one bound, it keeps the other */
        here = DAD_VECTORS && DAD_DENSE ? height[r] : dad_height(r, y);
        if (lower - here > most && !(s->sides[r] & dad_side_of(r))) most = lower - here, worst = r;
        if (here - upper > most && !(s->sides[r] & dad_side_of(DAD_ROWS + r)))
            most = here - upper, worst = DAD_ROWS + r;
    }
    return worst;
}

/* Add a constraint. While it depends on the working set, it takes over from one of that. */
static inline int dad_take_in(dad_work *w, int constraint) {
    dad_solver *s = &w->shared.solver;
    dad_real *fall = w->scratch.solve.a, multiplier = 0;
    while (!dad_extend(s, constraint, fall)) {
        dad_real step = DAD_OPEN;
        int blocked;
        dad_backward(s, fall);
        if ((blocked = dad_advance(s, fall, &step)) < 0) return 0;
        multiplier += step;
        dad_drop(w, blocked);
    }
    s->multiplier[s->size - 1] = multiplier;
    return 1;
}

/* Factor the first `size` constraints of the working set anew, and forget the others. */
DAD_RARE static void dad_refresh(dad_work *w, int size) {
    dad_solver *s = &w->shared.solver;
    memset(s->sides, 0, sizeof s->sides);
    s->size = s->drops = 0;
    while (s->size < size && dad_extend(s, s->held[s->size], w->scratch.solve.a)) continue;
}

/* The working set has room for one side of each soft row, but margins can make the two cross, and then both pull.
 * Let those meet half way, and start again. Returns whether any crossed. */
DAD_RARE static int dad_uncross(dad_work *w) {
    dad_real *bound = w->shared.solver.bound;
    int crossed = 0;
    DAD_EACH(r, DAD_PLAN_ROWS) {
        if (!(dad_softness[r] > 0 && bound[r] + bound[DAD_ROWS + r] < 0)) continue;
        bound[r] = (bound[r] - bound[DAD_ROWS + r]) / 2;
        bound[DAD_ROWS + r] = -bound[r];
        crossed = 1;
    }
    if (crossed) dad_refresh(w, 0);
    return crossed;
}

/* Set the multipliers that hold the working set, or as near as they stay positive. Returns what to drop, or -1. */
static inline int dad_hold(dad_work *w) {
    dad_solver *s = &w->shared.solver;
    const dad_real *L = s->L;
    dad_real *v = w->scratch.solve.a, *before = w->scratch.solve.height, step = 1;
    DAD_EACH(k, s->size) {
        v[k] = dad_forward(&L, v, v + k, -s->bound[s->held[k]]);
        before[k] = s->multiplier[k];
        s->multiplier[k] = v[k] * s->inverse_D[k];
    }
    if (!dad_backward(s, s->multiplier)) return -1;
    DAD_EACH(k, s->size) {
        v[k] = before[k] - s->multiplier[k];
        s->multiplier[k] = before[k];
    }
    DAD_EACH(k, s->size) if (s->bound[s->held[k]] > DAD_OPEN / 2) return k; /* its bound has gone */
    return dad_advance(s, v, &step);
}

/* Solve in at most `*passes` passes, and count them off. The answer is in the scratch's y. */
static dad_outcome dad_solve(dad_work *w, int *passes) {
    dad_solver *s = &w->shared.solver;
    dad_outcome outcome = DAD_UNFINISHED;
    int added = -1;
    if (s->drops > DAD_REFRESH) dad_refresh(w, s->size);
    while (outcome == DAD_UNFINISHED && *passes > 0) {
        int k = dad_hold(w);
        --*passes;
        if (k >= 0) {
            if (s->held[k] == added) outcome = DAD_SOLVED; /* it pulls the wrong way, so only rounding missed it */
            dad_drop(w, k);
            added = -1;
        } else if ((added = dad_missed(w)) < 0) {
            if (dad_size(w->scratch.solve.y[0]) < DAD_OPEN) return DAD_SOLVED;
            outcome = DAD_INFEASIBLE; /* it has overflowed */
        } else if (s->size == DAD_CAPACITY && dad_uncross(w)) added = -1;
        else if (!dad_take_in(w, added)) outcome = DAD_INFEASIBLE;
    }
    dad_primal(s, w->scratch.solve.y);
    if (outcome == DAD_INFEASIBLE) dad_refresh(w, 0);
    return outcome;
}
