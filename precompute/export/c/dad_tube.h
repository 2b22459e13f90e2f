/* What an uncertain estimate must keep in hand, so that a step is protected now and later.
 *
 * The estimate is a mix of a part in the certified sets and a part b in a tube. online/guarantee/tube.py
 * explains why that keeps the guarantee.
 */

enum { DAD_NO_PART, DAD_BEGINNING, DAD_FOLLOWING }; /* the tube's part of the next estimate */

/* One way to allow for the estimation error, by which a target is drawn in. */
typedef struct {
    double error; /* how much of the prediction's error is allowed for, from 0 to 1 */
    double share; /* of the tube's part */
    int part, protects;
} dad_tightening;

static inline double *dad_part_of(const dad_state *s) { return (double *)s->hidden + DAD_AT_PART; }

/* What w leaves unexplained of innovation i. */
static inline double dad_addition(const double *innovation, const double *w, int i) {
    return innovation[i] - dad_dot(dad_tube_by_w[DAD_TUBE ? i : 0], w, DAD_RECOVERED);
}

/* Give b its share of an innovation, which `push` explains. The nearest w in W takes its place where that will do. */
static void dad_share_out(dad_state *s, const double *innovation, double *push) {
    const double share = s->hidden[0];
    double *b = dad_part_of(s), w[DAD_SOME(DAD_RECOVERED)], addition[DAD_MEASURED];
    int nearest = DAD_W_BOX;
    DAD_EACH(l, DAD_RECOVERED) {
        const double *row = dad_w_from_error[l], fit = dad_dot(row, innovation, DAD_MEASURED) + row[DAD_MEASURED];
        w[l] = dad_clip(fit + dad_w_origin[l], dad_W[0][l], dad_W[1][l]);
    }
    DAD_EACH(i, DAD_MEASURED) nearest &= fabs(dad_addition(innovation, w, i)) <= share * dad_tolerance_of[i];
    DAD_EACH(l, DAD_RECOVERED) {
        if (nearest) push[l] = w[l] - dad_w_origin[l];
        w[l] = push[l] + dad_w_origin[l];
    }
    DAD_EACH(i, DAD_MEASURED)
        addition[i] = dad_clip(dad_addition(innovation, w, i) / share, -dad_tolerance_of[i], dad_tolerance_of[i]);
    DAD_EACH(l, DAD_RECOVERED) w[l] -= (dad_W[0][l] + dad_W[1][l]) / 2;
    DAD_EACH(i, DAD_TUBE)
        b[i] += dad_dot(dad_tube_by_w[i], w, DAD_RECOVERED) + dad_dot(dad_tube_by_error[i], addition, DAD_MEASURED);
}

/* Move b on to the next step, but for its disturbance. */
static void dad_follow(dad_state *s, const double *known) {
    double *b = dad_part_of(s), next[DAD_SOME(DAD_TUBE)];
    DAD_EACH(i, DAD_TUBE) {
        next[i] = s->part == DAD_FOLLOWING ? dad_dot(dad_tube_Phi[i], b, DAD_TUBE) : 0;
        DAD_EACH(j, DAD_KNOWN) next[i] += dad_tube_by_known[i][j] * (known[j] - dad_D_middle[j]);
    }
    DAD_EACH(i, DAD_TUBE) b[i] = next[i];
}

/* A facet at the tube's part of the next state: without w if it takes that, and else at rest. */
static double dad_part_along(const dad_state *s, int part, const double *facet) {
    double sum = dad_dot(facet, dad_tube_rest, DAD_TUBE);
    DAD_EACH(i, part == DAD_FOLLOWING ? DAD_TUBE : 0) sum += facet[i] * (dad_part_of(s)[i] - dad_tube_push[i]);
    return sum;
}
