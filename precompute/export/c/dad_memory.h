/* The layout of a controller's memory. It is here so that you can allocate it; its fields are not yours. */
#ifndef DAD_MEMORY_H
#define DAD_MEMORY_H

#include <stdint.h>

#include "dad_design.h"

#define DAD_SOME(count) ((count) > 0 ? (count) : 1) /* C has no empty arrays */

/* Where the ease of a bound stands in the state, for the steps from the next one on. */
#define DAD_EASE(step, side, state) (DAD_PROMISES ? (2 * (step) + (side)) * DAD_MEASURED + (state) : 0)

/* The policy's number type. All that the guarantee rests on is double, whatever this is. */
#if DAD_SINGLE
typedef float dad_real;
#else
typedef double dad_real;
#endif

/* A number of violations, exactly: whole + part / DAD_DENOMINATOR, with 0 <= part < DAD_DENOMINATOR. */
typedef struct {
    int64_t whole, part;
} dad_credit;

/* `hidden` holds the tube's share and its tolerance, the centre of the error, and the tube's part. */
#define DAD_AT_TOLERANCE (DAD_OBSERVED ? 1 : 0)
#define DAD_AT_CENTRE (DAD_OBSERVED ? 2 : 0)
#define DAD_AT_PART (DAD_OBSERVED ? 2 + DAD_STATES : 0)

/* The evidence against the model. All zeros are full trust. */
typedef struct {
    int64_t since;          /* the step at which the backup took over */
    int64_t quiet;          /* steps of the probation that are served, or of the model since its return */
    int64_t lapse, longest; /* violations under the backup since it took over, and the most there have been */
    double errors, debt;
    int32_t failures;  /* hand-overs that are not yet forgiven */
    uint8_t been_back; /* whether the state has been inside its bounds since the debt began */
    uint8_t aside, unused[2];
} dad_trust;

/* The last set point, and what has been learnt. The swing is 0 until one has been sent. */
typedef struct {
    double sent, offset, swing;
} dad_thermostat;

/* It has no pointers and no padding. Its size does not depend on the backup or the thermostats, which may change. */
typedef struct {
    uint32_t checksum; /* CRC-32 of all that follows */
    uint32_t version;
    uint64_t design;
    int64_t t, violations;
    dad_credit credit;
    double x[DAD_STATES], u[DAD_INPUTS];
    double predicted[DAD_STATES];                /* the next state without the disturbance */
    double error[DAD_COLUMNS][DAD_STATES];       /* the truth is off by these, each times at most 1 */
    double hidden[DAD_OBSERVED ? DAD_AT_PART + DAD_TUBE : 1];
    double bias[DAD_BIASED ? DAD_MEASURED : 1];  /* the running mean of the errors in predicting x */
    double plan[DAD_SOME(DAD_PLAN)];             /* with implicit sets: what shows u to be admissible */
    double ease[DAD_SOME(DAD_PROMISES * 2 * DAD_MEASURED)]; /* how much wider the next bounds are promised to be */
    int16_t columns; /* of `error` that are in use */
    int16_t missed;  /* 0 after a reading; DAD_LOST and more once nothing bounds the error */
    int16_t spare, part;
    uint8_t has_input, has_plan, guaranteed, is_protected, in_breach, paused, has_margin, unused;
    dad_trust trust;                /* version 1 ended before this */
    double margin[2][DAD_MEASURED]; /* on the lower bounds and on the upper */
    double integral[DAD_INPUTS];    /* of the backup's loops, while they act */
    dad_thermostat thermostat[DAD_INPUTS];
} dad_state;

#if DAD_ROWS <= 128
typedef uint8_t dad_index;
#else
typedef uint16_t dad_index;
#endif

/* min |y|^2 / 2 with bounds on M y. Constraint c is side c / DAD_ROWS of row c % DAD_ROWS. */
typedef struct {
    dad_real bound[2 * DAD_ROWS]; /* on -M y, then on M y */
    /* The working set, and L D L' of its Gram matrix, are kept from one solve to the next. */
    int32_t size, drops;
    dad_index held[DAD_CAPACITY];
    uint8_t sides[DAD_ROWS]; /* of each row that are held, as bits */
    dad_real multiplier[DAD_CAPACITY];
    dad_real L[DAD_SOME(DAD_CAPACITY * (DAD_CAPACITY - 1) / 2)], inverse_D[DAD_CAPACITY];
} dad_solver;

/* The doubles that dad_nearest needs for so many unknowns. */
#define DAD_ROOM(unknowns) (((unknowns) + 1) * ((unknowns) + 3))

typedef struct {
    union {
        dad_solver solver;
        double room[DAD_ROOM(DAD_UNKNOWNS)]; /* a large problem of dad_nearest takes the solver's place */
    } shared;
    dad_real free[DAD_TRACKED];                /* the best plan if there were no rows */
    dad_real first[DAD_ROWS - DAD_PLAN_ROWS]; /* the heights there of the rows on the first input */
    dad_real last[DAD_SOME(DAD_PROXIMAL * DAD_VARIABLES)], pull[DAD_SOME(DAD_PROXIMAL * DAD_VARIABLES)];
    union {
        struct {
            dad_real height[DAD_ROWS > DAD_CAPACITY ? DAD_ROWS : DAD_CAPACITY], y[DAD_VARIABLES], a[DAD_CAPACITY];
        } solve;
        struct {
            double values[DAD_VALUES], room[DAD_PLAN ? 1 : DAD_ROOM(DAD_INPUTS)];
            int32_t held[DAD_UNKNOWNS + 1];
        } nearest;
        struct {
            double point[DAD_MEASURED + 1][DAD_MEASURED + DAD_RECOVERED], weight[DAD_MEASURED + 1];
            double Q[DAD_MEASURED][DAD_MEASURED], R[DAD_MEASURED][DAD_MEASURED];
        } hull;
        double cut[DAD_OBSERVED ? DAD_COLUMNS : 1][DAD_STATES];
    } scratch;
} dad_work;

#endif
