"""Profile `paper`: Algorithm 1 of Khamesi, Cohen, Adams and Bodenham."""
