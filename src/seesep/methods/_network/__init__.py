"""What the methods with a U-Net and a visual stream share. `seesep.models` has the networks."""
