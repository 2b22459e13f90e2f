/* The input for a state from which none is admissible. Nothing is promised of it.
 *
 * It is the first of a long plan that brings the state to rest well inside the sets. Chasing the sets one step
 * ahead would overshoot for ever on a chain of integrators. online/policy/way_back.py derives both problems.
 */

#define DAD_GIVEN (DAD_MEASURED + DAD_KNOWN)

/* Set the values to the equilibrium nearest to the state, among those well inside the smallest set. */
static void dad_rest_point(dad_decision *d) {
    double *values = dad_values(d), given[DAD_GIVEN + 1];
    DAD_EACH(i, DAD_GIVEN) given[i] = dad_confine(i < DAD_MEASURED ? d->at.state->x[i] : d->at.known[i - DAD_MEASURED],
                                                  dad_rest_extent[i]);
    given[DAD_GIVEN] = 1;
    DAD_EACH(r, DAD_INPUTS + DAD_STATES) values[r] = dad_dot(dad_rest_start[r], given, DAD_GIVEN + 1);
    DAD_EACH(i, DAD_PLACE - DAD_STATES)
        values[DAD_INPUTS + DAD_STATES + i] = i < DAD_STATES ? d->at.state->x[i] : values[i - DAD_STATES];
    DAD_EACH(i, DAD_PLAN) values[DAD_INPUTS + DAD_PLACE + i] = 0;
    values[DAD_RADIUS] = dad_depth;
    d->target = dad_targets[0];
    if (dad_nearest(d, DAD_REST, DAD_SEARCH_ITERATIONS) || !DAD_HIDDEN) return;
    /* No radius makes up for the error in hidden states. */
    DAD_EACH(r, DAD_INPUTS + DAD_STATES) values[r] = dad_dot(dad_rest_centre[r], given + DAD_MEASURED, DAD_KNOWN + 1);
}

/* Set the choice to the first input of the way back to that equilibrium. */
DAD_RARE static void dad_way_back(dad_decision *d) {
    double *values = dad_values(d), away[DAD_STATES], size = dad_way_far;
    d->aim = 1;
    dad_rest_point(d);
    memcpy(d->choice.u, values, sizeof d->choice.u);
    dad_predict(&d->at, &d->choice);
    DAD_EACH(i, DAD_STATES) { /* a state further out than dad_way_far is drawn in, and the gain is that much larger */
        away[i] = d->choice.point[i] - values[DAD_INPUTS + i];
        size = dad_max(size, fabs(away[i] * dad_per_unit[i]));
    }
    DAD_EACH(r, DAD_KNOTS * DAD_INPUTS)
        values[r] = d->choice.u[r % DAD_INPUTS] + dad_dot(dad_way_gain[r], away, DAD_STATES) / size;
    d->target.count = 0;
    dad_nearest(d, DAD_WAY_BACK, DAD_SEARCH_ITERATIONS);
    memcpy(d->choice.u, values, sizeof d->choice.u);
    dad_place(&d->at, &d->choice);
}

/* Follow the way back, as far as landing in the smallest set within reach allows. From there the chain leads
 * back by a set a step. The largest set comes first: if that is out of reach, all are. */
DAD_RARE static void dad_recover(dad_decision *d, int missed) {
    int targets[DAD_TABLE_ROWS + 1], reached = DAD_TOP + 1;
    const dad_target *smallest = NULL;
    dad_choice planned;
    if (DAD_TOP) dad_way_back(d);
    dad_forget_plan(&d->choice);
    planned = d->choice;
    for (int level = DAD_TOP; reached - missed > 1; level = (missed + reached) / 2) {
        const int count = dad_options(d->at.state, level, targets);
        int k = 0;
        while (k < count && !dad_search(d, dad_targets + targets[k], &planned, 0)) k++;
        if (k < count) reached = level, smallest = dad_targets + targets[k];
        else missed = level;
    }
    d->has_plan = reached <= DAD_TOP;
    if (DAD_PLAN && smallest) dad_search(d, smallest, &planned, 1);
    if (DAD_U_ROWS && !smallest) dad_search(d, &dad_anywhere, &planned, 0);
}
