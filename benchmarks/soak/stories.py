"""What goes wrong in a run, and when. Each story is drawn anew for each run."""

import numpy as np

Stories = list[tuple[str, int]]  # each with its steps
# One more, "everything", has any length. It begins with all conditions met, and later has gaps and faults.
STORIES = [("start", 25), ("history", 25), ("vast cost", 20), ("carry-over", 60), ("kick", 80)]
STORIES += [("long gap", 200), ("regular gaps", 200), ("pause", 60)]
LONG = 17  # missed samples in a row
MEASURED, COASTED, SKIPPED = range(3)
_FAULTS = ("kick", "hidden kick", "reset", "outside D", "override", "taken back", "pause")
_GAPS = (1, 1, 1, 1, 1, 2, 2, 3, 6, 30)


def draw(story: str, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, dict[int, str]]:
    """What becomes of each sample, and the events by their step. The first and the last are measured."""
    samples, events, t = np.zeros(steps, int), {}, np.arange(steps)
    missed = rng.choice([COASTED, SKIPPED], steps, p=[0.6, 0.4])
    if story == "everything":
        for at in t[(4 * t > steps) & (rng.random(steps) < 0.02)]:
            samples[at : at + rng.choice(_GAPS)] = missed[at]
        events = {at: str(rng.choice(_FAULTS)) for at in t[(2 * t > steps) & (rng.random(steps) < 0.006)]}
    elif story == "long gap":
        length = LONG + rng.choice([0, 0, 1, 3, 8, 23, 90])
        end = steps - rng.integers(30, 60)
        samples[max(end - length, 0) : end] = missed[0]
        samples[end + rng.integers(1, 5) :: 2] = rng.choice([MEASURED, COASTED])
    elif story == "regular gaps":
        period = rng.choice([2, 2, 3, 5, 10, 25])
        in_gap = t % period >= period - rng.choice([1, 1, rng.integers(1, period)])
        samples[in_gap & (t > rng.choice([0, steps // 4]))] = missed[0]
    elif story == "pause":  # some follow missed samples, and one may come before the first step
        for at in rng.choice([0, *rng.integers(4, steps, 5)], 3):
            samples[max(at - rng.choice([0, 0, 1, 3]), 0) : at] = missed[at]
            events[at] = story
        samples[list(events)] = MEASURED
    else:
        event = str(rng.choice(_FAULTS[:3], p=[0.3, 0.5, 0.2])) if story == "kick" else story
        times = {"kick": 1, "carry-over": 4}.get(story, 0)
        events = dict.fromkeys(rng.integers(steps // 8, steps // 2, times), event)
        if rng.random() < 0.3:  # a sample is missed just when the estimate is poorest
            samples[min(events, default=0) + rng.integers(1, 4)] = missed[0]
    samples[[0, -1]] = MEASURED
    return samples, events
