/* The margin on each bound that steers out a steady error: integral action on the violations.
 * online/policy/margin.py explains it. */

/* Under the model it grows by about any `excess` that there is to learn from. Elsewhere it fades. */
static inline double dad_steered(double margin, int state, double excess) {
    const double whole = dad_first_push[state] + margin, least = dad_least_growth * whole;
    return margin + (excess > 0 ? dad_clip(excess, least, whole) : -dad_margin_fading * least);
}

/* Under the backup it grows by as much as a violation does, so that the next dip stays inside. One that
 * lasts counts as growing a little. */
static inline double dad_deepened(double margin, int state, double excess, double growth) {
    const double deeper = dad_max(dad_min(excess, growth), dad_lasting * excess);
    const double whole = dad_first_push[state] + margin;
    return margin + (deeper > 0 ? dad_min(deeper, whole) : -dad_backup_fading * whole);
}

/* How far a bound is drawn in, so many steps ahead: by its margin, but not past the middle of the band. */
DAD_RARE static double dad_drawn_in(const dad_state *s, const dad_signals *in, int side, int step, int state) {
    return dad_min(s->margin[side][state], (dad_bound_at(in, 0, step, state) + dad_bound_at(in, 1, step, state)) / 2);
}

static double dad_steered_bound(const dad_state *s, const dad_signals *in, int side, int step, int state) {
    const double bound = dad_bound_at(in, side, step, state);
    return s->has_margin ? bound - dad_drawn_in(s, in, side, step, state) : bound;
}
