"""M-Net: MP-Net without its plus stage, which `configs/method/mnet.yaml` turns off."""

from seesep.methods.mpnet import MPNetMethod

METHOD = MPNetMethod
