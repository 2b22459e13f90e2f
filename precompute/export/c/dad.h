/* Disturbance-adaptive MPC for one plant. Call dad_step once a sample and apply its input.
 *
 *     static dad_controller controller;
 *     dad_answer answer;
 *     dad_init(&controller);
 *     ...
 *     if (dad_step(&controller, x, &signals, &answer) == DAD_OK) apply(answer.u);
 *
 * Compile dad.c, and nothing else. It uses no heap and keeps nothing outside the dad_controller.
 */
#ifndef DAD_H
#define DAD_H

#include <stdint.h>

#include "dad_design.h"
#include "dad_memory.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A call that returns an error has changed nothing. */
typedef enum {
    DAD_OK = 0,
    DAD_NOT_FINITE,     /* a NaN or an infinity. If a sensor has failed, call dad_coast */
    DAD_MISSING,        /* a null pointer, no known signals where the plant has them, or a negative count */
    DAD_NARROWER,       /* a bound is narrower than the design's */
    DAD_NO_MEASUREMENT, /* dad_coast came before the first dad_step, or after dad_pause */
    DAD_DAMAGED,        /* the state fails its checksum, or dad_init was not called */
    DAD_OTHER_DESIGN,   /* the state is from another design, or a later version of this code */
    DAD_NOT_IN_DESIGN   /* a state price or a preferred bound, where the problem file has none to replace */
} dad_error;

typedef enum {
    DAD_STATUS_OK = 0,
    DAD_STATUS_FALLBACK,   /* the solver did not finish. The input is admissible, but may cost more */
    DAD_STATUS_RECOVERING, /* no input is admissible, and this one steers back */
    DAD_STATUS_BACKUP,     /* the model is set aside, or a design with no sets has spent its allowance */
    DAD_STATUS_PAUSED      /* the answer of dad_pause, which is not to be applied */
} dad_status;

/* The conditions of the guarantee that a step can find broken, as bits. */
enum {
    DAD_BREACH_DISTURBANCE = 1,    /* no disturbance within its bounds explains the measurement */
    DAD_BREACH_KNOWN = 2,          /* a known signal lies outside its bounds */
    DAD_BREACH_HARD = 4,           /* a hard limit is crossed */
    DAD_BREACH_HARD_IN_DOUBT = 8,  /* one may have been, while samples were missed */
    DAD_BREACH_TAKEN_BACK = 16,    /* the bounds are narrower than an earlier step promised */
    DAD_BREACH_OUTSIDE_SETS = 32,  /* the state lies outside the certified sets */
    DAD_BREACH_IN_DOUBT = 64,      /* after missed samples, no input is sure to keep it inside them */
    DAD_BREACH_OVERDRAWN = 128,    /* there have been more violations than the bound allows */
    DAD_BREACH_LONG_GAP = 256,     /* too many samples in a row were missed to know the state */
    DAD_BREACH_UNSETTLED = 512,    /* since a breach the hidden states are only guessed */
    DAD_BREACH_SET_ASIDE = 1024    /* the model does not fit the plant, so the backup acts until it does again */
};

/* A row of values for each step. The first row is for now, and the last is held. No rows: not given. */
typedef struct {
    const double *values;
    int rows;
} dad_forecast;

/* All that a step takes besides the measurement. Start from zeros, and set what you have. */
typedef struct {
    dad_forecast known;     /* rows of DAD_KNOWN. Needed if the plant has known signals */
    dad_forecast reference; /* rows of DAD_MEASURED */
    dad_forecast price;     /* rows of DAD_INPUTS */
    dad_forecast lower;     /* rows of DAD_MEASURED, up to DAD_FORESIGHT: bounds as wide as the design's, */
    dad_forecast upper;     /* or wider. An infinity lifts one */
    const double *applied;  /* the input that really acted since the last step, or null if it was the answer's */
    int32_t skipped;        /* samples since the last step at which no call was made, as in a power cut */
    /* Rows of DAD_MEASURED, in place of the design's. Each needs its key in the problem file. */
    dad_forecast state_price, preferred_lower, preferred_upper;
} dad_signals;

typedef struct {
    double u[DAD_INPUTS];          /* the input, always within its limits */
    double expected[DAD_MEASURED]; /* the next measurement, if there is no disturbance */
    int64_t t;                     /* 0 at the first step */
    int64_t violations;            /* n_t */
    dad_status status;
    unsigned breach;  /* 0, or the DAD_BREACH_ bits of this step */
    int violated;     /* whether this step counted as a violation */
    int is_protected; /* the bound is kept now, and is certified from here on while the conditions hold */
    int guaranteed;   /* the conditions have held at every step so far */
    int level;        /* how many violations in a row the account can pay for */
    int iterations;   /* of the solver */
    int trusted;      /* 0 while the model is set aside and the backup acts */
    double set_point[DAD_INPUTS]; /* for each input's thermostat, or NaN where it has none */
    int64_t longest_lapse;        /* the most violations so far in one spell under the backup */
} dad_answer;

typedef struct {
    dad_state state; /* what must survive a restart: see dad_save */
    dad_work work;   /* the solver's memory, which need not */
} dad_controller;

/* Start with an empty account. */
void dad_init(dad_controller *controller);

/* Take the measurement x, of DAD_MEASURED values, and answer. `signals` may be null. */
dad_error dad_step(dad_controller *controller, const double *x, const dad_signals *signals, dad_answer *answer);

/* A step with no measurement. It counts as a violation unless there provably was none. */
dad_error dad_coast(dad_controller *controller, const dad_signals *signals, dad_answer *answer);

/* For a sample at which the plant is off or in hand. It is neither a step nor a violation. Nor is any sample from
 * here to the next dad_step, which starts afresh from its measurement. `skipped` is as in dad_signals. */
dad_error dad_pause(dad_controller *controller, int32_t skipped, dad_answer *answer);

/* The state with its checksum set: sizeof (dad_state) plain bytes to write to flash. */
const dad_state *dad_save(dad_controller *controller);

/* Go on from those bytes, in place of dad_init. They need no alignment. */
dad_error dad_restore(dad_controller *controller, const void *saved);

/* An error in words. */
static inline const char *dad_describe(dad_error error) {
    switch (error) {
    case DAD_OK: return "no error";
    case DAD_NOT_FINITE: return "a value is not finite";
    case DAD_MISSING: return "an argument is missing";
    case DAD_NARROWER: return "a bound is narrower than the design's";
    case DAD_NO_MEASUREMENT: return "there is no measurement yet to coast from";
    case DAD_DAMAGED: return "the state is damaged";
    case DAD_OTHER_DESIGN: return "the state is from another design or version";
    case DAD_NOT_IN_DESIGN: return "the design has no such state price or preferred bound";
    }
    return "unknown error";
}

#ifdef __cplusplus
}
#endif

#endif
