/* One step of disturbance-adaptive MPC (Algorithm 1 of Shi and Jones, 2026). The parts below are compiled as
 * one unit, so that the design's sizes and tables are constants to the compiler. */
#include "dad.h"

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#ifdef __cplusplus
#define restrict
#endif

/* In this order: each part uses those before it. */
#include "dad_numbers.h"

#include "dad_tables.h"

#include "dad_account.h"
#include "dad_zonotope.h"
#include "dad_explain.h"
#include "dad_tube.h"
#include "dad_estimate.h"
#include "dad_monitor.h"
#include "dad_trust.h"
#include "dad_admissible.h"
#include "dad_nearest.h"
#include "dad_fallback.h"
#include "dad_recovery.h"

#include "dad_solver.h"
#include "dad_margins.h"
#include "dad_steering.h"
#include "dad_policy.h"
#include "dad_safeguard.h"

#include "dad_loops.h"
#include "dad_set_points.h"
#include "dad_supervisor.h"

#define DAD_STATE_VERSION 2

/* The part of an answer that the state holds. */
static void dad_report(const dad_state *s, unsigned breach, dad_answer *answer) {
    answer->t = s->t < 0 ? 0 : s->t;
    answer->violations = s->violations;
    answer->breach = breach;
    answer->is_protected = s->is_protected;
    answer->guaranteed = s->guaranteed;
    answer->trusted = !dad_aside(s);
    answer->longest_lapse = s->trust.longest;
    DAD_EACH(j, DAD_INPUTS)
        answer->set_point[j] = dad_point_state[j] < 0 || s->paused ? (double)NAN : s->thermostat[j].sent;
}

/* Count the violation, update the account, and choose an admissible input. */
static void dad_sample(dad_controller *c, const double *x, const dad_signals *in, dad_answer *answer) {
    dad_state *s = &c->state;
    double known[DAD_SOME(DAD_KNOWN)] = {0};
    dad_decision d;
    dad_past past;
    dad_reading reading;
    unsigned breach = 0;
    dad_tightening ways[DAD_OBSERVED ? 4 : 1];
    int unseen, way_count, on_backup, guarded;
    DAD_EACH(i, DAD_KNOWN) known[i] = dad_tame(in->known.values[i]);

    dad_recall(s, &past);
    if (in->applied) dad_note_applied(s, in->applied);
    if (in->skipped && !dad_afresh(s)) breach |= dad_skip(s, in->skipped, known);
    unseen = !x || s->missed;
    breach |= x ? dad_measure(s, &c->work, x, known, &reading) : dad_go_blind(s);
    breach |= dad_judge_known(known) | dad_judge_hard(s, unseen);
    if (DAD_TUBE && (breach || !x || !s->is_protected)) s->part = DAD_NO_PART;

    answer->violated = s->t >= 0 && dad_violates(s, in);
    if (s->t < 0) s->t = 0;
    else dad_count(s, answer->violated, 1);
    s->paused = 0;
    answer->level = dad_level(s);
    if (x) dad_supervise(s, in, &past, &reading, answer->violated);
    if (DAD_PROMISES) breach |= dad_renew(s, in);

    on_backup = !DAD_TOP && answer->level == 0;
    d.work = &c->work;
    d.passes = DAD_MAX_ITERATIONS;
    d.searched = 0;
    way_count = s->columns ? dad_tightenings(s, known, ways) : 0;
    dad_locate(&d.at, s, known);
    if (dad_aside(s)) {
        dad_take_over(&d, s, in);
        answer->status = DAD_STATUS_BACKUP;
    } else {
        dad_pose(d.work, s, in, on_backup ? 0 : dad_confidence(s));
        answer->status = dad_admit(&d, dad_fewer(answer->level, DAD_TOP), ways, way_count);
        if (on_backup) dad_back_up(&d, in, answer->status);
        if (on_backup && answer->status == DAD_STATUS_OK) answer->status = DAD_STATUS_BACKUP;
    }
    if (!dad_enforce(&d) && !dad_aside(s)) answer->status = DAD_STATUS_RECOVERING;

    guarded = !dad_aside(s) && (d.at.tightening ? d.at.tightening->protects : s->missed < DAD_LOST);
    if (dad_aside(s)) breach |= DAD_BREACH_SET_ASIDE;
    else if (answer->status == DAD_STATUS_RECOVERING) breach |= x ? DAD_BREACH_OUTSIDE_SETS : DAD_BREACH_IN_DOUBT;
    else if (DAD_TOP && !guarded && (breach || s->in_breach)) breach |= DAD_BREACH_UNSETTLED;
    if (dad_overdrawn(s)) breach |= DAD_BREACH_OVERDRAWN;
    s->is_protected = DAD_TOP && guarded && !dad_overdrawn(s) && answer->status != DAD_STATUS_RECOVERING;
    if (DAD_TUBE) {
        s->part = (int16_t)(d.at.tightening ? d.at.tightening->part : DAD_NO_PART);
        s->hidden[0] = d.at.tightening ? d.at.tightening->share : 0;
    }
    s->in_breach = breach != 0;
    s->guaranteed = s->guaranteed && !breach;
    s->has_input = 1;
    s->has_plan = DAD_PLAN && d.has_plan;
    memcpy(s->u, d.choice.u, sizeof s->u);
    memcpy(s->predicted, d.choice.point, sizeof s->predicted);
    DAD_EACH(i, DAD_PLAN) s->plan[i] = d.choice.point[DAD_PLACE + i];
    if (DAD_THERMOSTATS) dad_choose_set_points(s, in);

    memcpy(answer->u, s->u, sizeof answer->u);
    memcpy(answer->expected, s->predicted, sizeof answer->expected);
    dad_report(s, breach, answer);
    answer->iterations = DAD_MAX_ITERATIONS - d.passes + d.searched;
}

static int dad_all_finite(const double *values, int count) {
    DAD_EACH(i, count) if (!dad_finite(values[i])) return 0;
    return 1;
}

static int dad_absent(dad_forecast given) { return given.rows < 0 || (given.rows && !given.values); }

static int dad_sound(dad_forecast given, int most, int width) {
    return dad_all_finite(given.values, dad_fewer(given.rows, most) * width);
}

DAD_OPTIONAL static dad_error dad_refusal_of_forecasts(const dad_signals *in) {
    if (dad_absent(in->known) || dad_absent(in->reference) || dad_absent(in->price) || dad_absent(in->lower) ||
        dad_absent(in->upper))
        return DAD_MISSING;
    if (!dad_sound(in->known, DAD_HORIZON, DAD_KNOWN) || !dad_sound(in->reference, DAD_HORIZON + 1, DAD_MEASURED) ||
        !dad_sound(in->price, DAD_HORIZON, DAD_INPUTS))
        return DAD_NOT_FINITE;
    DAD_EACH(side, 2) {
        const dad_forecast given = dad_bounds_given(in, side);
        DAD_EACH(step, dad_fewer(given.rows, DAD_FORESIGHT)) DAD_EACH(i, DAD_MEASURED) {
            const double bound = dad_sided(side, given.values[step * DAD_MEASURED + i]);
            if (!(bound >= dad_tightest[side][i])) return dad_finite(bound) ? DAD_NARROWER : DAD_NOT_FINITE;
        }
    }
    return DAD_OK;
}

static dad_error dad_refusal_of_wishes(const dad_signals *in) {
    if ((!DAD_STATE_PRICED && in->state_price.rows) ||
        (!DAD_PREFERRED && (in->preferred_lower.rows | in->preferred_upper.rows)))
        return DAD_NOT_IN_DESIGN;
    if (DAD_STATE_PRICED && dad_absent(in->state_price)) return DAD_MISSING;
    if (DAD_STATE_PRICED && !dad_sound(in->state_price, DAD_HORIZON + 1, DAD_MEASURED)) return DAD_NOT_FINITE;
    DAD_EACH(side, 2 * DAD_PREFERRED) {
        const dad_forecast given = side ? in->preferred_upper : in->preferred_lower;
        if (dad_absent(given)) return DAD_MISSING;
        DAD_EACH(k, dad_fewer(given.rows, DAD_HORIZON + 1) * DAD_MEASURED) {
            const double bound = dad_sided(side, given.values[k]);
            if (!(bound > -HUGE_VAL)) return DAD_NOT_FINITE;
            if (dad_finite(bound) && !dad_finite(dad_preferred[side][k % DAD_MEASURED])) return DAD_NOT_IN_DESIGN;
        }
    }
    return DAD_OK;
}

static inline int dad_begun(const dad_state *s) { return s->version == DAD_STATE_VERSION && s->design == DAD_DESIGN; }

/* Everything is checked before anything is changed. */
static dad_error dad_refusal(const dad_controller *c, const double *x, const dad_signals *in,
                             const dad_answer *answer) {
    dad_error error;
    if (!c || !answer || in->skipped < 0 || (DAD_KNOWN && !in->known.rows)) return DAD_MISSING;
    if (!dad_begun(&c->state)) return DAD_DAMAGED;
    if ((x && !dad_all_finite(x, DAD_MEASURED)) || (in->applied && !dad_all_finite(in->applied, DAD_INPUTS)))
        return DAD_NOT_FINITE;
    if (!x && dad_afresh(&c->state)) return DAD_NO_MEASUREMENT;
    if ((error = dad_refusal_of_wishes(in)) != DAD_OK) return error;
    if (in->known.rows | in->reference.rows | in->price.rows | in->lower.rows | in->upper.rows)
        return dad_refusal_of_forecasts(in);
    return DAD_OK;
}

DAD_APART static dad_error dad_answer_to(dad_controller *c, const double *x, const dad_signals *signals,
                                         dad_answer *answer) {
    static const dad_signals none = {{NULL, 0}, {NULL, 0}, {NULL, 0}, {NULL, 0}, {NULL, 0}, NULL, 0,
                                     {NULL, 0}, {NULL, 0}, {NULL, 0}};
    const dad_signals *in = signals ? signals : &none;
    const dad_error error = dad_refusal(c, x, in, answer);
    if (error == DAD_OK) dad_sample(c, x, in, answer);
    return error;
}

dad_error dad_step(dad_controller *controller, const double *x, const dad_signals *signals, dad_answer *answer) {
    return x ? dad_answer_to(controller, x, signals, answer) : DAD_MISSING;
}

dad_error dad_coast(dad_controller *controller, const dad_signals *signals, dad_answer *answer) {
    return dad_answer_to(controller, NULL, signals, answer);
}

/* Keep the counts, and forget all of the plant but its last input. */
DAD_RARE dad_error dad_pause(dad_controller *controller, int32_t skipped, dad_answer *answer) {
    dad_state *s;
    unsigned breach = 0;
    int in_U;
    if (!controller || !answer || skipped < 0) return DAD_MISSING;
    s = &controller->state;
    if (!dad_begun(s)) return DAD_DAMAGED;
    if (!dad_afresh(s)) breach = dad_skip(s, skipped, dad_D_middle);
    if (breach) s->in_breach = 1, s->guaranteed = 0;
    s->paused = 1;
    s->is_protected = s->has_plan = 0;
    s->missed = s->trust.been_back = 0;
    s->part = DAD_NO_PART;
    dad_clear(s);
    memset(s->ease, 0, sizeof s->ease);
    memcpy(s->bias, dad_centre, sizeof s->bias);

    in_U = s->has_input && dad_in_U(s->u);
    DAD_EACH(j, DAD_INPUTS) in_U &= dad_U[0][j] <= s->u[j] && s->u[j] <= dad_U[1][j];
    memcpy(answer->u, in_U ? s->u : dad_anchor, sizeof answer->u);
    DAD_EACH(i, DAD_MEASURED) answer->expected[i] = (double)NAN;
    answer->status = DAD_STATUS_PAUSED;
    answer->violated = answer->iterations = 0;
    answer->level = dad_level(s);
    dad_report(s, breach, answer);
    return DAD_OK;
}

DAD_RARE void dad_init(dad_controller *controller) {
    dad_state *s = &controller->state;
    memset(controller, 0, sizeof *controller);
    s->version = DAD_STATE_VERSION;
    s->design = DAD_DESIGN;
    s->t = -1;
    s->credit = dad_start;
    s->guaranteed = DAD_TOP > 0;
    s->hidden[DAD_AT_TOLERANCE] = dad_tube_tolerance;
    memcpy(s->bias, dad_centre, sizeof s->bias);
}

DAD_RARE static uint32_t dad_checksum(const void *state, size_t size) {
    uint32_t crc = 0xffffffffu;
    for (size_t i = offsetof(dad_state, version); i < size; i++) {
        crc ^= ((const unsigned char *)state)[i];
        DAD_EACH(bit, 8) crc = (crc >> 1) ^ (crc & 1 ? 0xedb88320u : 0);
    }
    return ~crc;
}

DAD_RARE const dad_state *dad_save(dad_controller *controller) {
    controller->state.checksum = dad_checksum(&controller->state, sizeof(dad_state));
    return &controller->state;
}

/* Version 1 had fewer columns, and in place of `hidden` one number, which was 0 once a start had died away.
 * It ended before `trust`. */
#define DAD_HEAD_1 (offsetof(dad_state, error) + DAD_COLUMNS_1 * DAD_STATES * sizeof(double))
#define DAD_TAIL (offsetof(dad_state, trust) - offsetof(dad_state, bias))
#define DAD_SIZE_1 (DAD_HEAD_1 + sizeof(double) + DAD_TAIL)

/* Its hidden states are right if that number is 0 and no fault can have spoilt them. Otherwise they are unknown. */
static void dad_upgrade(dad_state *s, const unsigned char *saved) {
    unsigned char *bytes = (unsigned char *)s; /* which may be the very same */
    double excuse;
    memcpy(&excuse, saved + DAD_HEAD_1, sizeof excuse);
    for (size_t i = 1; i <= DAD_TAIL; i++) bytes[offsetof(dad_state, trust) - i] = saved[DAD_SIZE_1 - i];
    for (size_t i = 0; i < offsetof(dad_state, bias); i++) bytes[i] = i < DAD_HEAD_1 ? saved[i] : 0;
    for (size_t i = offsetof(dad_state, paused); i < sizeof *s; i++) bytes[i] = 0;
    s->version = DAD_STATE_VERSION;
    if (!DAD_OBSERVED) return;
    if (s->missed > 16) s->missed = DAD_LOST; /* as far as it followed a gap */
    else if (s->t >= 0 && (excuse > 0 || s->part || !(s->guaranteed || DAD_ONLY_LAGS))) {
        const int first = s->columns;
        dad_widen_box(s, dad_unknown[0], 0);
        for (int k = first; k < s->columns; k++) dad_transform(dad_A, s->error[k], s->error[k]);
        dad_reduce(s->error, &s->columns);
    }
    s->is_protected = s->is_protected && !s->columns;
    s->spare = s->part = 0;
}

DAD_RARE dad_error dad_restore(dad_controller *controller, const void *saved) {
    dad_state *s;
    struct {
        uint32_t checksum, version;
        uint64_t design;
    } head;
    if (!controller || !saved) return DAD_MISSING;
    memcpy(&head, saved, sizeof head);
    if (head.version == 0 || head.version > 0xffff) return DAD_DAMAGED; /* such as erased flash */
    if (head.version > DAD_STATE_VERSION || head.design != DAD_DESIGN) return DAD_OTHER_DESIGN;
    if (head.checksum != dad_checksum(saved, head.version == 1 ? DAD_SIZE_1 : sizeof *s)) return DAD_DAMAGED;
    s = &controller->state;
    if (head.version == 1) dad_upgrade(s, (const unsigned char *)saved);
    else if (saved != s) memcpy(s, saved, sizeof *s);
    if (DAD_OBSERVED) { /* a part holds only in the tube that it was made in, which its tolerance identifies */
        if (fabs(s->hidden[DAD_AT_TOLERANCE] - dad_tube_tolerance) > 1e-9 * dad_tube_tolerance) s->part = DAD_NO_PART;
        s->hidden[DAD_AT_TOLERANCE] = dad_tube_tolerance;
    }
    if (!DAD_BACKED) memset(&s->trust, 0, sizeof s->trust); /* the state may be from a design with other loops */
    DAD_EACH(j, DAD_INPUTS) if (dad_point_state[j] < 0) memset(s->thermostat + j, 0, sizeof *s->thermostat);
    memset(&controller->work, 0, sizeof controller->work);
    return DAD_OK;
}
