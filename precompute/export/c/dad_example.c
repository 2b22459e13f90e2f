/* A control loop with a restart in the middle. The plant is the controller's own model, undisturbed. */
#include <stdio.h>
#include <string.h>

#include "dad.h"

int main(void) {
    static dad_controller controller;
    static unsigned char flash[sizeof(dad_state)];
    double x[DAD_MEASURED] = DAD_EXAMPLE_X;
    const double known[DAD_SOME(DAD_KNOWN)] = DAD_EXAMPLE_KNOWN;
    dad_signals signals;
    dad_answer answer;

    memset(&signals, 0, sizeof signals);
    signals.known.values = known; /* one row, which is held. More rows are a forecast */
    signals.known.rows = DAD_KNOWN > 0;

    for (int t = 0; t < 10; t++) {
        dad_error error;
        /* At power-up, go on from flash. The first time there is nothing there. */
        if (t % 5 == 0 && dad_restore(&controller, flash) != DAD_OK) dad_init(&controller);

        error = dad_step(&controller, x, &signals, &answer);
        if (error != DAD_OK) { /* with a failed sensor, call dad_coast */
            printf("%s\n", dad_describe(error));
            return 1;
        }
        memcpy(flash, dad_save(&controller), sizeof flash);

        printf("t = %d  x[0] = %8.4f  u[0] = %8.4f  violations = %d  protected = %d  trusted = %d\n", (int)answer.t,
               x[0], answer.u[0], (int)answer.violations, answer.is_protected, answer.trusted);
        memcpy(x, answer.expected, sizeof x); /* here you would apply answer.u, wait, and measure */
    }
    return 0;
}
