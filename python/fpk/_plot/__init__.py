"""Figures of results. They need NumPy, h5py and matplotlib alone."""
