/* What makes up for a wrong model: it gathers the evidence, moves the margins and lets the backup act.
 * online/policy/supervisor.py is its counterpart. */

/* What the last step left, before anything that has happened since. */
typedef struct {
    double y[DAD_MEASURED], u[DAD_INPUTS];
    int was_read, has_input;
} dad_past;

static inline void dad_recall(const dad_state *s, dad_past *past) {
    memcpy(past->y, s->x, sizeof past->y);
    memcpy(past->u, s->u, sizeof past->u);
    past->was_read = !dad_afresh(s) && !s->missed;
    past->has_input = s->has_input;
}

/* How far a state has moved towards one side since the last reading, if that was a step ago. */
static double dad_growth(const dad_state *s, const dad_past *past, int side, int state) {
    return past->was_read ? dad_sided(side, s->x[state] - past->y[state]) : 0;
}

static void dad_move_margins(dad_state *s, const dad_signals *in, const dad_past *past, const dad_reading *reading,
                             int flat_out) {
    if (dad_aside(s) && (flat_out || dad_age(s) <= dad_settling)) return;
    s->has_margin = 0;
    DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED) {
        const double excess = dad_excess(s, in, side, i);
        double margin = s->margin[side][i];
        if (dad_aside(s)) margin = dad_deepened(margin, i, excess, dad_growth(s, past, side, i));
        else { /* a state on its way back teaches nothing, so the model must not have foreseen the excess */
            const int unforeseen = reading->was_predicted && excess <= dad_sided(side, reading->innovation[i]);
            margin = dad_steered(margin, i, unforeseen && dad_overdrawn(s) ? excess : 0);
        }
        s->margin[side][i] = dad_clip(margin, 0, dad_most_margin[i]);
        s->has_margin |= margin > 0;
    }
}

DAD_RARE static void dad_judge_model(dad_state *s, const dad_signals *in, const dad_past *past,
                                     const dad_reading *reading, int violated) {
    const int was_aside = dad_aside(s), flat_out = DAD_BACKED && past->has_input && dad_flat_out(s, in, past->u);
    dad_evidence e;
    e.overdrawn = dad_overdrawn(s);
    e.violated = violated;
    dad_move_margins(s, in, past, reading, flat_out);
    if (!DAD_BACKED) return;
    e.returning = 1;
    DAD_EACH(side, 2 * !flat_out) DAD_EACH(i, DAD_MEASURED)
        if (dad_excess(s, in, side, i) > 0 && dad_growth(s, past, side, i) >= 0) e.returning = 0;
    e.verdict = reading->verdict;
    if (e.verdict == DAD_BY_THE_ERROR && reading->was_predicted && dad_fits(reading->innovation)) e.verdict = DAD_BY_W;
    dad_weigh(&s->trust, s->t, &e);
    if (was_aside == dad_aside(s)) return;
    s->has_margin = 0;
    memset(s->margin, 0, sizeof s->margin);
    memcpy(s->integral, dad_loop_start, sizeof s->integral);
}

/* Learn from the reading that has just been counted. */
static inline void dad_supervise(dad_state *s, const dad_signals *in, const dad_past *past, const dad_reading *reading,
                                 int violated) {
    if (DAD_THERMOSTATS && past->was_read && !in->skipped) dad_learn_thermostats(s, past->y);
    if (dad_overdrawn(s) || reading->verdict == DAD_BY_NOTHING || s->has_margin || !dad_trusted_fully(&s->trust))
        dad_judge_model(s, in, past, reading, violated);
    if (DAD_BIASED && reading->follows_one && !dad_aside(s)) dad_follow_bias(s, reading->innovation);
}

/* The choice while the model is set aside. The sets rest on the model, so it is held to U and its rate alone. */
DAD_RARE static void dad_take_over(dad_decision *d, dad_state *s, const dad_signals *in) {
    const double share = dad_age(s) / dad_blended;
    DAD_EACH(j, DAD_INPUTS) {
        const double u = dad_loop_input(s, in, j);
        d->choice.u[j] = s->has_input && share < 1 ? s->u[j] + (u - s->u[j]) * (share * share) : u;
    }
    d->has_plan = 0;
    dad_forget_plan(&d->choice);
    dad_place(&d->at, &d->choice);
    if (!dad_in_U(d->choice.u)) dad_search(d, &dad_anywhere, &d->choice, 0);
}
