/* The admissible inputs. With the account, this carries the guarantee.
 *
 * An input is admissible if it lies within its limits and puts the next state in the target for every
 * disturbance. A target is facets . point <= limits, where the point is the next state without the
 * disturbance; for an uncertain model then x and u; and for implicit sets then a plan, whose facets hold
 * with either sign. The sets are certified with room to spare. A limit keeps a quarter of that room for
 * rounding, and solvers aim a further quarter, its `give`, inside.
 */

#define DAD_PLACE (DAD_STATES + (DAD_CORNERS ? DAD_STATES + DAD_INPUTS : 0)) /* the point but its plan */
#define DAD_SIDES (DAD_PLAN ? 2 : 1)
#define DAD_RATE_MARGIN 1e-9 /* of a rate: so that a change still keeps it as it is rounded */

/* Where a step stands, whichever target it aims at. */
typedef struct {
    const dad_state *state;
    const double *known;
    const double *ease; /* how much wider the next bounds are, laid out as in the state */
    const dad_tightening *tightening; /* for the estimate's error, or null */
    double drift[DAD_STATES];
    double lower[DAD_INPUTS], upper[DAD_INPUTS]; /* the bounds of U, and of the rate from the last input */
} dad_position;

/* An input and its point. */
typedef struct {
    double u[DAD_INPUTS], point[DAD_PLACE + DAD_PLAN];
} dad_choice;

static void dad_locate(dad_position *at, const dad_state *s, const double *known) {
    at->state = s;
    at->known = known;
    at->ease = s->ease;
    at->tightening = NULL;
    dad_drift(s->x, known, at->drift);
    DAD_EACH(j, DAD_INPUTS) {
        at->lower[j] = dad_U[0][j];
        at->upper[j] = dad_U[1][j];
        if (DAD_RATED) {
            const double last = s->x[DAD_PREVIOUS + j];
            const double most = dad_max(dad_rate[j] * (1 - DAD_RATE_MARGIN) - 4 * DBL_EPSILON * fabs(last), 0);
            at->lower[j] = dad_clip(last - most, dad_U[0][j], dad_U[1][j]);
            at->upper[j] = dad_clip(last + most, dad_U[0][j], dad_U[1][j]);
        }
    }
}

/* Set the point for the input as it is. */
static void dad_predict(const dad_position *at, dad_choice *choice) {
    DAD_EACH_OF(i, DAD_STATES) choice->point[i] = at->drift[i] + dad_dot(dad_B[i], choice->u, DAD_INPUTS);
    DAD_EACH(i, DAD_PLACE - DAD_STATES)
        choice->point[DAD_STATES + i] = i < DAD_STATES ? at->state->x[i] : choice->u[i - DAD_STATES];
}

/* Make the input finite and put it within its bounds, exactly, and set its point. */
static void dad_place(const dad_position *at, dad_choice *choice) {
    DAD_EACH(j, DAD_INPUTS) {
        const double u = dad_tame(choice->u[j]);
        choice->u[j] = dad_at_most(u, at->lower[j]) ? at->lower[j] : dad_at_most(at->upper[j], u) ? at->upper[j] : u;
    }
    dad_predict(at, choice);
}

/* Whether a placed input meets the general rows of U, with more than rounding to spare. */
static inline int dad_in_U(const double *u) { return dad_holds(dad_U_rows[0], DAD_U_ROWS, u, DAD_INPUTS); }

/* Whether an input is finite and keeps U and its rate, with no tolerance. */
static inline int dad_allowed(const dad_position *at, const double *u) {
    DAD_EACH(j, DAD_INPUTS)
        if (!dad_finite(u[j]) || !dad_at_most(at->lower[j], u[j]) || !dad_at_most(u[j], at->upper[j])) return 0;
    return dad_in_U(u);
}

/* Facets that are scaled for dad_quick are alike, and share the least give. */
static inline dad_real dad_give_of(dad_target target, int row) { return dad_give[DAD_QUICK ? 0 : target.limits + row]; }

/* The ways to allow for the error, best first. Returns how many there are; none if there is no error to allow for.
 * The state's part is the last step's, if that was protected and no condition has failed since. Then the first way can
 * be met, so protection lasts. The others may start it, or guard the next step alone. */
DAD_RARE static int dad_tightenings(dad_state *s, const double *known, dad_tightening *ways) {
    const dad_tightening unguarded = {0, 0, DAD_NO_PART, 0};
    const double shown = DAD_TUBE && s->part ? dad_shown(dad_error_of(s), 0) : 0;
    double later, now = 0;
    int count = 0;
    dad_look_ahead(s);
    if (!s->columns || !DAD_GUARDED) return 0;
    if (DAD_TUBE && s->part && shown <= dad_most_share * dad_tube_tolerance) {
        const dad_tightening following = {0, shown / dad_tube_tolerance, DAD_FOLLOWING, 1};
        dad_follow(s, known);
        ways[count++] = following;
    }
    later = DAD_OBSERVED ? dad_shown(dad_error_of(s), 1) : 0;
    DAD_EACH(i, DAD_OBSERVED && !s->missed ? DAD_MEASURED : 0) now = dad_max(now, dad_most_off(s, i) / dad_width[i]);
    if (DAD_TUBE && now <= dad_moderate && later > dad_negligible && later <= dad_worthwhile) {
        const dad_tightening beginning = {1, later / dad_tube_tolerance, DAD_BEGINNING, 1};
        ways[count++] = beginning;
    }
    ways[count] = unguarded;
    ways[count].error = now > dad_moderate ? dad_moderate / now : 1;
    ways[count++].protects = now <= dad_moderate && later <= dad_negligible;
    if (DAD_OBSERVED && !s->missed) ways[count++] = unguarded;
    return count;
}

/* Draw in the limits of both sides of a facet. The next state is to lie in (1 - share) target + share part, for any
 * error. That moves the estimate through the innovation alone, but a rate or a mixed limit must hold for the truth. */
DAD_RARE static void dad_tighten(const dad_position *at, dad_target target, int i, double *limits) {
    const dad_tightening *way = at->tightening;
    const double *facet = dad_facets[target.first + i];
    double row[DAD_STATES], spread, centre;
    DAD_EACH(side, DAD_TUBE && way->part ? DAD_SIDES : 0) {
        const int place = DAD_PLAN ? side * target.count + i : target.limits + i;
        const double height = dad_part_along(at->state, way->part, facet);
        const double reach = way->part == DAD_BEGINNING ? dad_reach[place] : 0;
        limits[side] -= way->share * (limits[side] + dad_sided(side, height) + reach);
    }
    if (DAD_OBSERVED && !(way->error > 0)) return;
    DAD_EACH(j, DAD_OBSERVED ? DAD_STATES : 0) row[j] = dad_dot(dad_landing[j], facet, DAD_STATES);
    spread = dad_spread(at->state, DAD_OBSERVED ? row : facet);
    centre = dad_at_centre(dad_error_of(at->state), row);
    DAD_EACH(side, DAD_SIDES) limits[side] -= DAD_OBSERVED ? way->error * (spread - dad_sided(side, centre)) : spread;
}

/* What each side of a target's facet i has to spare at the first `width` entries of a point. */
static void dad_spare(const dad_position *at, dad_target target, int i, const double *point, int width, double *spare) {
    const double height = dad_dot(dad_facets[target.first + i], point, width);
    DAD_EACH(side, DAD_SIDES) {
        const int row = side * target.count + i;
        spare[side] = dad_limits[target.limits + row];
        if (DAD_EASED && dad_eased[row] >= 0)
            spare[side] += dad_min(at->ease[dad_eased[row]], dad_most_ease[target.limits + row]);
    }
    if (at->tightening) dad_tighten(at, target, i, spare);
    DAD_EACH(side, DAD_SIDES) spare[side] += dad_sided(side, height);
}

/* With a float policy, most facets are settled in float too, which is far quicker on a small processor.
 * dad_quick holds each facet in natural units, with sizes that sum to at most 1, and then its limit,
 * rounded down. So DAD_PLACE + 8 roundings of the point's largest entry bound the error. */
static dad_real dad_quicken(const double *point, dad_real *quick) {
    dad_real size = 1;
    DAD_EACH_OF(i, DAD_PLACE) {
        quick[i] = (dad_real)(point[i] - dad_quick_origin[i]) * dad_quick_scale[i];
        size = dad_most(size, dad_size(quick[i]));
    }
    return size * (dad_real)((DAD_PLACE + 8) * (FLT_EPSILON / 2));
}

static inline dad_real dad_quick_spare(int facet, const dad_real *quick, dad_real error) {
    DAD_EACH_OF(i, DAD_PLACE) error = DAD_PLUS(error, dad_quick[facet][i], quick[i]);
    return dad_quick[facet][DAD_PLACE] - error;
}

/* Whether a placed choice is admissible. No input leaves as protected without passing this. */
static int dad_check(const dad_position *at, dad_target target, const dad_choice *choice) {
    const int hurry = DAD_QUICK && !at->tightening;
    dad_real quick[DAD_PLACE];
    const dad_real error = DAD_QUICK ? dad_quicken(choice->point, quick) : 0;
    DAD_EACH(i, target.count) {
        double spare[DAD_SIDES];
        if (hurry && dad_quick_spare(target.first + i, quick, error) >= 0) continue;
        dad_spare(at, target, i, choice->point, DAD_PLACE + DAD_PLAN, spare);
        DAD_EACH(side, DAD_SIDES) if (!(spare[side] >= 0)) return 0;
    }
    return dad_in_U(choice->u);
}

/* The targets at a level, best first. Any one of them keeps the guarantee. Returns how many there are.
 *
 * Explicit sets that follow a schedule have a table T(a, j): from there the state is anywhere for a steps,
 * within the setback for j more, and within the bounds after that. */
static int dad_options(const dad_state *s, int level, int *targets) {
    const int most = dad_fewer(level, DAD_TABLE_ROWS - 1);
    int promised = 0, count = 0;
    for (int wide = 1; wide && promised < DAD_TABLE_DEPTH; promised += wide)
        DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED)
            wide &= s->ease[DAD_EASE(promised, side, i)] >= dad_whole_ease[side][i];
    if (!DAD_TABLE_ROWS || promised <= most) targets[count++] = level;
    for (int a = most; a >= 0; a--) {
        const int j = dad_fewer(level - a + (promised > a ? promised - a : 0), DAD_TABLE_COLUMNS - 1);
        targets[count++] = DAD_TOP + 1 + a * DAD_TABLE_COLUMNS + j;
    }
    if (DAD_TABLE_ROWS && promised > most) targets[count++] = level;
    return count;
}
