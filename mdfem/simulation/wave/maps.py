"""The names of the maps of a wave."""

ARRIVAL, DURATION, SPEED = MAPS = ("arrival_s", "duration_s", "speed_mm_per_min")
MM_PER_MIN = 6e4  # in one m/s
