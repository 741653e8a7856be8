"""Every tuned threshold of the search, of `cap` and of the proofs, each with its reason.

`python -m benchmarks ablation` measures what each step is worth. None of these is a time: the search counts
work, so that its answer is the same on a busy machine.
"""

# The search. Work is counted in simplex iterations, or *pivots*, of the window's own LP.

LP_WORK, CHECKED_STEP_WORK = 100, 100
"""Starting an LP, and checking one step of a schedule, each take about as long as this many pivots."""
NODE_WORK = 200
"""Likewise, for a node of a MILP solver's tree."""
MOST_ROOTS = 0.6
"""The search's *patience* is the work that it spends without improving the schedule. It is the work of the
root LP for each whole gap that the schedule is beyond the gap, but at most this share of it."""
THOROUGH_ROWS, THOROUGH_WORK = 15_000, 50_000
"""Up to so many constraints, or where security is at stake, the tree and the MILPs are worth their work,
and patience is at least this much. HiGHS cannot be stopped after a count of pivots, and its first node of
a larger problem takes minutes."""
PATIENT_GAP = 0.01
"""Under this gap, `THOROUGH_ROWS` grows as the gap's inverse, and patience as its inverse square."""
WORTHWHILE_SAVING = 0.1
"""Only a schedule that saves this share of the money that the gap allows is worth a dive and a check."""
LEAST_KEPT_SHARE = 0.1
"""The gap is of the kept steps' cost, but of no less than this share of the window's, since a windy day can
cost next to nothing."""

TREE_PATIENCE = 0.6
"""The tree seldom improves a schedule, so it gets only this share of the patience."""
SECURITY_PATIENCE, OTHER_PRIORITY_PATIENCE = 10, 1
"""Shed load and an insecure step are worth far more work than money is."""

GRADED_STATUSES, GRADING_SHARE = 1000, 0.4
"""A look-ahead of more statuses than this is averaged, each step to about this share of how far ahead it
lies. A day's then has 8 or 9 steps, and the window takes about half of the time."""
SIFTING_ROWS = 120_000
"""Above this many constraints, the simplex method takes minutes for the whole LP relaxation."""
ROOT_ROUNDS, NODE_ROUNDS = 12, 2
"""Rounds of cuts on the LP relaxation, at the root and at any other node."""
CONSTRUCTIONS = 3
"""A construction that still violates a constraint is tried again, with the cuts that it found."""
FINE_BATCH, COARSE_BATCH = 0.9, 0.4
"""A dive rounds up every decision whose fraction is at least this share of the largest fraction."""
MOSTLY_OFF = 0.3
"""Under this status a large unit is rounded down, since small ones can cover its share for less."""
HARMFUL_SHARE = 0.2
"""A reduced cost above this share of the highest penalty comes from a penalty, not from fuel or starts."""
SAME_PENALTY = 0.02
"""Where a violation cannot be avoided, other roundings that save this share of it are not worth their LPs."""
JUMP_SHARE = 0.1
"""One rounding seldom adds this share of the objective, unless it violates some constraint."""
EXCESS_GAP_FACTOR = 10
"""Once some step is shown to stay insecure, its excess is minimised only to this many times the gap."""
LEVELLING_PENALTY_SHARE = 0.01
"""With everything on, level outputs come before fuel, but after every soft constraint."""
SMALL_SAVING = 0.03
"""This share of the money that the gap allows is not worth an LP: a trial that would save less is not made,
and a branch that costs less is taken without solving the other."""
MOST_TRIALS = 12
"""Decommitments in a pass. They come in order of their likely saving, so later ones seldom pay."""
SMALL_STAKE = 0.3
"""A unit whose stake is under this share of another's is rounded after it, and is free to take its place."""
ROUNDING_STAKE = 0.5
"""Decisions are rounded up in batches once each is worth under this share of what the gap allows."""
WIDE_GAPS = 3
"""The tree is for a schedule that is this many gaps from its bound, which the first branches soon lift."""
MOST_TREE_SOLVES = 400
"""A problem that needs a larger tree needs a MILP solver's cuts and presolve too."""
SMALL_MILP_OPTIONS = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}

# The time limit. These act only on a window that then says that it reached the limit.

SHORT_LIMIT_S_PER_STEP = 5
"""With no more time than this for each kept step, the schedule with everything on is tested first."""
STANDBY_TIME_SHARE, ROOT_TIME_SHARE, PRIORITY_TIME_SHARE = 0.6, 0.2, 0.7
MILP_TIME_SHARE = 0.9
"""Each leaves the later steps some of the time that is left."""
HURRY_TIME_SHARE = 0.5
"""With no schedule after this share of the time, all fractional decisions are rounded up at once."""


# `cap` and the proofs

COARSE_UNITS, COARSENESS_POWER = 8, 8
"""Up to this many committed units, one start can change the swings so much that nothing measured at one
commitment is trusted at another. The *coarseness* of a fleet of n is (8 / n) to the power, at most 1.
With a power of 2 or 4, `national` takes more rounds of cuts."""
FEWEST_LEVELS, MOST_LEVELS = 2, 6
"""Levels of headroom, at a coarseness of 0 and of 1. Many units average out the error of few levels."""
PLANE_POINTS, PLANE_POINTS_WITH_PRODUCTS = 160, 400
"""With products the loss is less nearly concave, so it takes more points to show where a plane is too low."""
PLANE_TOLERANCE = 0.015
"""Planes are added until their lowest is this near to the lowest of all tangents, at every sampled point."""
PLANE_ERROR, PLANE_ERROR_WITH_PRODUCTS = 0.02, 0.1
"""The planes are raised by this times the coarseness, lest their own error remove a secure schedule."""
VIOLATED_SHARE = 2e-3
"""A plane that a loss exceeds by less than this share is not worth another solve of the LP."""
MINOR_SHARE = 0.25
"""A direction whose largest imbalance is under this share of the other's is left to the checker's cuts."""
EVERY_STEP_AHEAD_H, LOOKAHEAD_STEP_H = 4, 6
"""The look-ahead has planes in its first hours, and then only often enough to keep slow units on."""

MEASUREMENTS, MEASURED_EVERY_H = 2, 4
"""The relaxation is simulated twice, in alternate steps this far apart, since the ratio changes slowly."""
MEASURED_LOSSES, MEASURED_ABOVE = 6, 0.7
"""In each such step: the few losses that use most of their plane, if they use this share of it."""
RATIO_MARGIN = 0.005
"""Planes are lowered by this much more than is measured, which spares the search many rounds. It is doubled
for the relaxation, since whole units swing a little further than fractions."""
LOCAL_RATIO = 0.7
"""Under this share of the planes' loss, the cause may be a local one that headroom cannot cure."""
HELPED_SHARE = 0.02
"""More awards count as a cure for such a failure if they raise its secure loss by this share."""
NEAR_SHARE, SATURATING_NEAR_SHARE = 0.1, 0.02
"""A loss this near to its limit is cut too: it usually crosses it once the others are constrained down."""
SECURE_SHARE = 1 - 1e-3
"""Leaves room for the solver's tolerances, and for small changes from one commitment to the next."""
FAR_SHARE, EASED_SHARE = 0.02, 0.15
"""With products, a cut that is far under the scheduled loss gives back some of the difference."""

TRIAL_WORK, MOST_TRIALS_PER_CUT = 4096, 64
"""With n committed units, a local cut may simulate this work over n squared other commitments."""
MOST_DIFFERENCES = 16
"""The units or offers that are simulated one by one where no derivative can be trusted."""
WORTHWHILE_SHARE = 0.02
"""The relaxation only guides the search, so a change under this share of a loss is not worth a round."""

CLEARED_USAGE = 0.7
"""A loss that uses under this share of its limits in the reference state needs no test in a step's own."""
NEARLY_UNABLE_USAGE = 0.9
"""A first schedule does without a unit whose minimum output uses this share of a limit in the best state."""
REACHABLE_SHARE = 0.9
"""Of the best state's largest secure loss: what is asked of a schedule that cannot be secure."""
ENUMERATED_UNITS, FALLBACK_UNITS = 6, 10
"""Up to this many units a proof can try every commitment, and `exact` can finish where `cap` found none."""
DESCENT_STATES = 3000
"""The commitments that one window may simulate, in looking for units that are better off."""
ENOUGH_USAGE, LEAST_GAIN = 0.97, 0.003
"""That descent stops at this share of the limit, which leaves the dispatch some freedom, or at this gain."""
HOPELESS_USAGE = 2.0
"""No descent starts from further past the limit. On `rts-paper` one gains a factor of about 1.5 at most."""
