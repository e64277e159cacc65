"""Pictures of a method's own: the module of its name has `draw(scene, separation, folder)`."""
