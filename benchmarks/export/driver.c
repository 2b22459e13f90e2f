/* All of an exported controller's interface on standard input and output, in doubles. See driver.py. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dad.h"

enum { STEP, COAST, RESTART, SAVE, RESTORE, PAUSE };

/* Each argument has a block of its own, so that the address sanitiser sees any read past its end. */
static double *take(int count) {
    double *values = malloc(count ? (size_t)count * sizeof *values : 1);
    if (!values || fread(values, sizeof *values, (size_t)count, stdin) != (size_t)count) exit(0);
    return values;
}

static void give(double value) { fwrite(&value, sizeof value, 1, stdout); }

static void step(dad_controller *controller, const double *head) {
    const int widths[] = {DAD_KNOWN, DAD_MEASURED, DAD_INPUTS, DAD_MEASURED, DAD_MEASURED,
                          DAD_MEASURED, DAD_MEASURED, DAD_MEASURED, DAD_INPUTS};
    double *x = take(head[0] == STEP ? DAD_MEASURED : 0), *blocks[9];
    dad_signals signals;
    dad_forecast *forecasts[] = {&signals.known, &signals.reference, &signals.price, &signals.lower, &signals.upper,
                                 &signals.state_price, &signals.preferred_lower, &signals.preferred_upper};
    dad_answer a;
    memset(&a, 0, sizeof a);
    for (int k = 0; k < 9; k++) {
        blocks[k] = take((int)head[2 + k] * widths[k]);
        if (k < 8) forecasts[k]->values = blocks[k], forecasts[k]->rows = (int)head[2 + k];
    }
    signals.applied = head[10] ? blocks[8] : NULL;
    signals.skipped = (int32_t)head[1];
    if (head[0] == PAUSE) give(dad_pause(controller, signals.skipped, &a));
    else give(head[0] == STEP ? dad_step(controller, x, &signals, &a) : dad_coast(controller, &signals, &a));
    give((double)a.t), give((double)a.violations), give(a.status), give(a.breach), give(a.violated);
    give(a.is_protected), give(a.guaranteed), give(a.level), give(a.iterations);
    give(a.trusted), give((double)a.longest_lapse);
    fwrite(a.u, sizeof a.u, 1, stdout);
    fwrite(a.set_point, sizeof a.set_point, 1, stdout);
    fwrite(a.expected, sizeof a.expected, 1, stdout);
    for (int k = 0; k < 9; k++) free(blocks[k]);
    free(x);
}

int main(void) {
    static dad_controller controller;
    dad_init(&controller);
    give(sizeof(dad_state)), give(sizeof(dad_work));
    for (double head[11]; fflush(stdout), fread(head, sizeof head, 1, stdin) == 1;) {
        if (head[0] == SAVE) fwrite(dad_save(&controller), sizeof(dad_state), 1, stdout);
        else if (head[0] == RESTORE) {
            double *saved = take((int)head[1]);
            give(dad_restore(&controller, saved));
            free(saved);
        } else if (head[0] == RESTART) dad_init(&controller);
        else step(&controller, head);
    }
    return 0;
}
