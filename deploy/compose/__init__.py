"""Running a plan as containers: a provisioner conducts, and an agent in each container runs one part."""
