/* The backup: a PI loop for each input, which knows only the direction in which that acts. Each loop defends one
 * side of its state's bounds, and works with the sign that makes that side a lower one.
 * online/policy/pi_loops.py explains them. */

/* Where loop j holds its state. That moves with the tightest bound in sight, and inwards by any margin or to a
 * reference. */
static double dad_loop_aim(const dad_state *s, const dad_signals *in, int j) {
    const int i = dad_loop_state[j], side = dad_loop_side[j], bounded = dad_finite(dad_loop_bound[j]);
    double widest = HUGE_VAL, moved, aim;
    DAD_EACH(step, DAD_HORIZON) widest = dad_min(widest, dad_bound_at(in, side, step + 1, i));
    moved = bounded ? -widest - dad_loop_bound[j] : 0;
    if (!dad_finite(moved) && dad_loop_two_way[j]) moved = 0; /* at neither of its limits is such an input off */
    aim = dad_loop_usual_aim[j] + (moved + dad_min(s->margin[side][i], dad_loop_most_margin[j]));
    if (dad_loop_tracks[j]) {
        const double given = dad_given(in->reference, dad_reference, 0, i, DAD_MEASURED);
        const double reference = dad_min(dad_sided(!side, given), dad_loop_furthest[j] - s->margin[!side][i]);
        aim = bounded ? dad_max(aim, reference) : reference;
    }
    return dad_sided(!side, aim);
}

/* Input j. With no reading the integral alone acts. That stays within U, and stands still while the input is
 * pushed past its limit. */
static double dad_loop_input(dad_state *s, const dad_signals *in, int j) {
    const double lower = dad_U_extent[0][j], upper = dad_U_extent[1][j];
    double push, u;
    if (s->missed) return s->integral[j];
    if (dad_loop_yields[j] &&
        dad_sided(!dad_loop_side[j], s->x[dad_loop_state[j]]) > (dad_loop_usual_aim[j] + dad_loop_furthest[j]) / 2)
        return s->integral[j] = lower; /* this half of the band is the opposing input's */
    push = dad_loop_gain[j] * dad_tame(dad_loop_aim(s, in, j) - s->x[dad_loop_state[j]]);
    u = s->integral[j] + push;
    if (lower <= u && u <= upper)
        s->integral[j] = dad_clip(s->integral[j] + push / dad_loop_integral_time[j], lower, upper);
    return dad_clip(u, lower, upper);
}

/* Whether each input was at its helpful limit, if its state is past a bound. */
static int dad_flat_out(const dad_state *s, const dad_signals *in, const double *u) {
    DAD_EACH(j, DAD_INPUTS) {
        const int i = dad_loop_state[j];
        const int wanted = dad_loop_sign[j] * ((dad_excess(s, in, 0, i) > 0) - (dad_excess(s, in, 1, i) > 0));
        if ((wanted > 0 && u[j] < dad_input_full[j]) || (wanted < 0 && u[j] > dad_input_off[j])) return 0;
    }
    return 1;
}
