"""What seesep accepts. Each limit is above what people bring, and refusing is quick."""

MAX_DURATION_S = 6 * 3600
MAX_CHANNELS = 16
MIN_RATE_HZ, MAX_RATE_HZ = 4_000, 384_000
MAX_SIDE_PX = 8192
MAX_SOURCES = 16
