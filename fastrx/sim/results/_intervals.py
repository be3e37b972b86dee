"""Two-sided 95 % confidence intervals."""

import math

_TAIL = 0.025


def clopper_pearson(errors: float, trials: float) -> tuple[float, float]:
    """The exact binomial interval, extended to counts that are not whole."""
    from scipy.special import betaincinv

    low = betaincinv(errors, trials - errors + 1, _TAIL) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1.0
    return float(low), float(high)


def weighted_binomial(
    errors: int, effective: float, frames: int, largest_weight: int
) -> tuple[float, float]:
    """Clopper-Pearson for the plain run that would have seen `effective` errors at this rate.

    Without any error, only the frames that were decoded whatever their score are evidence.
    """
    if not errors:
        return clopper_pearson(0, frames / largest_weight)
    if effective == errors:
        return clopper_pearson(min(errors, frames), frames)
    return clopper_pearson(effective * min(1, frames / errors), frames * effective / errors)


def korn_graubard(
    frames: int,
    bits_per_frame: int,
    frame_errors: float,
    errors: int,
    errors_squared: int,
    fer_high: float | None = None,
) -> tuple[float, float]:
    """An interval for the BER when frames are independent but the bits of a frame are not.

    This is Korn and Graubard's construction: Clopper-Pearson on the number of independent bits
    that would give the variance seen between frames. Only frames with errors tell us about that
    variance, so they are the degrees of freedom. For weighted counts, give their effective number,
    and the upper end of the FER's interval.
    """
    bits = frames * bits_per_frame
    if fer_high is None:
        fer_high = clopper_pearson(frame_errors, frames)[1]
    if not 0 < errors < bits or frames == 1:
        return 0.0, fer_high  # nothing is known about the errors per frame, but BER <= FER
    ber = errors / bits
    variance = (frames * errors_squared - errors**2) / ((frames - 1) * bits**2)
    trials = ber * (1 - ber) / variance if variance > 0 else bits
    trials = min(bits, trials * (_student(math.inf) / _student(frame_errors)) ** 2)
    low, high = clopper_pearson(ber * trials, trials)
    return low, min(high, fer_high)


def mean_interval(count: int, total: float, total_squared: float) -> tuple[float, float]:
    """Student's interval for the mean of values that cannot be negative."""
    if count == 1:
        return 0.0, math.inf
    mean = total / count
    variance = max(0.0, total_squared / count - mean**2) / (count - 1)
    margin = _student(count - 1) * math.sqrt(variance)
    return max(0.0, mean - margin), mean + margin


def _student(degrees_of_freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(min(degrees_of_freedom, 1e9), 1 - _TAIL))
