"""The STFT, resampling, frequency warps and masking that all methods share."""

from seesep.dsp.masks import apply_masks, ratio_masks
from seesep.dsp.resampling import interpolate, resample
from seesep.dsp.stft import Stft

__all__ = ["Stft", "apply_masks", "interpolate", "ratio_masks", "resample"]
