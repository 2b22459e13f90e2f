/* Judges each sample: was it a violation, and did a condition of the guarantee fail?
 *
 * Side 0 of a bound is the lower one, with its sign turned, and side 1 the upper. All are drawn in by the
 * sensors' noise, so that it can hide no violation.
 */

static inline double dad_sided(int side, double value) { return side ? value : -value; }
static inline dad_forecast dad_bounds_given(const dad_signals *in, int side) { return side ? in->upper : in->lower; }

/* The bound of a measured state, so many steps ahead. */
DAD_OPTIONAL static double dad_bound_at(const dad_signals *in, int side, int step, int state) {
    const dad_forecast given = dad_bounds_given(in, side);
    if (!given.rows) return dad_X[side][state];
    return dad_sided(side, dad_row_at(given, step, DAD_MEASURED)[state]) - dad_noise[state];
}

/* How far a reading lies past the present bound. */
static inline double dad_excess(const dad_state *s, const dad_signals *in, int side, int state) {
    return dad_sided(side, s->x[state]) - dad_bound_at(in, side, 0, state);
}

/* How far a bound lies outside the design's. */
static inline double dad_ease_of(int side, int state, double bound) {
    return bound > dad_X[side][state] ? bound - dad_X[side][state] : 0;
}

/* Move the promised bounds on by a step, and take those that are given. Returns the breaches. */
static unsigned dad_renew(dad_state *s, const dad_signals *in) {
    unsigned breach = 0;
    DAD_EACH(step, DAD_PROMISES + 1) DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED) {
        double ease = step < DAD_PROMISES ? s->ease[DAD_EASE(step, side, i)] : 0;
        if (step == 0 || step < dad_bounds_given(in, side).rows) {
            const double given = dad_ease_of(side, i, dad_min(dad_bound_at(in, side, step, i), dad_setback[side][i]));
            if (given < ease) breach = DAD_BREACH_TAKEN_BACK;
            ease = given;
        }
        if (step) s->ease[DAD_EASE(step - 1, side, i)] = ease;
    }
    return breach;
}

static void dad_let_promises_pass(dad_state *s, int32_t steps) {
    DAD_EACH(step, DAD_PROMISES) DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED)
        s->ease[DAD_EASE(step, side, i)] = steps < DAD_PROMISES - step ? s->ease[DAD_EASE(step + steps, side, i)] : 0;
}

/* The furthest that a state can truly be on one side. */
static double dad_outermost(const dad_state *s, int side, int state) {
    return dad_sided(side, DAD_OBSERVED ? s->x[state] + dad_offset(s, state) : s->x[state]) + dad_radius(s, state);
}

/* Whether the state may lie past the bounds that are given, or else promised. A measured one is taken as it is. */
DAD_RARE static int dad_past_given(const dad_state *s, const dad_signals *in) {
    DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED) {
        const double promised = DAD_PROMISES ? dad_X[side][i] + s->ease[DAD_EASE(0, side, i)] : dad_X[side][i];
        const double value = s->missed ? dad_outermost(s, side, i) : dad_sided(side, s->x[i]);
        if (!(value <= (in ? dad_bound_at(in, side, 0, i) : promised))) return 1;
    }
    return 0;
}

static inline int dad_aside(const dad_state *s) { return DAD_BACKED && s->trust.aside; }

/* v_t. A missed sample is a violation unless it provably was not. With no signals, the promised bounds count. */
static int dad_violates(const dad_state *s, const dad_signals *in) {
    /* A model with evidence against it proves nothing. */
    if (s->missed && (dad_aside(s) || (DAD_BACKED && s->trust.errors > 0))) return DAD_BOUNDED;
    if (s->missed && !DAD_PROMISES && s->is_protected && dad_level(s) == 0) return 0; /* it was sure to be in X */
    if (s->missed >= DAD_LOST) return DAD_BOUNDED;
    if (in && !s->missed && !in->lower.rows && !in->upper.rows) {
        DAD_EACH(i, DAD_MEASURED)
            if (!dad_at_most(-s->x[i], dad_X[0][i]) || !dad_at_most(s->x[i], dad_X[1][i])) return 1;
    } else if (dad_past_given(s, in)) return 1;
    DAD_EACH(k, DAD_X_ROWS) {
        const double *row = dad_X_rows[k], height = dad_dot(row, s->x, DAD_STATES);
        if (!(height + (s->missed ? dad_at_centre(dad_error_of(s), row) + dad_spread(s, row) : 0) <= row[DAD_STATES])) return 1;
    }
    return 0;
}

/* The breaches of the hard limits, before the step is counted. `unseen`: this sample or the last was missed. */
static unsigned dad_judge_hard(const dad_state *s, int unseen) {
    const int in_doubt = unseen && !s->is_protected;
    unsigned breach = 0;
    DAD_EACH(side, DAD_HARD ? 2 : 0) DAD_EACH(i, dad_afresh(s) ? DAD_MEASURED : DAD_STATES) {
        const double value = dad_sided(side, s->x[i]);
        if (!s->missed && !(value <= dad_hard[side][i])) return DAD_BREACH_HARD;
        if (in_doubt && (s->missed >= DAD_LOST || !(dad_outermost(s, side, i) <= dad_hard[side][i])))
            breach = DAD_BREACH_HARD_IN_DOUBT;
    }
    return breach;
}

static unsigned dad_judge_known(const double *known) {
    DAD_EACH(side, 2) DAD_EACH(i, DAD_KNOWN) if (dad_sided(side, known[i]) > dad_D[side][i]) return DAD_BREACH_KNOWN;
    return dad_holds(dad_D_rows[0], DAD_D_ROWS, known, DAD_KNOWN) ? 0 : DAD_BREACH_KNOWN;
}

/* Count samples for which no step was made. The last input was held, and the known signals may have been
 * anywhere within their bounds. Returns the breaches. */
DAD_RARE static unsigned dad_skip(dad_state *s, int32_t count, const double *known) {
    unsigned breach = 0;
    for (int followed = 0; count; followed++) {
        int32_t steps = 1;
        int violated = DAD_BOUNDED;
        if (followed == DAD_LONGEST_SILENCE) {
            steps = count;
            s->missed = DAD_LOST;
            dad_clear(s);
            breach |= DAD_BREACH_LONG_GAP;
        } else {
            breach |= dad_go_blind(s);
            violated = dad_violates(s, NULL);
            breach |= dad_judge_hard(s, 1);
            dad_hold_input(s, known);
        }
        dad_count(s, violated, steps);
        dad_let_promises_pass(s, steps);
        breach |= dad_overdrawn(s) ? DAD_BREACH_OVERDRAWN : 0;
        s->is_protected = s->has_plan = 0;
        count -= steps;
    }
    return breach;
}
