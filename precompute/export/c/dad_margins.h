/* The disturbances to plan against, and the margins that the plan keeps for them. They shrink as the account
 * grows. Each component of w is measured from the middle of its bounds, in half-widths. */

#define DAD_BOXES (DAD_CONDITIONAL ? DAD_HORIZON : 1)

typedef struct {
    dad_real middle[DAD_BOXES][DAD_SOME(DAD_DISTURBANCES)], half[DAD_BOXES][DAD_SOME(DAD_DISTURBANCES)];
    dad_real radius; /* of an ellipsoid */
} dad_estimate;

/* The conditional estimator's size for component l: a product of one table for each known signal. */
static dad_real dad_relative_size(const double *known, int l) {
    dad_real size = 1;
    DAD_EACH(i, DAD_CONDITIONAL ? DAD_KNOWN : 0) {
        const dad_real along = (dad_real)(dad_tame(known[i]) - dad_spans[i][0]) * (dad_real)dad_spans[i][1];
        const dad_real place = dad_within(along, 0, DAD_CONDITIONAL - 1);
        const int left = dad_fewer((int)place, DAD_CONDITIONAL - 2);
        const dad_real *table = dad_factors[i * DAD_DISTURBANCES + l] + left;
        size *= table[0] + (place - (dad_real)left) * (table[1] - table[0]);
    }
    return size;
}

/* dad_scores has a row for each of DAD_GRADES steps of the confidence. With no log, W itself is scaled. */
static void dad_estimate_at(dad_estimate *e, dad_real confidence, const dad_signals *in) {
    const int grade = (int)((confidence + dad_tie) * DAD_GRADES);
    e->radius = 0;
    DAD_EACH(step, DAD_BOXES) DAD_EACH(l, DAD_DISTURBANCES) {
        const int column = DAD_ELLIPSOID ? 0 : l;
        dad_real half = (dad_real)dad_scores[grade][column] * dad_score_unit[column], lower, upper;
        if (grade < DAD_WHOLE_GRADES) half = DAD_OPEN; /* all of W */
        e->radius = half;
        if (DAD_ELLIPSOID) half *= dad_w_axes[l];
        if (!DAD_GRADES) half *= 1 - confidence;
        if (DAD_CONDITIONAL) half *= dad_relative_size(dad_row_at(in->known, step, DAD_KNOWN), l);
        lower = dad_most(dad_w_centre[l] - half, -dad_w_half[l]);
        upper = dad_least(dad_w_centre[l] + half, dad_w_half[l]);
        e->middle[step][l] = (upper + lower) / 2;
        e->half[step][l] = (upper - lower) / 2;
    }
}

/* The margins on the lower and the upper side of row r. The plan expects the middle of the first box. */
static inline void dad_margins(const dad_estimate *e, int r, dad_real *margins) {
    dad_real box = 0, lean = 0;
    if (DAD_CONDITIONAL) {
        const int last = dad_row_steps[DAD_CONDITIONAL ? r : 0][0], kind = dad_row_steps[DAD_CONDITIONAL ? r : 0][1];
        DAD_EACH(step, dad_fewer(last + 1, DAD_BOXES)) DAD_EACH(l, DAD_DISTURBANCES) {
            const dad_real response = dad_responses[kind * DAD_HORIZON + last - step][l];
            box += dad_size(response) * e->half[step][l];
            lean += response * (e->middle[step][l] - e->middle[0][l]);
        }
        margins[0] = box - lean;
        margins[1] = box + lean;
        return;
    }
    DAD_EACH_OF(l, DAD_DISTURBANCES) box = DAD_PLUS(box, dad_margin_by_w[l][r], e->half[0][l]);
    margins[0] = margins[1] = box;
    if (DAD_ELLIPSOID) {
        const dad_real *row = dad_ellipsoid[DAD_ELLIPSOID ? r : 0], reach = row[DAD_DISTURBANCES] * e->radius;
        DAD_EACH(l, DAD_DISTURBANCES) lean += row[l] * (dad_w_centre[l] - e->middle[0][l]);
        margins[0] = dad_least(box, reach - lean);
        margins[1] = dad_least(box, reach + lean);
    }
}
