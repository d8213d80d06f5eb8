"""Which crystals and solutes are in this frame? `material.find_material` answers in one call."""
