"""The tables of trust in the model, the steering margins, the backup's loops and the set points.

Each is read from the Python controller's own parts, so that the two cannot drift apart.
"""

import numpy as np

from online.design import Backup, Design
from online.design.scales import input_scale
from online.guarantee import trust
from online.policy import margin, set_points, supervisor
from online.policy.backup_design import backup_of
from online.policy.pi_loops import FLAT_OUT, PILoops
from precompute.export.tables import Tables


def add_supervisor(tables: Tables, design: Design) -> None:
    backup = backup_of(design)
    _add_trust(tables, design)
    _add_steering(tables, design)
    _add_loops(tables, design, backup)
    _add_set_points(tables, design, backup)


def _add_trust(tables: Tables, design: Design) -> None:
    probations = trust.PROBATION * 4 ** np.arange(trust.MOST_QUADRUPLINGS + 1)
    tables.section("Trust in the model")
    tables.size(PROBATIONS=len(probations), FORGIVEN=trust.FORGIVEN)
    tables.indices(probation=probations)
    tables.exact(alpha=design.settings.alpha, haste=trust.haste(design.plant.sample_time))
    tables.exact(most_debt=trust.MOST_DEBT, heedless=trust.HEEDLESS, most_errors=trust.MOST_ERRORS)
    tables.exact(error_fading=trust.FADING, stray=trust.STRAY)
    tables.exact(blended=supervisor.BLENDED, settling=supervisor.SETTLED, lasting=supervisor.LASTING)


def _add_steering(tables: Tables, design: Design) -> None:
    own = margin.Margins(design.plant.as_read, design.settings.alpha)
    tables.section("The steering margins")
    tables.exact(first_push=own.width, most_margin=own.most, least_growth=margin.LEAST_GROWTH)
    tables.exact(margin_fading=margin.FADING * design.settings.alpha, backup_fading=margin.BACKUP_FADING)


def _add_loops(tables: Tables, design: Design, backup: Backup) -> None:
    own, plant = PILoops(design, backup), design.plant.as_read
    (lower, upper), near = plant.inputs.extent, FLAT_OUT * input_scale(plant)
    tables.section("The backup")
    tables.size(BACKED=own.acts)
    tables.indices(loop_state=own.state, loop_side=own.side, loop_sign=own.sign)
    tables.indices(loop_tracks=own.tracks.astype(int), loop_two_way=own.two_way.astype(int))
    tables.indices(loop_yields=own.yields.astype(int))
    tables.exact(loop_gain=backup.gain, loop_integral_time=backup.integral_time, loop_start=own.start)
    tables.exact(loop_usual_aim=own.aim, loop_bound=own.bound, loop_furthest=own.furthest)
    tables.exact(loop_most_margin=(own.furthest - own.aim) / 2)
    tables.exact(input_off=lower + near, input_full=upper - near)


def _add_set_points(tables: Tables, design: Design, backup: Backup) -> None:
    given, zeros = design.thermostats, np.zeros(design.plant.inputs.size)
    tables.section("The set points")
    tables.size(THERMOSTATS=given is not None)
    tables.indices(point_state=zeros - 1 if given is None else given.state)
    tables.exact(averaging=set_points.AVERAGING, hurried=set_points.HURRIED, lifted=set_points.FAR)
    tables.exact(deviations_a_swing=set_points.SWING, most_deviation=set_points.MOST_DEVIATION)
    if given is None:
        names: tuple[str, ...] = (
            "point_step",
            "point_lead",
            "input_working",
            "first_swing",
            "least_swing",
            "most_swing",
        )
        names += ("most_offset",)
        tables.exact(point_limits=[zeros, zeros], **dict.fromkeys(names, zeros))
        return
    own = set_points.SetPoints(design, given, backup)
    tables.exact(point_limits=own.limits, point_step=given.step, point_lead=given.lead)
    tables.exact(input_working=own.working, first_swing=np.nan_to_num(own.fresh[2]))
    tables.exact(
        least_swing=set_points.LEAST_SWING * own.width, most_swing=own.most, most_offset=own.most_offset
    )
