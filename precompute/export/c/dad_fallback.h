/* An admissible input without the policy's solver. Nothing here depends on the cost. */

#define DAD_BARELY (1.0 / 64) /* of a row's give: an aim that leaves out next to nothing of what the check accepts */

static const dad_target dad_anywhere = {0, 0, 0};

static inline void dad_forget_plan(dad_choice *choice) { DAD_EACH(i, DAD_PLAN) choice->point[DAD_PLACE + i] = 0; }

/* Take the admissible choice that is nearest to a placed one, checked. If there is none, nothing changes.
 *
 * Attempt 0 is for implicit sets, and only if `closely`: it moves their plan rather than the input, which is slow
 * and ill-conditioned. Attempt 1 decides whether there is an answer. If rounding fails that at the check, attempt 2
 * goes on to a whole give inside. Explicit sets have no law to fall back on, so the user cannot lower their passes. */
DAD_RARE static int dad_search(dad_decision *d, const dad_target *target, const dad_choice *wanted, int closely) {
    const int before = d->searched;
    dad_choice trial = *wanted;
    d->target = *target;
    for (int attempt = !(DAD_PLAN && closely); attempt < 3; attempt++) {
        const int left = DAD_PLAN ? DAD_SEARCH_ITERATIONS - (d->searched - before)
                                  : 10 * (target->count + DAD_INPUTS * DAD_LIMITS);
        if (DAD_PLAN && attempt == 1) trial = *wanted, dad_forget_plan(&trial);
        d->aim = attempt == 1 ? DAD_BARELY : 1;
        memcpy(dad_values(d), &trial, sizeof trial);
        if (dad_nearest(d, attempt ? DAD_ANY_INPUT : DAD_NEAR_INPUT, attempt ? left : left / 2)) {
            memcpy(&trial, dad_values(d), sizeof trial);
            dad_place(&d->at, &trial);
            if (!dad_check(&d->at, *target, &trial)) continue;
            d->choice = trial;
            return 1;
        }
        if (attempt) break;
    }
    return 0;
}

/* Implicit sets: the certified law takes the last step's plan to an admissible input and its plan. */
static void dad_follow_law(const dad_position *at, dad_choice *choice) {
    const dad_state *s = at->state;
    DAD_EACH(i, DAD_PLAN ? DAD_INPUTS + DAD_PLAN : 0) {
        const double *row = dad_law[i], *on_known = row + DAD_STATES + DAD_PLAN;
        const double value = dad_dot(row, s->x, DAD_STATES) + dad_dot(row + DAD_STATES, s->plan, DAD_PLAN) +
                             dad_dot(on_known, at->known, DAD_KNOWN) + on_known[DAD_KNOWN];
        *(i < DAD_INPUTS ? choice->u + i : choice->point + DAD_PLACE + (i - DAD_INPUTS)) = value;
    }
    dad_place(at, choice);
}

/* The share of the way from `here` to `there`, what a row has to spare at each end, that leaves it `give`. */
static inline double dad_share(double share, double here, double there, double give) {
    return there >= give ? share : here > give ? dad_min(share, (here - give) / (here - there)) : 0;
}

/* Go from a choice that meets every row as far towards the wanted one as they allow. */
static void dad_slide(const dad_position *at, dad_target target, const dad_choice *safe, dad_choice *wanted) {
    double share = 1;
    DAD_EACH(i, target.count) {
        double here[DAD_SIDES], there[DAD_SIDES];
        dad_spare(at, target, i, safe->point, DAD_PLACE + DAD_PLAN, here);
        dad_spare(at, target, i, wanted->point, DAD_PLACE + DAD_PLAN, there);
        DAD_EACH(side, DAD_SIDES)
            share = dad_share(share, here[side], there[side], (double)dad_give_of(target, side * target.count + i));
    }
    DAD_EACH(k, DAD_U_ROWS) {
        const double *row = dad_U_rows[k], bound = row[DAD_INPUTS];
        share = dad_share(share, bound - dad_dot(row, safe->u, DAD_INPUTS), bound - dad_dot(row, wanted->u, DAD_INPUTS),
                          dad_U_give[k]);
    }
    DAD_EACH(j, DAD_INPUTS) wanted->u[j] = safe->u[j] + share * (wanted->u[j] - safe->u[j]);
    for (int i = DAD_PLACE; i < DAD_PLACE + DAD_PLAN; i++)
        wanted->point[i] = safe->point[i] + share * (wanted->point[i] - safe->point[i]);
    dad_place(at, wanted);
    if (!dad_check(at, target, wanted)) *wanted = *safe;
}

/* The law's choice, slid towards the wanted one. If the law's is not admissible, nothing changes. */
DAD_APART static int dad_by_law(const dad_position *at, dad_target target, dad_choice *wanted) {
    dad_choice safe;
    dad_follow_law(at, &safe);
    if (!dad_check(at, target, &safe)) return 0;
    dad_slide(at, target, &safe, wanted);
    return 1;
}
