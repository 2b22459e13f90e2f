/* When the model is set aside, and when it is taken back. This carries the second promise, which
 * online/guarantee/trust.py explains. */

/* What a reading says of the model. */
typedef struct {
    int overdrawn, violated;
    int returning; /* whether that violation is shrinking, or the inputs are flat out against it */
    enum dad_verdict verdict;
} dad_evidence;

/* Whether there is nothing against the model. */
static inline int dad_trusted_fully(const dad_trust *trust) {
    return !DAD_BACKED || (!(trust->failures | trust->been_back) && dad_at_most(trust->errors, 0) &&
                           dad_at_most(trust->debt, 0));
}

/* Begin a spell under the backup or under the model. */
static void dad_turn(dad_trust *trust, int aside, int64_t t) {
    trust->aside = (uint8_t)aside;
    trust->since = aside ? t : 0;
    trust->failures += aside;
    trust->errors = aside ? dad_min(trust->errors, dad_stray) : 0;
    trust->debt = 0;
    trust->quiet = trust->lapse = 0;
    trust->been_back = 0;
}

/* Take in the reading of step t. */
static void dad_weigh(dad_trust *trust, int64_t t, const dad_evidence *e) {
    const int64_t probation = dad_probation[trust->failures ? dad_fewer(trust->failures, DAD_PROBATIONS) - 1 : 0];
    /* After a breach the estimate is doubted, and explains anything. That excuse serves for strays alone. */
    const int excused = e->verdict == DAD_BY_THE_ERROR && trust->errors <= dad_stray * dad_haste;
    const double change = e->verdict == DAD_BY_W ? -dad_error_fading : excused ? 0 : 1;
    /* Inputs that come through the sets lead back by themselves, as long as the readings are explained. */
    const int patient = (e->returning && !trust->been_back) ||
                        (DAD_TOP && !DAD_THERMOSTATS && e->verdict == DAD_BY_W);
    const double weight = !e->violated ? 0 : patient ? 1 : dad_heedless;
    trust->errors = dad_max(trust->errors + dad_haste * change, 0);
    if (trust->aside) {
        trust->quiet = trust->errors <= dad_stray ? trust->quiet + 1 : 0;
        trust->errors = dad_min(trust->errors, dad_stray);
        trust->lapse += e->violated;
        if (trust->lapse > trust->longest) trust->longest = trust->lapse;
        if (trust->quiet >= probation && !e->overdrawn) dad_turn(trust, 0, t);
        return;
    }
    trust->debt = e->overdrawn ? dad_max(trust->debt + dad_haste * weight - dad_alpha, 0) : 0;
    trust->been_back = e->overdrawn && (trust->been_back || !e->violated);
    if (trust->errors >= dad_most_errors || trust->debt >= dad_most_debt) dad_turn(trust, 1, t);
    else if (trust->failures && trust->quiet < DAD_FORGIVEN * probation) trust->quiet++;
    else trust->quiet = trust->failures = 0;
}

/* The steps that the backup has been given, this one included. Long ones count for more. */
static inline double dad_age(const dad_state *s) {
    const int64_t steps = s->t - s->trust.since + 1;
    return (steps > INT32_MAX ? INT32_MAX : (int32_t)steps) * dad_haste;
}
