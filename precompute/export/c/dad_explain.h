/* Whether some disturbance in W explains the error in a prediction, to rounding.
 *
 * The least-squares disturbance mostly settles it. Otherwise the question is whether 0 lies in the set of
 * all errors that can occur, less the error seen. Wolfe's method (Finding the nearest point in a polytope,
 * 1976) decides that from the set's furthest points alone. Errors are in natural units here.
 */

#define DAD_ROUNDING 1e-8 /* above the rounding of a prediction, below the room in the sets */
#define DAD_POINT (DAD_MEASURED + DAD_RECOVERED) /* an error, then the part of w that implicit sets need */

/* What corner k of an uncertain model adds to state i of the prediction. */
static double dad_model_error(const dad_state *s, int k, int i) {
    const double *row = dad_corners[k * DAD_STATES + i];
    return dad_dot(row, s->x, DAD_STATES) + dad_dot(row + DAD_STATES, s->u, DAD_INPUTS);
}

/* The point of that set which lies furthest against a direction. */
static void dad_furthest(const dad_state *s, const double *error, const double *against, double *point) {
    double along[DAD_MEASURED], least = HUGE_VAL;
    int best = 0;
    DAD_EACH(k, DAD_W_VERTICES) {
        const double height = dad_dot(dad_w_vertices[k], against, DAD_MEASURED);
        if (height < least) least = height, best = k;
    }
    memcpy(point, dad_w_vertices[best], sizeof dad_w_vertices[best]);
    DAD_EACH(k, DAD_W_EDGES) {
        const int back = dad_dot(dad_w_edges[k], against, DAD_MEASURED) > 0;
        DAD_EACH(i, DAD_POINT) point[i] += back ? -dad_w_edges[k][i] : dad_w_edges[k][i];
    }
    DAD_EACH(i, DAD_MEASURED) {
        along[i] = against[i] * dad_per_unit[i];
        point[i] -= error[i] * dad_per_unit[i];
    }
    DAD_EACH(k, s->columns) {
        const int back = dad_dot(s->error[k], along, DAD_MEASURED) > 0;
        DAD_EACH(i, DAD_MEASURED) point[i] += (back ? -s->error[k][i] : s->error[k][i]) * dad_per_unit[i];
    }
    least = HUGE_VAL, best = 0;
    DAD_EACH(k, DAD_CORNERS) {
        double height = 0;
        DAD_EACH(i, DAD_MEASURED) height += along[i] * dad_model_error(s, k, i);
        if (height < least) least = height, best = k;
    }
    if (DAD_CORNERS) DAD_EACH(i, DAD_MEASURED) point[i] += dad_model_error(s, best, i) * dad_per_unit[i];
}

/* Take from v its parts along `count` orthogonal rows of Q, and note them. Twice, for accuracy. */
DAD_RARE static void dad_reject(const dad_work *w, int count, double *v, double *parts) {
    DAD_EACH(k, count) parts[k] = 0;
    DAD_EACH(pass, 2) DAD_EACH(k, count) {
        const double *q = w->scratch.hull.Q[k];
        const double part = dad_dot(q, v, DAD_MEASURED) / dad_dot(q, q, DAD_MEASURED);
        DAD_EACH(i, DAD_MEASURED) v[i] -= part * q[i];
        parts[k] += part;
    }
}

/* The point nearest 0 on the flat through point 0 and `others` more, and its weights on them. */
static void dad_on_flat(dad_work *w, int others, double *nearest, double *weights) {
    const double *first = w->scratch.hull.point[0];
    DAD_EACH(k, others) {
        DAD_EACH(i, DAD_MEASURED) w->scratch.hull.Q[k][i] = first[i] - w->scratch.hull.point[k + 1][i];
        dad_reject(w, k, w->scratch.hull.Q[k], w->scratch.hull.R[k]);
    }
    memcpy(nearest, first, DAD_MEASURED * sizeof *nearest);
    dad_reject(w, others, nearest, weights + 1);
    weights[0] = 1;
    for (int k = others - 1; k >= 0; k--) {
        DAD_EACH(j, k) weights[j + 1] -= w->scratch.hull.R[k][j] * weights[k + 1];
        weights[0] -= weights[k + 1];
    }
}

/* Whether the set comes within rounding of 0. If so, `push` is the w that does it, less W's centre. */
DAD_RARE static int dad_reaches_zero(const dad_state *s, dad_work *w, const double *error, double *push) {
    double (*point)[DAD_POINT] = w->scratch.hull.point, *weight = w->scratch.hull.weight;
    double nearest[DAD_MEASURED], wanted[DAD_MEASURED + 1];
    double rounding = DAD_ROUNDING; /* it grows with a vast error */
    int count = 0;
    DAD_EACH(i, DAD_OBSERVED ? DAD_MEASURED : 0)
        rounding = dad_max(rounding, DAD_ROUNDING * dad_radius(s, i) * dad_per_unit[i]);
    DAD_EACH(i, DAD_MEASURED) nearest[i] = -error[i] * dad_per_unit[i];
    DAD_EACH(pass, 50 * (DAD_MEASURED + 1)) {
        const double length = dad_dot(nearest, nearest, DAD_MEASURED);
        double gap;
        if (count && length <= rounding * rounding) {
            DAD_EACH(i, DAD_RECOVERED) {
                push[i] = 0;
                DAD_EACH(k, count) push[i] += weight[k] * point[k][DAD_MEASURED + i];
            }
            return 1;
        }
        if (count > DAD_MEASURED) break;
        dad_furthest(s, error, nearest, point[count]);
        gap = dad_dot(point[count], nearest, DAD_MEASURED);
        if (gap > 0 && gap * gap > rounding * rounding / 4 * length) break; /* a plane lies between */
        weight[count++] = 0;
        for (;;) { /* each round but the last drops a point */
            double share = 1;
            int dropped = -1;
            dad_on_flat(w, dad_fewer(count - 1, DAD_MEASURED), nearest, wanted);
            DAD_EACH(k, count) if (wanted[k] < 0 && weight[k] < share * (weight[k] - wanted[k]))
                share = weight[k] / (weight[k] - wanted[k]), dropped = k;
            DAD_EACH(k, count) weight[k] += share * (wanted[k] - weight[k]);
            if (dropped < 0 || count < 2) break;
            weight[dropped] = weight[--count];
            DAD_EACH(i, DAD_POINT) point[dropped][i] = point[count][i];
        }
    }
    return 0;
}

/* Whether the least-squares disturbance explains an innovation by itself. */
static inline int dad_fits(const double *innovation) {
    DAD_EACH(k, DAD_W_TESTS) {
        const double *test = dad_w_tests[k] + DAD_MEASURED, height = dad_dot(dad_w_tests[k], innovation, DAD_MEASURED);
        if (!(test[0] <= height && height <= test[1])) return 0;
    }
    return 1;
}

/* The test itself. The state is still that of the last step. */
static int dad_explained(const dad_state *s, dad_work *w, const double *innovation, double *push) {
    double error[DAD_MEASURED], rest[DAD_MEASURED];
    int inside = 1, far = 0;
    DAD_EACH(i, DAD_MEASURED) {
        rest[i] = error[i] = DAD_OBSERVED ? innovation[i] - dad_offset(s, i) : innovation[i];
        DAD_EACH(k, DAD_CORNERS) rest[i] -= dad_model_error(s, k, i) / DAD_SOME(DAD_CORNERS);
    }
    DAD_EACH_OF(k, DAD_W_TESTS) { /* a row, the bounds within which all is well, and those past which it is not */
        const double *test = dad_w_tests[k] + DAD_MEASURED;
        const double height = dad_row_dot(dad_w_tests[k], rest, DAD_MEASURED);
        if (dad_at_most(test[0], height) && dad_at_most(height, test[1])) continue;
        inside = 0;
        far |= !dad_at_most(test[2], height) || !dad_at_most(height, test[3]);
    }
    DAD_EACH(i, DAD_RECOVERED)
        push[i] = dad_dot(dad_w_from_error[i], error, DAD_MEASURED) + dad_w_from_error[i][DAD_MEASURED];
    if (inside) return 1;
    if (DAD_W_UNIQUE && !DAD_CORNERS && far && !s->columns) return 0;
    return dad_reaches_zero(s, w, error, push);
}
