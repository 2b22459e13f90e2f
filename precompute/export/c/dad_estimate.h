/* The state estimate, and one set that holds its error. online/guarantee/estimate.py explains both.
 *
 * Within a step the set is about the estimate x. From dad_look_ahead on it is about the prediction.
 */

#define DAD_HIDDEN (DAD_STATES - DAD_MEASURED)
#define DAD_LOST 101 /* as `missed`: nothing bounds the error */

/* What explains a reading: a disturbance, perhaps only the error of the estimate, or nothing. */
enum dad_verdict { DAD_BY_W, DAD_BY_THE_ERROR, DAD_BY_NOTHING };

typedef struct {
    double innovation[DAD_MEASURED]; /* the reading less its prediction */
    int was_predicted;               /* whether there was one */
    int follows_one;                 /* and that came from the reading of the sample before */
    enum dad_verdict verdict;
} dad_reading;

static void dad_resting_input(dad_work *w, const double *given, double *u);

/* Whether there is no prediction to go on from. */
static inline int dad_afresh(const dad_state *s) { return s->t < 0 || s->paused; }

/* A x + E d + c: the next state with no input and no disturbance. */
static void dad_drift(const double *x, const double *known, double *drift) {
    DAD_EACH_OF(i, DAD_STATES) {
        drift[i] = dad_row_dot(dad_A[i], x, DAD_STATES);
        if (DAD_AFFINE) drift[i] += dad_c[i];
        if (DAD_KNOWN) drift[i] += dad_dot(dad_E[i], known, DAD_KNOWN);
    }
}

/* The most that an error adds to any innovation after its reading, in widths. With `ahead`, it is the error
 * of a prediction, whose own reading is yet to come. */
static double dad_shown(dad_zonotope z, int ahead) {
    double most = 0;
    DAD_EACH(r, DAD_TRACES) {
        double row[DAD_STATES], sum;
        DAD_EACH(j, DAD_STATES) {
            row[j] = ahead ? 0 : dad_traces[r][j];
            DAD_EACH(i, ahead * DAD_STATES) row[j] += dad_traces[r][i] * dad_corrected[DAD_HIDDEN ? i : 0][j];
        }
        sum = fabs(dad_at_centre(z, row));
        DAD_EACH(k, *z.count) sum += fabs(dad_dot(row, z.column[k], DAD_STATES));
        most = dad_max(most, sum);
    }
    return DAD_SETTLES ? most : HUGE_VAL;
}

/* Nothing is known of the hidden states, but that they lie within 1000 units of rest. So does the estimate: at
 * the start, or from further off, it is put at rest, under the input that best explains the reading. A reading
 * that was `unexplained` may be false. */
DAD_RARE static void dad_restart(dad_state *s, dad_work *w, const double *y, const double *known, int unexplained) {
    int afresh = dad_afresh(s);
    double z[DAD_MEASURED + DAD_KNOWN + 1 + DAD_INPUTS], rest[DAD_STATES];
    const int given = DAD_MEASURED + DAD_KNOWN + 1;
    dad_clear(s);
    if (!DAD_HIDDEN) return;
    DAD_EACH(i, given) z[i] = i < DAD_MEASURED ? y[i] : i < given - 1 ? known[i - DAD_MEASURED] : 1;
    dad_resting_input(w, z, z + given);
    DAD_EACH(i, DAD_HIDDEN) rest[i] = dad_tame(dad_dot(dad_rest[i], z, given + DAD_INPUTS));
    DAD_EACH(j, DAD_PREVIOUS && s->has_input ? DAD_INPUTS : 0)
        rest[DAD_PREVIOUS ? DAD_PREVIOUS - DAD_MEASURED + j : 0] = s->u[j];
    DAD_EACH(i, DAD_HIDDEN)
        afresh |= !(fabs(s->x[DAD_MEASURED + i] - rest[i]) <= dad_start_share * dad_unit[DAD_MEASURED + i]);
    DAD_EACH(i, afresh * DAD_HIDDEN) s->x[DAD_MEASURED + i] = rest[i];
    dad_widen_box(s, dad_unknown[DAD_OBSERVED && unexplained], 0);
}

static double dad_length(dad_zonotope z) {
    double sum = 0;
    DAD_EACH(k, *z.count) sum += dad_root(dad_inner_product(z.column[k], z.column[k]));
    return sum;
}

/* The error after a reading: as the observer leaves it, or first cut to what explains the reading. After a
 * protected step it must not show more, and the estimate must not jump. */
DAD_RARE static void dad_narrow(dad_state *s, dad_work *w, const double *innovation, const double *model_error) {
    const dad_zonotope plain = dad_error_of(s);
    double centre[DAD_STATES];
    int16_t count = s->columns;
    const dad_zonotope cut = {w->scratch.cut, centre, &count};
    int wrong = 0, tested = !s->is_protected;
    DAD_EACH(i, DAD_OBSERVED && s->in_breach ? DAD_MEASURED : 0) tested &= dad_radius(s, i) <= dad_moderate * dad_width[i];
    DAD_EACH(k, DAD_OBSERVED ? count : 0) memcpy(cut.column[k], plain.column[k], sizeof centre);
    DAD_EACH(i, DAD_CENTRED) centre[i] = plain.centre[i];
    dad_map(plain, dad_corrected);
    dad_reduce(plain.column, plain.count);
    if (!DAD_OBSERVED) return;
    DAD_EACH(i, DAD_MEASURED) dad_cut(cut, i, innovation[i] - dad_centre[i], dad_width[i] + model_error[i]);
    dad_map(cut, dad_corrected);
    dad_reduce(cut.column, cut.count);
    if (dad_length(cut) < dad_length(plain) && !(s->is_protected && dad_shown(cut, 0) > dad_shown(plain, 0))) {
        s->columns = count;
        DAD_EACH(k, count) memcpy(plain.column[k], cut.column[k], sizeof centre);
        DAD_EACH(i, DAD_CENTRED) plain.centre[i] = centre[i];
    }
    DAD_EACH(r, tested ? DAD_TRACES : 0)
        wrong |= fabs(dad_at_centre(plain, dad_traces[r])) > dad_spread(s, dad_traces[r]);
    if (!wrong) return;
    DAD_EACH(i, DAD_CENTRED) centre[i] = dad_at_centre(plain, dad_visible[i]);
    DAD_EACH(i, DAD_CENTRED) s->x[i] += centre[i], plain.centre[i] -= centre[i];
}

/* The most that a corner of an uncertain model adds to each state of the prediction. */
static void dad_model_errors(const dad_state *s, double *most) {
    DAD_EACH(i, DAD_STATES) most[i] = 0;
    DAD_EACH(k, DAD_CORNERS) DAD_EACH(i, DAD_STATES) most[i] = dad_max(most[i], fabs(dad_model_error(s, k, i)));
}

/* Go on from the last prediction to the reading x. Returns the breaches. */
static unsigned dad_measure(dad_state *s, dad_work *w, const double *x, const double *known, dad_reading *reading) {
    double *innovation = reading->innovation;
    double y[DAD_MEASURED], push[DAD_SOME(DAD_RECOVERED)], model_error[DAD_STATES];
    const int tested = !dad_afresh(s) && s->missed < DAD_LOST;
    int explained;
    DAD_EACH(i, DAD_MEASURED) y[i] = dad_tame(x[i]), innovation[i] = y[i] - s->predicted[i];
    explained = tested && dad_explained(s, w, innovation, push);
    if (explained && DAD_TUBE && s->part == DAD_FOLLOWING) dad_share_out(s, innovation, push);
    DAD_EACH(i, explained * DAD_PLAN) s->plan[i] += dad_dot(dad_plan_from_w[i], push, DAD_RECOVERED);
    reading->was_predicted = !dad_afresh(s);
    reading->follows_one = !dad_afresh(s) && !s->missed;
    reading->verdict = (explained ? s->columns : DAD_OBSERVED) ? DAD_BY_THE_ERROR : DAD_BY_W;
    if (tested && !explained) reading->verdict = DAD_BY_NOTHING;
    if (DAD_OBSERVED) dad_model_errors(s, model_error);
    memcpy(s->x, y, sizeof y);
    DAD_EACH(i, DAD_HIDDEN) s->x[DAD_MEASURED + i] =
        dad_tame(s->predicted[DAD_MEASURED + i] + dad_dot(dad_observer[i], innovation, DAD_MEASURED));
    if (!DAD_HIDDEN) s->columns = 0;
    else if (!explained) dad_restart(s, w, y, known, tested);
    else if (s->columns) dad_narrow(s, w, innovation, model_error);
    s->missed = 0;
    return tested && !explained ? DAD_BREACH_DISTURBANCE : 0;
}

static inline void dad_follow_bias(dad_state *s, const double *innovation) {
    DAD_EACH(i, DAD_BIASED * DAD_MEASURED)
        s->bias[i] += dad_bias_gain * dad_clip(innovation[i] - s->bias[i], -2 * dad_width[i], 2 * dad_width[i]);
}

/* Go on from the last prediction with no reading. Returns the breaches. */
DAD_RARE static unsigned dad_go_blind(dad_state *s) {
    double box[DAD_STATES];
    if (DAD_CORNERS) dad_model_errors(s, box);
    dad_widen(s, dad_push, DAD_DISTURBANCES);
    if (DAD_CORNERS) dad_widen_box(s, box, 1);
    s->missed += !s->missed;
    DAD_EACH(i, DAD_STATES) {
        s->x[i] = dad_tame(s->predicted[i] + dad_centre[i]);
        if (!(dad_most_off(s, i) <= dad_lost_share * dad_unit[i])) s->missed = DAD_LOST;
    }
    if (s->missed >= DAD_LOST) dad_clear(s);
    dad_reduce(s->error, &s->columns);
    return s->missed >= DAD_LOST ? DAD_BREACH_LONG_GAP : 0;
}

/* Carry the error of the estimate on to the prediction, unless it no longer shows. */
DAD_RARE static void dad_look_ahead(dad_state *s) {
    double box[DAD_STATES] = {0};
    if (DAD_HIDDEN && !s->missed && dad_shown(dad_error_of(s), 0) <= dad_negligible) dad_clear(s);
    if (!s->columns) return;
    DAD_EACH(k, DAD_CORNERS) DAD_EACH(i, DAD_STATES) {
        double sum = 0;
        DAD_EACH(j, DAD_STATES) sum += fabs(dad_corners[k * DAD_STATES + i][j]) * dad_most_off(s, j);
        box[i] = dad_max(box[i], sum);
    }
    dad_map(dad_error_of(s), dad_A);
    if (DAD_CORNERS) dad_widen_box(s, box, 1);
}

/* Predict over a sample at which no step was made, so that the known signals were anywhere within their bounds. */
static void dad_hold_input(dad_state *s, const double *known) {
    const double *guess = DAD_OBSERVED ? known : dad_D_middle;
    dad_drift(s->x, guess, s->predicted);
    DAD_EACH(i, DAD_STATES) s->predicted[i] += dad_dot(dad_B[i], s->u, DAD_INPUTS);
    dad_look_ahead(s);
    dad_widen(s, dad_D_push, DAD_KNOWN);
    DAD_EACH(i, DAD_CENTRED) DAD_EACH(j, DAD_KNOWN)
        dad_error_of(s).centre[i] += dad_E[i][j] * (dad_D_middle[j] - guess[j]);
    if (!DAD_D_BOUNDED) s->missed = DAD_LOST;
    if (s->missed >= DAD_LOST) dad_clear(s);
}

/* Take note of the input that really acted. Another than the answer's was not sure to be admissible. */
DAD_RARE static void dad_note_applied(dad_state *s, const double *applied) {
    DAD_EACH(j, DAD_INPUTS) {
        const double u = dad_tame(applied[j]), change = u - s->u[j];
        if (change < 0 || change > 0) s->is_protected = 0;
        DAD_EACH(i, DAD_STATES) s->predicted[i] += dad_B[i][j] * change;
        s->u[j] = u;
    }
    s->has_input = 1;
}
