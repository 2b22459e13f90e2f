/* The policy with fixed gains: a plan of inputs of least cost, whose first is to be admissible.
 *
 * The variables are an implicit set's plan and then the inputs, mixed so that the cost is |y - free|^2 / 2.
 * The first DAD_PLAN_ROWS rows bound the states and the later inputs. The others bound the first input and
 * the plan, and the target's facets each bound one of those.
 */

#define DAD_TERMS (DAD_STATES + DAD_EXPECTED + 1) /* the state, the disturbance expected, and 1 */
#define DAD_ASTRAY ((dad_real)1e6) /* in natural units: the policy sees nothing as further off than this */
#define DAD_ROUNDS 30              /* of dad_plan_ahead */

/* How far the plan draws a bound in: by its steering margin. After a missed sample the next bounds are also drawn
 * in by the prediction's error, but not past their middle. */
static double dad_planned_margin(const dad_state *s, const dad_signals *in, int side, int step, int state) {
    const double margin = s->has_margin ? dad_drawn_in(s, in, side, step, state) : 0;
    double band = 0;
    if (step > 1 || !s->missed) return margin;
    DAD_EACH(each, 2) band += dad_steered_bound(s, in, each, step, state);
    return margin + dad_min(dad_radius(s, state), band / 2);
}

/* How much wider than the design's a bound is planned to be. */
static double dad_planned_ease(const dad_state *s, const dad_signals *in, int side, int step, int state) {
    return dad_ease_of(side, state, dad_bound_at(in, side, step, state)) - dad_planned_margin(s, in, side, step, state);
}

/* Add each entry of a forecast, less its usual value, times its band. */
DAD_OPTIONAL static void dad_add_forecast(dad_real *to, const dad_band *bands, dad_forecast given, const double *usual,
                                          int steps, int width) {
    DAD_EACH(i, width) {
        dad_real value = 0;
        DAD_EACH(step, given.rows ? steps : 0) {
            if (step < given.rows) value = (dad_real)(dad_tame(given.values[step * width + i]) - usual[i]);
            dad_add_band(to, bands[step * width + i], value);
        }
    }
}

/* The solver's y is measured from `free`, so a row's height there comes off its bounds. */
static inline void dad_raise(dad_work *w, int r, dad_real height) {
    w->shared.solver.bound[r] += height;
    w->shared.solver.bound[DAD_ROWS + r] -= height;
    if (r >= DAD_PLAN_ROWS) w->first[r - DAD_PLAN_ROWS] += height;
}

/* Move the cost's centre by the scratch's y. Where the cost is flat, the tables add curvature, and a pull
 * towards the last plan makes up for it. */
static void dad_shift(dad_work *w) {
    dad_real *shift = w->scratch.solve.y;
    DAD_EACH(i, DAD_PROXIMAL * DAD_VARIABLES) {
        const dad_real pull = dad_along_band(dad_curvature[i], w->last);
        shift[i] += pull - w->pull[i];
        w->pull[i] = pull;
    }
    DAD_EACH(i, DAD_TRACKED) w->free[i] += shift[i];
    DAD_EACH(r, DAD_ROWS) dad_raise(w, r, dad_height(r, shift));
}

static inline dad_real dad_usual_height(int r, const dad_real *terms) {
    dad_real sum = dad_base[DAD_TERMS - 1][r];
    DAD_EACH_OF(i, DAD_TERMS - 1) sum = DAD_PLUS(sum, dad_base[i][r], terms[i]);
    return sum;
}

/* The program for the state, with no forecasts. */
static void dad_pose_state(dad_work *w, const dad_state *s, const dad_estimate *e) {
    dad_real terms[DAD_TERMS - 1];
    DAD_EACH_OF(i, DAD_STATES) {
        const int j = i - DAD_PREVIOUS, held = DAD_RATED && j >= 0 && j < DAD_INPUTS;
        const double x = held ? dad_clip(s->x[i], dad_U[0][held ? j : 0], dad_U[1][held ? j : 0]) : s->x[i];
        terms[i] = dad_within((dad_real)(x - dad_x_origin[i]) * (dad_real)dad_per_unit[i], -DAD_ASTRAY, DAD_ASTRAY);
    }
    DAD_EACH(i, DAD_EXPECTED) terms[DAD_STATES + i] = DAD_BIASED ? (dad_real)s->bias[DAD_BIASED * i] : e->middle[0][i];
    DAD_EACH(r, DAD_PLAN_ROWS) {
        const dad_real height = dad_usual_height(r, terms);
        dad_real margins[2];
        dad_margins(e, r, margins);
        w->shared.solver.bound[r] = dad_bounds[r] - margins[0] + height;
        w->shared.solver.bound[DAD_ROWS + r] = dad_bounds[DAD_ROWS + r] - margins[1] - height;
    }
    DAD_EACH(r, DAD_ROWS - DAD_PLAN_ROWS) w->first[r] = dad_usual_height(DAD_PLAN_ROWS + r, terms);
    DAD_EACH(k, DAD_TRACKED) {
        dad_real sum = dad_free[DAD_TERMS - 1][k];
        DAD_EACH_OF(i, DAD_TERMS - 1) sum = DAD_PLUS(sum, dad_free[i][k], terms[i]);
        w->free[k] = sum;
    }
}

DAD_OPTIONAL static void dad_pose_bounds(dad_work *w, const dad_state *s, const dad_signals *in) {
    const int steps = in->lower.rows || in->upper.rows || s->has_margin ? DAD_HORIZON : 1;
    DAD_EACH(step, steps) DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED) {
        const int slot = dad_bound_slots[step][side * DAD_MEASURED + i];
        if (slot >= 0)
            w->shared.solver.bound[slot] +=
                (dad_real)dad_min(dad_planned_ease(s, in, side, step + 1, i) * dad_per_unit[i], (double)DAD_OPEN);
    }
}

/* A preferred bound, which lies no further than the opposite real one. */
static double dad_wish(const dad_state *s, const dad_signals *in, int side, int step, int i) {
    const dad_forecast given = side ? in->preferred_upper : in->preferred_lower;
    const double wish = given.rows ? dad_sided(side, dad_row_at(given, step, DAD_MEASURED)[i]) : dad_preferred[side][i];
    return dad_max(wish, dad_planned_margin(s, in, !side, step, i) - dad_bound_at(in, !side, step, i));
}

/* Move the rows of the preferred bounds from where the design has them. Two that cross meet half way. */
static void dad_pose_preferred(dad_work *w, const dad_state *s, const dad_signals *in) {
    DAD_EACH(step, DAD_PREFERRED * DAD_HORIZON) DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED) {
        const int slot = dad_preferred_slots[step][side * DAD_MEASURED + i];
        const double wish = dad_wish(s, in, side, step + 1, i), width = wish + dad_wish(s, in, !side, step + 1, i);
        const double moved = wish - dad_min(width, 0) / 2 - dad_max(dad_preferred[side][i], -dad_X[!side][i]);
        if (slot >= 0)
            w->shared.solver.bound[slot] +=
                (dad_real)dad_clip(moved * dad_per_unit[i], -(double)DAD_ASTRAY, (double)DAD_OPEN);
    }
}

/* An input's efficiency for a row of known signals: straight between the table's points, and flat beyond. */
static double dad_efficiency_at(int input, const double *known) {
    const double *at = dad_efficiency[DAD_EFFICIENCY ? input : 0][0];
    const double *value = dad_efficiency[DAD_EFFICIENCY ? input : 0][1];
    const int signal = dad_efficiency_of[DAD_EFFICIENCY ? input : 0];
    if (signal < 0 || known[signal] <= at[0]) return value[0];
    for (int k = 1; k < DAD_EFFICIENCY; k++)
        if (known[signal] < at[k])
            return value[k - 1] + (value[k] - value[k - 1]) * (known[signal] - at[k - 1]) / (at[k] - at[k - 1]);
    return value[DAD_SOME(DAD_EFFICIENCY) - 1];
}

static inline double dad_given(dad_forecast given, const double *usual, int step, int i, int width) {
    return given.rows ? dad_tame(dad_row_at(given, step, width)[i]) : usual[i];
}

static double dad_paid(const dad_signals *in, int step, int input) {
    const double price = dad_given(in->price, dad_price, step, input, DAD_INPUTS);
    return DAD_EFFICIENCY ? price / dad_efficiency_at(input, dad_row_at(in->known, step, DAD_KNOWN)) : price;
}

static int dad_varies(dad_forecast given, int steps, int width) {
    DAD_EACH(i, dad_fewer(given.rows, steps) * width)
        if ((float)dad_tame(given.values[i]) != (float)dad_tame(given.values[i % width])) return 1;
    return 0;
}

/* What the prices are divided by, in place of multiplying S. online/design/cost.py explains it. */
static double dad_price_divisor(const dad_signals *in) {
    double level = 1e-12;
    DAD_EACH(step, DAD_LEVELLED * DAD_HORIZON) DAD_EACH(j, DAD_INPUTS)
        level += dad_price_level[DAD_LEVELLED * j] * fabs(dad_paid(in, step, j)) / DAD_HORIZON;
    DAD_EACH(step, DAD_LEVELLED * DAD_STATE_PRICED * (DAD_HORIZON + 1)) DAD_EACH(i, DAD_MEASURED) {
        const double price = dad_given(in->state_price, dad_state_price, step, i, DAD_MEASURED);
        level += dad_price_level[DAD_LEVELLED * (DAD_INPUTS + i)] * fabs(price) / (DAD_HORIZON + 1);
    }
    if (dad_varies(in->price, DAD_HORIZON, DAD_INPUTS) || dad_varies(in->state_price, DAD_HORIZON + 1, DAD_MEASURED) ||
        dad_varies(in->lower, DAD_HORIZON + 1, DAD_MEASURED) || dad_varies(in->upper, DAD_HORIZON + 1, DAD_MEASURED))
        return level;
    return level * dad_steady_weight;
}

static inline int dad_has_wishes(const dad_signals *in) {
    return DAD_LEVELLED || in->reference.rows || in->price.rows || (DAD_STATE_PRICED && in->state_price.rows);
}

/* How references and prices move the cost's centre. Vast ones keep their direction, but no more of their size
 * than leaves the solver some digits for its rows. */
static void dad_pose_wishes(dad_real *shift, const dad_signals *in) {
    dad_real size = 0;
    const double level = DAD_LEVELLED ? dad_price_divisor(in) : 1;
    dad_add_forecast(shift, dad_free_by_reference, in->reference, dad_reference, DAD_HORIZON + 1, DAD_MEASURED);
    DAD_EACH(step, DAD_HORIZON) DAD_EACH(j, DAD_INPUTS)
        dad_add_band(shift, dad_free_by_price[step * DAD_INPUTS + j],
                     (dad_real)dad_tame(dad_paid(in, step, j) / level - dad_price[j]));
    DAD_EACH(step, DAD_STATE_PRICED * (DAD_HORIZON + 1)) DAD_EACH(i, DAD_MEASURED) {
        const double price = dad_given(in->state_price, dad_state_price, step, i, DAD_MEASURED);
        dad_add_band(shift, dad_free_by_state_price[step * DAD_MEASURED + i],
                     (dad_real)dad_tame(price / level - dad_state_price[i]));
    }
    DAD_EACH(i, DAD_VARIABLES) size = dad_most(size, dad_size(shift[i]));
    if (size > dad_strongest) DAD_EACH(i, DAD_VARIABLES) shift[i] *= dad_strongest / size;
}

DAD_OPTIONAL static void dad_pose_forecasts(dad_work *w, const dad_signals *in) {
    dad_real *shift = w->scratch.solve.y;
    DAD_EACH(i, DAD_VARIABLES) shift[i] = 0;
    DAD_EACH(i, DAD_PROXIMAL * DAD_VARIABLES) w->pull[i] = 0;
    if (DAD_EFFICIENCY || dad_has_wishes(in)) dad_pose_wishes(shift, in);
    if (DAD_KNOWN) {
        dad_real *height = w->scratch.solve.height;
        DAD_EACH(r, DAD_PLAN_ROWS) height[r] = 0;
        dad_add_forecast(height, dad_base_by_known, in->known, dad_D_middle, DAD_HORIZON, DAD_KNOWN);
        dad_add_forecast(shift, dad_free_by_known, in->known, dad_D_middle, DAD_HORIZON, DAD_KNOWN);
        DAD_EACH(r, DAD_PLAN_ROWS) dad_raise(w, r, height[r]);
    }
    dad_shift(w);
}

/* All of this step's program but its target. */
static void dad_pose(dad_work *w, const dad_state *s, const dad_signals *in, dad_real confidence) {
    dad_estimate estimate;
    dad_estimate_at(&estimate, confidence, in);
    dad_pose_state(w, s, &estimate);
    if (in->lower.rows || in->upper.rows || s->missed || s->has_margin) dad_pose_bounds(w, s, in);
    if (DAD_PREFERRED) dad_pose_preferred(w, s, in);
    if (DAD_KNOWN || DAD_PROXIMAL || dad_has_wishes(in)) dad_pose_forecasts(w, in);
}

/* Bound the first input by a target, drawn in by dad_caution. Returns whether that plainly leaves nothing.
 * `interval` gets the bounds of the first row, which for a single input are all there is. */
static int dad_aim(dad_work *w, const dad_position *at, dad_target target, dad_real *interval) {
    const int hurry = DAD_QUICK && !at->tightening;
    dad_real *bound = w->shared.solver.bound, quick[DAD_PLACE], error;
    double middle[DAD_PLACE];
    int crossed = 0;
    DAD_EACH_OF(i, DAD_PLACE) /* the point for the input in the middle of U */
        middle[i] = i < DAD_STATES ? at->drift[i] - dad_less_middle[i]
                    : i < 2 * DAD_STATES ? at->state->x[i - DAD_STATES] : dad_u_middle[i - 2 * DAD_STATES];
    error = DAD_QUICK ? 3 * dad_quicken(middle, quick) : 0; /* so that the check is mostly quick too */
    for (int r = DAD_PLAN_ROWS; r < DAD_ROWS; r++) {
        bound[r] = dad_bounds[r];
        bound[DAD_ROWS + r] = dad_bounds[DAD_ROWS + r];
    }
    DAD_EACH(i, target.count) {
        double spare[DAD_SIDES] = {0};
        int slot = dad_slots[target.first + i];
        if (slot < 0) continue; /* no input moves it */
        if (!hurry) dad_spare(at, target, i, middle, DAD_PLACE, spare);
        DAD_EACH(side, DAD_SIDES) {
            const dad_real left = hurry ? dad_quick_spare(target.first + i, quick, error)
                                        : (dad_real)spare[side] - dad_give_of(target, side * target.count + i);
            bound[slot] = dad_least(bound[slot], DAD_PLUS(-dad_caution, left, dad_leverage[target.first + i]));
            slot += slot < DAD_ROWS ? DAD_ROWS : -DAD_ROWS;
        }
    }
    interval[0] = -bound[DAD_PLAN_ROWS];
    interval[1] = bound[DAD_ROWS + DAD_PLAN_ROWS];
    for (int r = DAD_PLAN_ROWS; r < DAD_ROWS; r++) {
        crossed |= bound[r] + bound[DAD_ROWS + r] < 0;
        bound[r] += w->first[r - DAD_PLAN_ROWS];
        bound[DAD_ROWS + r] -= w->first[r - DAD_PLAN_ROWS];
    }
    return crossed;
}

/* Solve, and where the cost is flat, again about the answer until that stays (the proximal point method). */
static dad_outcome dad_plan_ahead(dad_work *w, int *passes) {
    dad_real *y = w->scratch.solve.y;
    for (int round = 1;; round++) {
        const dad_outcome outcome = dad_solve(w, passes);
        dad_real moved = 0;
        DAD_EACH(i, DAD_TRACKED) y[i] = dad_within(y[i] + w->free[i], -DAD_OPEN, DAD_OPEN);
        if (!DAD_PROXIMAL || outcome != DAD_SOLVED) return outcome;
        DAD_EACH(i, DAD_PROXIMAL * DAD_VARIABLES) {
            if (i >= DAD_PLAN) moved = dad_most(moved, dad_size(y[i] - w->last[i]));
            w->last[i] = dad_within(y[i], -DAD_ASTRAY, DAD_ASTRAY);
        }
        if (moved <= dad_settled || round == DAD_ROUNDS || *passes == 0) return outcome;
        DAD_EACH(i, DAD_VARIABLES) y[i] = 0;
        dad_shift(w);
    }
}

/* The policy's placed choice for a target, and whether it is the best. It is not yet checked. */
DAD_APART static int dad_propose(dad_work *w, const dad_position *at, dad_target target, int *passes,
                                 dad_choice *choice) {
    dad_real interval[2];
    const int crossed = dad_aim(w, at, target, interval), single = DAD_INPUTS == 1 && !DAD_PLAN;
    const int solved = crossed ? single : dad_plan_ahead(w, passes) == DAD_SOLVED;
    DAD_EACH(i, DAD_PLAN + DAD_INPUTS) {
        dad_real v = crossed ? 0 : dad_along_band(dad_unmix[i], w->scratch.solve.y);
        if (single) v = dad_within(v, interval[0], interval[1]);
        v = dad_within(v, -DAD_ASTRAY, DAD_ASTRAY);
        if (i < DAD_PLAN) choice->point[DAD_PLACE + i] = (double)v;
        else choice->u[i - DAD_PLAN] = dad_u_middle[i - DAD_PLAN] + dad_u_scale[i - DAD_PLAN] * (double)v;
    }
    dad_place(at, choice);
    return solved;
}
