"""The words for each way in which a condition of the guarantee can fail."""

from online.design.plant import Array, Plant, Region

OUTSIDE_W = (
    "no disturbance in W explains the state. Check for a missed sample, a faulty sensor or an input that "
    "was not applied, or widen [disturbance]"
)
OVERDRAWN = "there have been more violations than the bound allows. They will be paid back"
OUTSIDE_SETS = (
    "the state lies outside the certified sets, and the inputs now steer it back. Start well inside the "
    "bounds, and let [disturbance] cover all that can happen"
)
IN_DOUBT = "after missed samples, no input is sure to keep the state in the certified sets. Check the sensors"
LONG_GAP = "too many samples in a row were missed to know the state. Check the sensors"
UNSETTLED = (
    "the hidden states are only guessed, and not yet well enough for protection. Further readings will "
    "settle them"
)
SET_ASIDE = (
    "the model does not fit the plant or does not keep the bound, so the backup acts. Check the sensors and "
    "that the inputs act, or fit a new model to a recent log"
)
HARD_IN_DOUBT = "a hard limit may have been crossed while samples were missed. Check the sensors"


def outside_D(plant: Plant, d: Array) -> str:
    culprit = _culprit(plant.known, d)
    return f"a known signal lies outside its bounds ({culprit}). Check its sensor, or widen [known]"


def outside_hard(plant: Plant, x: Array, first: bool) -> str:
    culprit = _culprit(plant.hard, x)
    if first:
        return f"the first state lies outside the hard limits ({culprit}). Start inside them"
    return f"a hard limit is crossed ({culprit})"


def taken_back(row: int) -> str:
    when = "this step" if row == 0 else f"the step {row} ahead"
    return f"the bounds of {when} are narrower than an earlier step promised. Give only rows that will stand"


def _culprit(region: Region, z: Array) -> str:
    for name, lower, value, upper in zip(region.names, region.lower, z, region.upper, strict=False):
        if not lower <= value <= upper:
            return f"{name} is {value:.10g}, {f'below {lower:g}' if value < lower else f'above {upper:g}'}"
    return "a row of H"
