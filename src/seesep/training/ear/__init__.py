"""The recipe of the small network that `fusion` ships. It hears only sounds that it can make."""
