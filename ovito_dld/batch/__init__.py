"""Files in, files out: the frames of a trajectory, here or in other processes."""
