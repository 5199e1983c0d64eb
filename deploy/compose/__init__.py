"""Running a plan as containers: a provisioner launches it, and an agent in each container runs one part."""
