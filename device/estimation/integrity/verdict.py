"""The end of a cycle: whether every rival is ruled out, and if not, why."""

from device.estimation import reasons
from device.estimation.integrity.layout import (
    BEST_COST,
    BEST_ERROR,
    BLOCKED_COST,
    COVER,
    LEVEL_RIVAL_COST,
    MARGIN,
    RECORD,
    RIVAL_AT,
    RIVAL_COST,
    ROW_WORDS,
    ROWS,
    ROWS_END,
    TRUST,
)
from device.estimation.layout import (
    AXES,
    CULPRIT,
    FENCE,
    LEAST_SIGMA,
    LONG,
    PROMISED_AXES,
    TRUSTED,
    VERDICT,
)
from device.estimation.tuning import (
    BLOCKED_Q10,
    CLEAR_SIGMA_Q10,
    MARGIN_PER_MISFIT_Q4,
    RULED_OUT_Q20,
    VALID_MARGIN_PER_MISFIT_Q4,
)
from device.fixed import length, magnitude
from device.viper import inline, micropython, ptr32, rare


@rare
@inline
@micropython.viper
def judge(v: ptr32, w: ptr32) -> int:
    """Set VERDICT, and the standard deviations that cover the rivals."""
    for axis in range(3):
        w[int(LEAST_SIGMA) + axis] = v[int(COVER) + axis] << 6
    level_lead = v[int(LEVEL_RIVAL_COST)] - v[int(BEST_COST)]
    lead = v[int(RIVAL_COST)] - v[int(BEST_COST)] if w[int(PROMISED_AXES)] == 3 else level_lead
    verdict = int(reasons.NONE)
    # The worse the best position fits, the larger the errors must be, and the less a lead means.
    # Clear paths alone leave a variance for each spare anchor, and seldom twice that.
    spare = (v[int(ROWS_END)] - int(ROWS)) // int(ROW_WORDS) - w[int(AXES)] - 1
    misfit = v[int(BEST_COST)] - 2 * spare * int(CLEAR_SIGMA_Q10) * int(CLEAR_SIGMA_Q10)
    share = int(MARGIN_PER_MISFIT_Q4)
    if not w[int(VERDICT)]:
        share = int(VALID_MARGIN_PER_MISFIT_Q4)
        v[int(MARGIN)] -= v[int(MARGIN)] >> 2  # or a fix at the margin would flicker with the noise
    if lead < v[int(MARGIN)] + ((misfit * share) >> 4 if misfit > 0 else 0):
        verdict = int(_explain(v, w, lead, level_lead))
    else:
        w[int(TRUSTED)] = 1
    w[int(VERDICT)] = verdict
    return 0


@rare
@inline
@micropython.viper
def _explain(v: ptr32, w: ptr32, lead: int, level_lead: int) -> int:
    """The likeliest cause of a rival that is not ruled out. Sets CULPRIT."""
    blocked = int(BLOCKED_Q10) * int(BLOCKED_Q10)
    w[int(CULPRIT)] = 0
    trust = 0
    row = int(ROWS)
    while row < v[int(ROWS_END)]:
        record = v[row + int(RECORD)]
        # A rival that costs just what a weak path does has taken that path for blocked.
        weak = int(magnitude(v[row + int(BLOCKED_COST)] - lead)) < lead >> 2
        weak = weak and v[row + int(BLOCKED_COST)] < blocked
        long = (v[row + int(BEST_ERROR)] * v[row + int(TRUST)]) >> 8 > int(BLOCKED_Q10)
        if w[record + int(LONG)] or weak or long:
            w[int(CULPRIT)] = record
        trust += v[row + int(TRUST)] - 128
        row += int(ROW_WORDS)
    if trust < 0 or v[int(BEST_COST)] >= blocked + blocked:
        return int(reasons.DISAGREEMENT)
    if w[int(CULPRIT)]:
        return int(reasons.BLOCKED)
    if lead >= v[int(MARGIN)]:
        return int(reasons.DISAGREEMENT)
    if lead >= int(RULED_OUT_Q20):
        return int(reasons.OUTSIDE)
    if level_lead >= v[int(MARGIN)]:
        return int(reasons.HEIGHT)
    at = int(RIVAL_AT)
    if (
        int(length(v[at], v[at + 1], v[at + 2] if w[int(PROMISED_AXES)] == 3 else 0)) >> 1
        > w[int(FENCE)]
    ):
        return int(reasons.TWO_PLACES)
    return int(reasons.WEAK_GEOMETRY)
