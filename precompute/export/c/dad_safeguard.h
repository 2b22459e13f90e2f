/* From whatever the policy does to an input that can be applied. */

#define DAD_MENDED 1e-3 /* in natural units: an input that had to move further is no longer the policy's */

static int dad_near(const double *u, const double *wanted) {
    DAD_EACH(j, DAD_INPUTS) if (!(fabs(u[j] - wanted[j]) <= DAD_MENDED * dad_u_scale[j])) return 0;
    return 1;
}

/* Make a choice that failed its check admissible, if any is. Returns the status that this leaves. */
DAD_RARE static dad_status dad_mend(dad_decision *d, const dad_target *target, int solved) {
    dad_choice wanted = d->choice;
    if (DAD_PLAN && d->at.state->has_plan && dad_by_law(&d->at, *target, &d->choice)) {
        if (solved && !dad_near(d->choice.u, wanted.u)) dad_search(d, target, &wanted, 1);
    } else {
        if (!dad_search(d, target, &wanted, solved)) return DAD_STATUS_RECOVERING;
        dad_forget_plan(&wanted); /* that of an unfinished solve is no place to start from */
        if (DAD_PLAN && !solved) dad_search(d, target, &wanted, 1);
    }
    return solved && dad_near(d->choice.u, wanted.u) ? DAD_STATUS_OK : DAD_STATUS_FALLBACK;
}

/* Choose an admissible input under the first of some ways to allow for the error that has one, or else recover. */
static dad_status dad_admit(dad_decision *d, int level, const dad_tightening *ways, int way_count) {
    int targets[DAD_TABLE_ROWS + 1];
    const int count = dad_options(d->at.state, level, targets);
    d->has_plan = 1;
    DAD_EACH(way, DAD_OBSERVED ? DAD_SOME(way_count) : 1) DAD_EACH(k, count) {
        const dad_target *target = dad_targets + targets[k];
        int solved;
        dad_status status;
        d->at.tightening = way_count ? ways + way : NULL;
        solved = dad_propose(d->work, &d->at, *target, &d->passes, &d->choice);
        status = solved ? DAD_STATUS_OK : DAD_STATUS_FALLBACK;
        if (!dad_check(&d->at, *target, &d->choice)) status = dad_mend(d, target, solved);
        if (status != DAD_STATUS_RECOVERING) return status;
    }
    dad_recover(d, level);
    return DAD_STATUS_RECOVERING;
}

/* With no sets and no allowance: keep the next state within its bounds, wherever some input can. Elsewhere only
 * the policy's plan leads back, so an unfinished one gets more passes. */
static void dad_back_up(dad_decision *d, const dad_signals *in, dad_status status) {
    double ease[2][DAD_MEASURED];
    dad_decision eased = *d;
    int passes = DAD_SEARCH_ITERATIONS;
    DAD_EACH(side, 2) DAD_EACH(i, DAD_MEASURED) ease[side][i] = dad_planned_ease(d->at.state, in, side, 1, i);
    eased.at.ease = (const double *)ease;
    if (dad_check(&eased.at, dad_targets[1], &d->choice)) return;
    if (dad_search(&eased, dad_targets + 1, &d->choice, 0)) d->choice = eased.choice;
    else if (status == DAD_STATUS_FALLBACK) {
        dad_propose(d->work, &d->at, dad_anywhere, &passes, &d->choice);
        d->searched += DAD_SEARCH_ITERATIONS - passes;
        dad_search(d, &dad_anywhere, &d->choice, 0);
    }
}

/* The last check, which every input passes on its way out. Returns whether the choice keeps U and its rate.
 * If not, it becomes the last input, or where that lay outside U, a point in U: U comes before the rate. */
static int dad_enforce(dad_decision *d) {
    double *u = d->choice.u;
    if (dad_allowed(&d->at, u)) return 1;
    DAD_EACH(j, DAD_RATED * DAD_INPUTS) u[j] = dad_clip(d->at.state->x[DAD_PREVIOUS + j], dad_U[0][j], dad_U[1][j]);
    if (!DAD_RATED || !dad_allowed(&d->at, u)) memcpy(u, dad_anchor, sizeof d->choice.u);
    dad_predict(&d->at, &d->choice);
    d->has_plan = 0;
    return 0;
}
