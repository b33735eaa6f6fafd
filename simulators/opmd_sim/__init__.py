"""A simulated sky, camera and mount that run the pointing loop anywhere."""
