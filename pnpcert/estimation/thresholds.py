"""Every judgement that the estimate makes, with its reason. Errors are shares of ||Y||.

tests/estimation/test_thresholds.py has, for each, a scan that goes wrong if it is doubled, and one
that goes wrong if it is halved.
"""

# --- When the model is good enough ---

EXACT = 1e-5
"""A model that meets every sample this closely stops growing. Scans are printed to about six
digits, and sound margins are a hundred times larger."""

SIGNIFICANT = 12.0
"""A pair of poles stays if it removes as much misfit as the noise of this many samples. Fitting
pure noise removes up to about half of that; moving two samples by three times the noise, more."""

MOST_CORRELATION = 0.5
"""What a model leaves is noise if neighbouring misfits are correlated by less than this. At this
value the smooth part of the misfit has two thirds of the noise's size."""

SAMPLES_PER_POLE = 2
"""The model has at most one pole for this many samples, so that it cannot merely interpolate."""

MOST_POLES = 120
"""Six filters and a cable of several sections need about half of this. It bounds the time."""

PATIENCE = 3
"""So many pairs may be added in vain to a model that does not yet explain its scan: in a cluster
of resonances no single pair helps much."""

FEWEST_SAMPLES = 16
"""A shorter scan is not fitted: the model could not have the poles of even a plain converter."""

# --- How large the error is ---

WINDOW = 15
"""The noise at a frequency is measured on this many neighbouring samples, which gives it to about
a tenth and still follows noise that changes along the scan."""

NOISE_FACTOR = 2.0
"""The margin must clear this many times the root mean square of the misfit nearby."""

STANDARD_ERRORS = 3.0
"""It must also clear this many standard errors of the model, which is more where samples are few
for the curve's detail."""

OUTLIER = 5.0
"""A sample that violates the standard by this many times the usual misfit does so beyond doubt."""

# --- What lies between the samples ---

WIDEST_SPAN = 0.5
"""Samples further apart than this share of their frequency leave a hole that no fit can fill."""

WIDEST_SPAN_NEAR_ZERO = 0.1
"""Unless they are within this share of the nominal frequency, as in a scan on even steps."""

RESOLVED = 5.0
"""A resonance narrower than the sample spacing is known only if its damping is this many standard
errors from zero. Its peak grows without bound as the damping vanishes."""

STRAIGHT = 5e-5
"""The model is evaluated at points between which it is this straight: a twentieth of a small sound
margin."""

# --- Whether the device is stable alone ---

NEGLIGIBLE_ERROR = 2e-4
"""No scan is held to be more accurate than this. Careful time-domain scans of a known stable model
miss a stable model by about half of it."""

CONTRAST = 3.0
"""One model is much better than another if it misses the scan by this many times less."""

PLAUSIBLE_ERROR = 0.015
"""Settled EMT scans miss a stable model by up to about 0.6%. A pole fails a device only if every
stable model misses some WINDOW of its samples by more than this."""
