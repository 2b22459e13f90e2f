/* A closed loop on the scenario's plant, with each step timed: in nanoseconds here, and in ticks on an
 * emulated Cortex-M4. It prints a line for each step, and then the bytes of stack that a step has used. */
#include <stdio.h>
#include <string.h>

#include "scenario.h"

#ifdef SOLVE_ALONE
#include "dad.c"
#else
#include "dad.h"
#endif

#ifdef DAD_EMULATED
#define REPEATS 1
#define SYSTICK ((volatile uint32_t *)0xe000e010u)
#define PAINTED 4096
static long now(void) { return -(long)SYSTICK[2]; }
static long since(long start) { return (now() - start) & 0xffffff; }
#else
#include "timing.h"
#endif

static dad_controller controller;
static dad_answer answers[STEPS];
static long times[STEPS];

#ifdef SOLVE_ALONE
/* The step's program again, in a solver of its own, timed from the state to the plan. Left out is only the
 * time to find the first input's bounds. DAQP is given all its bounds ready. */
static long solve_again(const dad_signals *signals, int t) {
    static dad_work work;
    const dad_state *s = &controller.state;
    const dad_real confidence = dad_confidence(s);
    int targets[DAD_TABLE_ROWS + 1], passes = DAD_MAX_ITERATIONS;
    dad_position at;
    dad_real interval[2];
    long start, took;
    if (!t) memset(&work, 0, sizeof work);
    dad_locate(&at, s, signals->known.values);
    start = now();
    dad_pose(&work, s, signals, confidence);
    took = since(start);
    for (int k = 0, count = dad_options(s, answers[t].level, targets); k < count; k++)
        if (!dad_aim(&work, &at, dad_targets[targets[k]], interval)) break;
    start = now();
    dad_plan_ahead(&work, &passes);
    return took + since(start);
}
#endif

static void run(int repeat) {
    double x[STATES], next[STATES];
    dad_signals signals;
    memset(&signals, 0, sizeof signals);
    memcpy(x, first, sizeof x);
    dad_init(&controller);
    for (int t = 0; t < STEPS; t++) {
        long took;
        signals.known.values = known + t * DAD_KNOWN, signals.known.rows = DAD_KNOWN ? DAD_HORIZON : 0;
        signals.lower.values = lower + t * DAD_MEASURED * SCHEDULED, signals.lower.rows = SCHEDULED * DAD_FORESIGHT;
        took = now();
        if (dad_step(&controller, x, &signals, answers + t) != DAD_OK) printf("error\n");
        took = since(took);
#ifdef SOLVE_ALONE
        took = solve_again(&signals, t);
#endif
        if (!repeat || took < times[t]) times[t] = took;
        for (int i = 0; i < STATES; i++) {
            next[i] = push[t][i];
            for (int j = 0; j < STATES; j++) next[i] += A[i][j] * x[j];
            for (int j = 0; j < DAD_INPUTS; j++) next[i] += B[i][j] * answers[t].u[j];
        }
        memcpy(x, next, sizeof x);
    }
}

#ifdef DAD_EMULATED
/* One step at the given depth of the stack, on paint. Returns how far the paint is gone. */
static int stack_of(const double *x, const dad_signals *signals) {
    static dad_answer answer;
    volatile uint32_t *top;
    int deepest = 0;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED; i++) top[-i] = 0xdeadbeefu;
    if (x) dad_step(&controller, x, signals, &answer);
    else dad_coast(&controller, signals, &answer);
    for (int i = 1; i <= PAINTED; i++) deepest = top[-i] == 0xdeadbeefu ? deepest : i;
    return 4 * deepest;
}

/* The deepest paths: gaps, states far out, and the way back. */
static int most_stack(void) {
    static double x[DAD_MEASURED];
    dad_signals signals;
    int most = 0;
    memset(&signals, 0, sizeof signals);
    signals.known.values = known, signals.known.rows = DAD_KNOWN > 0;
    for (int t = 0; t < (DAD_PLAN ? 24 : 60); t++) {
        int used;
        for (int i = 0; i < DAD_MEASURED; i++) x[i] = first[i] + (t % 2 ? -0.3 : 0.3) * t * (i % 2 ? 1 : -0.5);
        signals.skipped = t % 20 == 10 ? 15 : 0;
        used = stack_of(t % 3 == 1 ? NULL : x, &signals);
        most = used > most ? used : most;
    }
    return most;
}
#endif

int main(void) {
    long stack = 0;
#ifdef DAD_EMULATED
    SYSTICK[1] = 0xffffff, SYSTICK[0] = 5; /* count down from the most, at the processor's clock */
#endif
    for (int repeat = 0; repeat < REPEATS; repeat++) run(repeat);
#ifdef DAD_EMULATED
    stack = most_stack();
#endif
    for (int t = 0; t < STEPS; t++) {
        printf("%ld %d %d %d", times[t], (int)answers[t].violations, answers[t].is_protected, (int)answers[t].status);
        for (int j = 0; j < DAD_INPUTS; j++) printf(" %.17g", answers[t].u[j]);
        printf("\n");
    }
    printf("%ld %d\n", stack, (int)sizeof controller);
    return 0;
}
