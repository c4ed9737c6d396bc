"""The prices at which limits give way, which rank them."""

# Dearer than any auction price, so that a limit gives way only when nothing else can.
PENALTY_EUR_MWH = 20_000.0


# The position band gives way before a physical limit or a promise to a customer does.
BAND_PENALTY_EUR_MWH = 5_000.0
