"""Why steps have stopped. From 0 up the solve has ended; below `RUNNING`, it needs a recovery to go on."""

PAUSED, ILL_CONDITIONED, SINGULAR, RUNNING, ARRIVED, OUT_OF_STEPS, STALLED, INVALID = range(-4, 4)
