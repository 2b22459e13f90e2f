/* The controller on standard input and output.
 *
 * A line holds the measured states and then the known signals, with spaces or commas between them. The
 * answer is a line with the inputs, n_t, 1 if the step is protected or else 0, and then the set point of each
 * input that has a thermostat. For a sample with no measurement, write `coast` in place of the states. For one
 * at which the plant is off, write `pause`, which gets `paused`. A line that cannot be used gets `error: ...`
 * and counts for nothing, and the exit status is then 1.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dad.h"

#define DAD_LONGEST_LINE (256 + 64 * (DAD_MEASURED + DAD_KNOWN))
#define DAD_BLANKS " \t\r,"

/* The line's length, or -1 at the end. What does not fit is dropped, and counted. */
static long dad_read_line(char *line) {
    long length = 0;
    int c;
    while ((c = getchar()) != EOF && c != '\n') {
        if (length < DAD_LONGEST_LINE) line[length] = c ? (char)c : '?';
        length += length <= DAD_LONGEST_LINE;
    }
    line[length < DAD_LONGEST_LINE ? length : DAD_LONGEST_LINE] = '\0';
    return c == EOF && !length ? -1 : length;
}

/* Whether the text is exactly `count` numbers. */
static int dad_read_numbers(char *text, double *values, int count) {
    for (int i = 0; i < count; i++) {
        char *start = text + strspn(text, DAD_BLANKS);
        values[i] = strtod(start, &text);
        if (text == start || (*text && !strchr(DAD_BLANKS, *text))) return 0;
    }
    return !text[strspn(text, DAD_BLANKS)];
}

/* Answer one line. Returns what is wrong with it, or NULL. */
static const char *dad_answer_line(dad_controller *controller, char *line) {
    double values[DAD_MEASURED + DAD_KNOWN + 1];
    const int coasting = strncmp(line, "coast", 5) == 0, states = coasting ? 0 : DAD_MEASURED;
    dad_signals signals;
    dad_answer answer;
    dad_error error;
    if (strncmp(line, "pause", 5) == 0 && dad_read_numbers(line + 5, values, 0)) {
        if ((error = dad_pause(controller, 0, &answer)) != DAD_OK) return dad_describe(error);
        printf("paused\n");
        return NULL;
    }
    if (!dad_read_numbers(coasting ? line + 5 : line, values, states + DAD_KNOWN))
        return "give a number for each of: " DAD_LINE;
    memset(&signals, 0, sizeof signals);
    signals.known.values = values + states;
    signals.known.rows = DAD_KNOWN > 0;
    error = coasting ? dad_coast(controller, &signals, &answer) : dad_step(controller, values, &signals, &answer);
    if (error != DAD_OK) return dad_describe(error);
    for (int j = 0; j < DAD_INPUTS; j++) printf("%.17g ", answer.u[j]);
    printf("%.0f %d", (double)answer.violations, answer.is_protected);
    for (int j = 0; j < DAD_INPUTS; j++)
        if (!isnan(answer.set_point[j])) printf(" %.17g", answer.set_point[j]);
    printf("\n");
    return NULL;
}

int main(void) {
    static dad_controller controller;
    char line[DAD_LONGEST_LINE + 1];
    long length;
    int failed = 0;
    dad_init(&controller);
    while ((length = dad_read_line(line)) >= 0) {
        char *text = line + strspn(line, DAD_BLANKS);
        const char *trouble = length > DAD_LONGEST_LINE ? "the line is too long" : NULL;
        if (!trouble && *text) trouble = dad_answer_line(&controller, text);
        if (trouble) printf("error: %s\n", trouble), failed = 1;
        fflush(stdout);
    }
    return failed;
}
