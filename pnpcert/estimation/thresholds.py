"""Every judgement that the estimate makes, with its reason. Errors are shares of ||Y||.

tests/estimation/test_thresholds.py holds each from both sides, and shows that its test fails if
the threshold is doubled or halved.
"""

# --- When the model is complete ---

EXACT = 1e-5
"""A model that meets every sample this closely stops growing. Scans are printed to about six
digits, and sound margins are a hundred times larger."""

SIGNIFICANT = 12.0
"""A pair of poles stays if it removes as much misfit as the noise of this many samples. Fitted to
pure noise it removes less; a resonance that moves two samples by five times the noise, more."""

MOST_CORRELATION = 0.5
"""What a model leaves is noise if neighbouring misfits are correlated by less than this, all along
the scan. Beyond it, the smooth part of the misfit is larger than the scatter."""

MOST_NOISE = 0.1
"""A misfit larger than this is never taken for noise. On few samples, a model that has missed the
curve altogether also leaves a misfit that looks white."""

PATIENCE = 3
"""So many pairs may be added in vain where something still stands out of the misfit: of two or
three close resonances, no single one helps much."""

PERSISTENCE = 10
"""So many, where the model misses smoothly by more than any plausible error. Each harmonic filter
makes two resonances, and those of neighbouring filters interleave."""

SAMPLES_PER_POLE = 2
"""The model has at most one pole for this many samples, so that it cannot merely interpolate."""

MOST_POLES = 120
"""A plant with six filters and two cables needs about half of this. It bounds the time."""

FEWEST_SAMPLES = 16
"""A shorter scan is not fitted: the model could not have the poles of even a plain converter."""

# --- How large the error is ---

WINDOW = 15
"""The noise at a frequency is measured on this many neighbouring samples, which gives it to about
a tenth and still follows noise that changes along the scan."""

NOISE_FACTOR = 2.0
"""The margin must clear this many times the root mean square of the misfit nearby. The model
averages the noise, so this is several times its own error."""

STANDARD_ERRORS = 3.0
"""It must also clear this many standard errors of the model, which is the larger demand where the
samples are few for the curve's detail."""

OUTLIER = 5.0
"""A sample that violates the standard by this many times the usual misfit does so beyond doubt.
Noise does not reach that far once in a thousand scans."""

CONTRAST = 3.0
"""One misfit stands out from another if it is this many times as large."""

ROUGH_SAMPLES = 5
"""A stretch is rough if this many samples in a WINDOW are about equally far off. A resonance
between two samples moves at most four by a third of the most that it moves any."""

# --- What lies between the samples ---

WIDEST_SPAN = 0.5
"""Samples further apart than this share of their frequency leave a hole that no fit can fill: a
well damped resonance would fit inside it."""

WIDEST_SPAN_NEAR_ZERO = 0.1
"""Unless they are within this share of the nominal frequency, as in a scan on even steps."""

RESOLVED = 5.0
"""A resonance narrower than the sample spacing is known only if its damping is this many standard
errors from zero. Its peak grows without bound as the damping vanishes."""

RESOLVED_IF_LARGE = 15.0
"""So many, if it moves a sample by more than a plausible error. It then also absorbs the weak modes
beside it, which moved the damping of slow plant modes by up to eleven standard errors."""

STRAIGHT = 5e-5
"""The model is evaluated at points between which it is this straight. That costs a tenth of a small
sound margin."""

STRAIGHT_BESIDE_NOISE = 0.05
"""Or straight to this share of the allowance for noise, if that is more, which saves time."""

TRUSTED_EXTRAPOLATION = 0.1
"""The model speaks for the frequencies below the scan while its standard error is within this. What
rests on it is advice or a warning, and is printed to about this accuracy."""

# --- Whether the device is stable alone ---

NEGLIGIBLE_ERROR = 2e-4
"""No scan is held to be more accurate than this. A careful time-domain scan of a known stable
model misses a stable one by three quarters of it."""

AS_NEAR = 0.25
"""Of the stable models whose miss is within this share of the least miss, the simplest stands
for the device. A gain step between two sweeps is then still settled by declaring its own size."""

PLAUSIBLE_ERROR = 0.015
"""Settled EMT scans miss a stable model by up to about 0.6%. A pole fails a device only if every
stable model misses some WINDOW of its samples by more than this, in the root mean square."""

SMOOTH_ERROR = 0.04
"""Probes, delays and drift bend a whole scan by up to about 3%, and a broad unstable pole can
imitate that. Such a pole fails a device only if every stable model misses by more than this."""

RINGING = 0.7
"""A mode rings if its damping ratio is within this of zero. Only then has it a peak."""

CLEAN_ERROR = 0.01
"""A scan is clean where the model meets it this closely, as it does a settled EMT scan."""

FAINT_MODE = 0.005
"""A ringing unstable mode that makes the stable models miss a clean scan by more than this is a
doubt on any ground. Settled EMT scans hold no such mode, and it may grow too slowly to be seen."""

CLEAN = 10.0
"""A rougher scan is clean enough where the stable models miss it by this many times the misfit. On
a bench, unstable poles lessen a rough stretch by up to about four times."""

RIPPLE_PAIRS = 3
"""So many doubtful resonances that overlap are a ripple, such as a delay makes, and no modes."""
