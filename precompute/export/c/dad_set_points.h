/* Set points for inputs that the plant's own thermostats deliver. online/policy/set_points.py explains them.
 * All is worked out with the sign turned for a cooler, so that more is always further in. */

enum { DAD_DOWN, DAD_NEAREST, DAD_UP };

/* A whole number, with no library. A tie goes to the even one. */
static double dad_whole(double value, int how) {
    int64_t below;
    double rest;
    if (dad_exponent(value) >= 52) return value;
    below = (int64_t)value;
    below -= (double)below > value;
    rest = value - (double)below;
    if (how == DAD_UP) below += rest > 0;
    if (how == DAD_NEAREST) below += below % 2 ? rest >= 0.5 : rest > 0.5;
    return (double)below;
}

/* To a multiple of any step. A value within rounding of one is taken as that. */
static double dad_rounded(double value, int j, int how) {
    const double step = dad_point_step[j];
    if (!(step > 0)) return value;
    return dad_whole(dad_whole(dad_whole(value / step * 1e9, DAD_NEAREST) / 1e9, how) * step * 1e12, DAD_NEAREST) / 1e12;
}

static inline int dad_cools(int j) { return dad_loop_sign[j] < 0; }
static inline double dad_inwards(int j, double value) { return dad_sided(!dad_cools(j), value); }

/* Learn from a step that went from the readings `earlier` to the present ones, with the state's input. */
static void dad_learn_thermostats(dad_state *s, const double *earlier) {
    DAD_EACH(j, DAD_INPUTS) {
        dad_thermostat *own = s->thermostat + j;
        const int i = dad_point_state[j];
        double deviation;
        int behind;
        if (i < 0 || !(own->swing > 0)) continue;
        deviation = dad_inwards(j, own->sent - s->x[i]) - own->offset;
        /* Nothing is learnt while the state drifts on the safe side, or the input is still catching up. */
        behind = deviation > own->swing && (dad_inwards(j, s->x[i] - earlier[i]) > 0 || s->u[j] >= dad_input_full[j]);
        if (s->u[j] > dad_input_working[j] ? behind : !(deviation > 0)) continue;
        deviation = dad_clip(deviation, -dad_most_deviation * own->swing, dad_most_deviation * own->swing);
        own->offset += (fabs(deviation) > own->swing ? dad_hurried : dad_averaging) * deviation;
        own->swing += dad_averaging * (dad_deviations_a_swing * fabs(deviation) - own->swing);
        own->offset = dad_clip(own->offset, -dad_most_offset[j], dad_most_offset[j]);
        own->swing = dad_clip(own->swing, dad_least_swing[j], dad_most_swing[j]);
    }
}

/* The next bound that thermostat j defends, or the `opposite` one. */
static double dad_edge(const dad_state *s, const dad_signals *in, int j, int opposite) {
    const double bound = dad_steered_bound(s, in, dad_cools(j) != opposite, 1, dad_point_state[j]);
    return dad_sided(opposite, dad_clip(bound, -dad_lifted, dad_lifted));
}

/* The least set point whose cycle keeps that bound. */
static double dad_least_point(const dad_state *s, const dad_signals *in, int j) {
    return dad_edge(s, in, j, 0) + s->thermostat[j].offset + s->thermostat[j].swing;
}

/* The backup's aim, or what the plan expects, up to any preferred bound. If the input is to be off: the bound, so
 * that the thermostat does not hold up a state that is only drifting, or else far behind. */
static double dad_wanted(const dad_state *s, const dad_signals *in, int j) {
    const double expected = dad_inwards(j, s->predicted[dad_point_state[j]]), edge = dad_edge(s, in, j, 0);
    if (dad_aside(s)) {
        const double aim = dad_loop_aim(s, in, j);
        if (dad_finite(aim)) return dad_inwards(j, aim);
    } else if (s->u[j] > dad_input_off[j]) {
        const int side = !dad_cools(j), i = dad_point_state[j];
        const dad_forecast given = side ? in->preferred_upper : in->preferred_lower;
        if (!DAD_PREFERRED) return expected;
        return dad_min(expected, given.rows ? dad_sided(side, dad_row_at(given, 1, DAD_MEASURED)[i])
                                            : dad_preferred[side][DAD_PREFERRED ? i : 0]);
    }
    return fabs(edge) < dad_lifted ? edge : expected - 4 * dad_most_swing[j];
}

/* A set point keeps its thermostat's cycle within the bounds, and clear of an opposing thermostat's. Two that
 * cannot both be inside meet half way. */
static double dad_set_point(const dad_state *s, const dad_signals *in, int j) {
    const dad_thermostat *own = s->thermostat + j;
    const double least = dad_least_point(s, in, j);
    double far = dad_edge(s, in, j, 1), gap = 0, point;
    DAD_EACH(k, DAD_INPUTS) {
        if (dad_point_state[k] != dad_point_state[j] || dad_cools(k) == dad_cools(j)) continue;
        far = dad_min(far, -dad_edge(s, in, k, 0) - 2 * s->thermostat[k].swing);
        gap = dad_min(gap, -dad_least_point(s, in, k) - least);
    }
    point = dad_rounded(dad_wanted(s, in, j) + own->offset, j, DAD_NEAREST);
    point = dad_min(point, dad_rounded(far + own->offset - own->swing, j, DAD_DOWN));
    point = dad_max(point, dad_rounded(least + gap / 2, j, DAD_UP));
    if (!s->missed)
        point = dad_min(point, dad_rounded(dad_inwards(j, s->x[dad_point_state[j]]) + dad_point_lead[j], j, DAD_DOWN));
    else if (dad_finite(dad_point_lead[j])) point = dad_min(point, dad_inwards(j, own->sent)); /* go no further */
    point = dad_max(point, dad_rounded(dad_point_limits[0][j], j, DAD_UP));
    return dad_inwards(j, dad_min(point, dad_rounded(dad_point_limits[1][j], j, DAD_DOWN)));
}

/* Choose them for the input that the state has just taken. */
static void dad_choose_set_points(dad_state *s, const dad_signals *in) {
    DAD_EACH(j, DAD_INPUTS) if (dad_point_state[j] >= 0 && !(s->thermostat[j].swing > 0)) {
        s->thermostat[j].swing = dad_first_swing[j];
        s->thermostat[j].sent = dad_inwards(j, dad_lifted);
    }
    DAD_EACH(j, DAD_INPUTS) if (dad_point_state[j] >= 0) s->thermostat[j].sent = dad_set_point(s, in, j);
}
